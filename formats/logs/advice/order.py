"""Signs that the order of a case's events rests on a guess."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import pairwise
from zlib import crc32

from ....schemas.event import Event
from ..times.parsing import Times, is_placeholder

Timed = tuple[datetime, Event]


def about_order(
    head: Sequence[Event], times: Times, whole: bool, counters: Sequence[str]
) -> dict[str, str]:
    """Warnings by topic.

    Args:
        head: A file's first events.
        times: What has read the file's times so far.
        whole: Whether the file has no more events than these.
        counters: Columns that may give the order.
    """
    timed = [(event.timestamp, event) for event in head if event.timestamp]
    cases: dict[str, list[Timed]] = defaultdict(list)
    for pair in timed:
        cases[pair[1].case_id].append(pair)
    steps = _steps(timed)
    warnings: dict[str, str] = {}
    if ties := about_ties(head, counters):
        warnings["ties"] = ties
    midnights = times.bare_dates or any(not (t.minute % 15 or t.second) for t, _ in timed)
    if midnights and _mixes_days_and_times(cases.values(), times, whole):
        warnings["days"] = (
            "some events have only a date and others a time of day as well. The former count as "
            "midnight, so they come first on their day. Export full times, or give "
            "--time-column none with --order-column or with the rows in their true order."
        )
    if times.repeated[1:]:
        warnings["hour"] = about_repeated_hour(times.repeated[0])
    elif times.zoneless and times.zone is UTC and (autumn := _clocks_went_back(steps)):
        warnings["hour"] = about_repeated_hour(f"{autumn:%Y-%m-%d %H:%M}", "may be")
    if times.placeholder and any(1980 < moment.year < 2099 for moment, _ in timed):
        warnings["placeholder"] = about_placeholder(times.placeholder)
    return warnings


class CaseSample:
    """The events of a share of a file's cases. The share is halved whenever they are too many."""

    def __init__(self, size: int) -> None:
        self.events: list[Event] = []
        self._size = size
        self._mask = 0

    def add(self, event: Event) -> None:
        if crc32(event.case_id.encode()) & self._mask:
            return
        self.events.append(event)
        if len(self.events) > self._size:
            mask = self._mask = self._mask * 2 + 1 & 0xFFFFFFFF
            kept = [each for each in self.events if not crc32(each.case_id.encode()) & mask]
            self.events = kept[: self._size * 3 // 4]  # One case may have all the events.


def about_ties(events: Sequence[Event], counters: Sequence[str]) -> str | None:
    """`events` are some of one file's, in its order."""
    timed = [(event.timestamp, event) for event in events if event.timestamp]
    if not (ties := count_ties(events)) * 100 >= len(timed) > 0:
        return None
    steps = _steps(timed)
    # Where the times of a case are all equal, the file as a whole shows its direction.
    whole_file = [(a[0], b[0]) for a, b in pairwise(timed) if a[0] != b[0]]
    back, known = sum(b < a for a, b in steps or whole_file), len(steps or whole_file)
    cases = {event.case_id for _, event in timed}
    grouped = sum(a[1].case_id != b[1].case_id for a, b in pairwise(timed)) < len(cases)
    if back * 4 <= known * (3 if grouped and not steps else 1):
        return None
    runs = "runs newest first" if back * 4 > known * 3 else "is not in order of time"
    return (
        f"the file {runs}, and in {ties:,} of {len(timed):,} events that were checked the time is "
        "that of another event of the case. Those are taken in file order, which may be wrong. "
        f"{advise_order(counters)}"
    )


def _steps(timed: Iterable[Timed]) -> list[tuple[datetime, datetime]]:
    """From each event to the next of its case, where their times differ."""
    last: dict[str, datetime] = {}
    steps: list[tuple[datetime, datetime]] = []
    for moment, event in timed:
        if (before := last.get(event.case_id, moment)) != moment:
            steps.append((before, moment))
        last[event.case_id] = moment
    return steps


def count_ties(events: Iterable[Event]) -> int:
    """Events that neither time nor order column sets apart from another activity of their case."""
    first: dict[object, str] = {}
    return sum(
        first.setdefault((e.case_id, e.timestamp, e.sequence), e.activity) != e.activity
        for e in events
        if e.timestamp
    )


def advise_order(counters: Sequence[str] = ()) -> str:
    perhaps = f", perhaps {' or '.join(map(repr, counters[:3]))}" if counters else ""
    return f"Name a column that orders them with --order-column{perhaps}."


def about_repeated_hour(example: str, verb: str = "is") -> str:
    return (
        f"{example} {verb} in the hour that occurs twice when clocks go back. Times in that hour "
        "count as its first occurrence, so their order may be wrong. Export times with their "
        "offset, or give --time-column none with --order-column or with the rows in their order."
    )


def about_placeholder(example: str) -> str:
    return (
        f"the time {example} looks like a placeholder for a missing date, and puts its event "
        "first or last in its case. Fix such rows, or choose another column with --time-column."
    )


def _mixes_days_and_times(cases: Iterable[list[Timed]], times: Times, whole: bool) -> bool:
    at_midnight, in_all = Counter[str](), Counter[str]()
    hidden: set[str] = set()
    for case in cases:
        days: dict[object, dict[bool, set[str]]] = defaultdict(lambda: {True: set(), False: set()})
        for moment, event in case:
            if not is_placeholder(moment):
                local = _local(moment, times.zone)
                days[local.date()][local.time() == time()].add(event.activity)
                at_midnight[event.activity] += local.time() == time()
                in_all[event.activity] += 1
        hidden.update(name for day in days.values() for name in day[True] if day[False] - {name})
    if times.bare_dates:
        return bool(hidden) or (not whole and at_midnight.total() < in_all.total())
    # A database writes a date as midnight. That shows where an activity has no other hour.
    return any(at_midnight[name] == in_all[name] > 1 for name in hidden)


def _local(moment: datetime, zone: tzinfo) -> datetime:
    return moment if zone is UTC else moment.astimezone(zone)


def _clocks_went_back(steps: Sequence[tuple[datetime, datetime]]) -> datetime | None:
    """In a file that otherwise runs forwards, a short step back early on a Sunday in autumn."""
    back = [(a, b) for a, b in steps if b < a]
    autumn = [
        b
        for a, b in back
        if a - b < timedelta(hours=1) and (b.weekday(), b.hour) in ((6, 1), (6, 2), (6, 3))
        if b.month in (4, 10, 11) and a.hour == b.hour
    ]
    return autumn[0] if autumn and len(autumn) == len(back) else None

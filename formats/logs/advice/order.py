"""Signs that the order of a case's events rests on a guess."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo

from ....schemas.event import Event, is_placeholder
from ..columns import free_columns, spelled
from ..detect.order import counters
from ..log import Log
from ..times.parsing import Times

Timed = tuple[datetime, Event]

_MIDNIGHT = time()


def about_order(log: Log) -> dict[str, str]:
    """Warnings by topic."""
    times = log.maker.times
    timed = [(event.timestamp, event) for event in log.head if event.timestamp]
    warnings = _about_equal_times(log)
    midnights = times.bare_dates or any(not (t.minute % 15 or t.second) for t, _ in timed)
    if midnights and _mixes_days_and_times(timed, times, log.head_is_all):
        warnings["days"] = (
            "some events have only a date and others a time of day as well. The former count as "
            "midnight, so they come first on their day. Export full times, or give "
            "--time-column none with --order-column or with the rows in their true order."
        )
    if times.zoneless and times.zone is UTC and (autumn := _clocks_went_back(_steps(timed))):
        warnings["hour"] = about_repeated_hour(f"{autumn:%Y-%m-%d %H:%M}", "may be")
    if times.placeholder and any(1980 < moment.year < 2099 for moment, _ in timed):
        warnings["placeholder"] = about_placeholder(times.placeholder)
    return warnings


def _about_equal_times(log: Log) -> dict[str, str]:
    table, columns = log.table, log.plan.columns
    if table.live and columns.order and not columns.time:
        return {
            "ties": "its messages have no time, so they are ordered by the broker's. "
            f"{spelled(columns.order)} orders only those that were sent at the same moment."
        }
    free = free_columns(table.header, columns._replace(event_id=()))
    found = [] if columns.order or table.prescribed else counters(table, columns, log.options, free)
    for counter in found if log.options.order_column is None else ():
        if counter.is_evident and counter.reorders:
            return {
                "ties": f"{counter.name!r} seems to number the events of each case, in another "
                "order than that of the rows. If it gives their order where the time does not, "
                f"give --order-column {counter.name!r}."
            }
    return {}


def _steps(timed: Iterable[Timed]) -> list[tuple[datetime, datetime]]:
    """From each event to the next of its case, where their times differ."""
    last: dict[str, datetime] = {}
    steps: list[tuple[datetime, datetime]] = []
    for moment, event in timed:
        if (before := last.get(event.case_id, moment)) != moment:
            steps.append((before, moment))
        last[event.case_id] = moment
    return steps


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


def _mixes_days_and_times(timed: Sequence[Timed], times: Times, whole: bool) -> bool:
    usual = [(_local(t, times.zone), event) for t, event in timed if not is_placeholder(t)]
    in_all = Counter(event.activity for _, event in usual)
    at_midnight = Counter(event.activity for local, event in usual if local.time() == _MIDNIGHT)
    # A database writes a date as midnight. That shows where an activity has no other hour.
    dated = {name for name, count in at_midnight.items() if count == in_all[name] > 1}
    if not (dated or times.bare_dates):
        return False
    days: dict[object, dict[bool, set[str]]] = defaultdict(lambda: {True: set(), False: set()})
    for local, event in usual:
        days[event.case_id, local.date()][local.time() == _MIDNIGHT].add(event.activity)
    hidden = {name for day in days.values() for name in day[True] if day[False] - {name}}
    if times.bare_dates:
        return bool(hidden) or (not whole and at_midnight.total() < in_all.total())
    return bool(hidden & dated)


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

"""A user's rules, and what they make of a case's events. See docs/rules.md.

A batch, a stream and the readers all ask here. No result depends on the order of equal times.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from ..alignment.costs import Costs
from ..schemas.event import from_micros, is_placeholder, to_micros
from ..schemas.trace import NO_TIME
from ..schemas.violations import BROKEN, LATE, MISSING, Violation

DAY = 86_400 * 10**6

Seen: TypeAlias = tuple[int, str, Mapping[str, str] | None]
"""An event's time, activity and attributes."""

_PLAIN_TIMES = range(366 * DAY, 47_000 * DAY)
"""No placeholder lies in these."""
_NOBODY = frozenset(("NULL", "null", "None", "NaN", "nan", "N/A", "n/a", "#N/A", "\\N"))


class Deadline(NamedTuple):
    name: str
    after: frozenset[str]
    expect: frozenset[str]
    within: str
    """As the user wrote it. It is so many calendar `days`, and then so many `micros`."""
    days: int
    micros: int


class FourEyes(NamedTuple):
    name: str
    activities: frozenset[str]
    attribute: str


@dataclass(frozen=True)
class Rules:
    deadlines: tuple[Deadline, ...] = ()
    four_eyes: tuple[FourEyes, ...] = ()
    unexpected: frozenset[str] = frozenset()
    skipped: frozenset[str] = frozenset()
    """With `unexpected`, the activities of the accepted moves."""
    zone: tzinfo = UTC

    def __bool__(self) -> bool:
        return bool(self.names or self.unexpected or self.skipped)

    @property
    def names(self) -> list[str]:
        return [rule.name for rule in (*self.deadlines, *self.four_eyes)]

    @cached_property
    def watched(self) -> frozenset[str]:
        """The activities of the deadlines and of the four-eyes rules."""
        timed = (rule.after | rule.expect for rule in self.deadlines)
        return frozenset[str]().union(*timed, *(rule.activities for rule in self.four_eyes))

    @property
    def longest_wait(self) -> int:
        """With a day to spare, since a calendar's days differ in length."""
        return max(((rule.days + 1) * DAY + rule.micros for rule in self.deadlines), default=0)

    def priced(self, costs: Costs) -> Costs:
        if not (self.unexpected or self.skipped):
            return costs
        return replace(
            costs,
            log_by_activity={**costs.log_by_activity, **dict.fromkeys(self.unexpected, 0)},
            model_by_activity={**costs.model_by_activity, **dict.fromkeys(self.skipped, 0)},
        )

    def judge(
        self, events: Sequence[Seen], ends: Set[str], ended_at: int | None = None
    ) -> list[Violation]:
        """A wait that is still running is among them as missing, whether or not it is due yet.

        Args:
            events: In their order. Those that are neither `watched` nor `ends` may be left out.
            ends: The end activities.
            ended_at: When the case's instance ended or was cancelled, if an engine says so.
        """
        found: list[Violation] = []
        activities = {event[1] for event in events}
        for rule in self.deadlines:
            if not activities.isdisjoint(rule.after):
                found += _waits(rule, _by_time(rule, events, ends), ends, ended_at, self.zone)
        for pair in self.four_eyes:
            if len(activities & pair.activities) > 1:
                found += _same_value(pair, events)
        return found


def _by_time(rule: Deadline, events: Iterable[Seen], ends: Set[str]) -> dict[int, set[str]]:
    """Empty if one of the rule's events has no real time, since nothing is then proved."""
    found: dict[int, set[str]] = {}
    latest = NO_TIME
    for time, activity, _ in events:
        if activity in rule.after or activity in rule.expect or activity in ends:
            if time not in _PLAIN_TIMES and (time == NO_TIME or is_placeholder(from_micros(time))):
                return {}
            if time > latest:  # An engine's counter may overrule a skewed clock.
                found[latest := time] = set()
            found[latest].add(activity)
    return found


def _waits(
    rule: Deadline, ties: dict[int, set[str]], ends: Set[str], ended_at: int | None, zone: tzinfo
) -> Iterator[Violation]:
    first, start, due = "", 0, 0
    for time, activities in ties.items():
        met = activities & rule.expect
        if first and met:
            if time > due:
                yield Violation(rule.name, due, LATE, first, start, min(met), time)
            first = ""
        # An activity that is both `after` and expected ends one wait, and starts the next.
        if not first and met <= rule.after and (begun := activities & rule.after):
            first, start = min(begun), time
            due = (_days_later(time, rule.days, zone) if rule.days else time) + rule.micros
        if first and time <= due and not activities.isdisjoint(ends):
            first = ""
    if first and (ended_at is None or ended_at > due):
        yield Violation(rule.name, due, MISSING, first, start)


@lru_cache(maxsize=50_000)
def _days_later(time: int, days: int, zone: tzinfo) -> int:
    """The same time of day. If the clocks change just then, it is the later of its two readings."""
    if zone is UTC:
        return time + days * DAY
    later = from_micros(time).astimezone(zone) + timedelta(days=days)
    return max(to_micros(later.replace(fold=fold)) for fold in (0, 1))


def _same_value(rule: FourEyes, events: Iterable[Seen]) -> Iterator[Violation]:
    """The first pair of two of the activities, if there is any."""
    own = sorted(
        (time, activity, value)
        for time, activity, attributes in events
        if activity in rule.activities and attributes
        if (value := attributes.get(rule.attribute)) and value not in _NOBODY
    )
    firsts: dict[str, tuple[str, int]] = {}
    for time, activity, value in own:
        first = firsts.setdefault(value, (activity, time))
        if first[0] != activity:
            yield Violation(rule.name, NO_TIME, BROKEN, *first, activity, time, value)
            return

"""A user's rules, and what they make of a case's events. See docs/rules.md.

A batch, a stream and the readers all ask here. No result depends on the order of equal times.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from ..alignment.costs import Costs
from ..schemas.event import NULLS, from_micros, is_placeholder, to_micros
from ..schemas.trace import NO_TIME, StoredEvent
from ..schemas.violations import BROKEN, LATE, MISSING, Violation

DAY = 86_400 * 10**6

_FIRST, _LAST = 366 * DAY, 47_000 * DAY
"""No placeholder lies between these."""
_NOBODY = NULLS | {"#n/a", "<na>", "-", "nil", "empty", "undefined", "unknown"}


class Seen(NamedTuple):
    """What rules ask of an event, for those who have no `StoredEvent`."""

    time: int
    activity: str
    attributes: Mapping[str, str] | None = None


Events: TypeAlias = Sequence[Seen | StoredEvent]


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

    @cached_property
    def names(self) -> list[str]:
        return [rule.name for rule in (*self.deadlines, *self.four_eyes)]

    @cached_property
    def by_activity(self) -> dict[str, list[Deadline | FourEyes]]:
        """The rules that name each activity."""
        found: dict[str, list[Deadline | FourEyes]] = {}
        for rule in (*self.deadlines, *self.four_eyes):
            named = rule.after | rule.expect if isinstance(rule, Deadline) else rule.activities
            for activity in named:
                found.setdefault(activity, []).append(rule)
        return found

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

    def judge(self, events: Events, ends: Set[str], ended_at: int | None = None) -> list[Violation]:
        """A wait that is still running is among them as missing, whether or not it is due yet.

        Args:
            events: In their order. Those that no rule names, and end no case, may be left out.
            ends: The end activities.
            ended_at: When the case's instance ended or was cancelled, if an engine says so.
        """
        rules = *self.deadlines, *self.four_eyes
        return [each for rule in rules for each in self.judge_one(rule, events, ends, ended_at)]

    def judge_one(
        self, rule: Deadline | FourEyes, events: Events, ends: Set[str], ended_at: int | None = None
    ) -> list[Violation]:
        if isinstance(rule, FourEyes):
            return _same_value(rule, events)
        after, expect = rule.after, rule.expect
        own = [e for e in events if (a := e.activity) in after or a in expect or a in ends]
        return _waits(rule, own, ends, ended_at, self.zone)

    def judge_on(
        self, rule: Deadline | FourEyes, found: list[Violation], events: Events, ends: Set[str]
    ) -> list[Violation]:
        """As `judge_one`, given what it `found` without the last event, which ends no case."""
        last = events[-1]
        is_later = len(events) == 1 or events[-2].time < last.time
        if not (is_later and events[0].time > _FIRST and last.time < _LAST):
            return self.judge_one(rule, events, ends)
        if isinstance(rule, FourEyes):
            return found or _same_value(rule, events)
        if found and found[-1].status == MISSING:
            return found[:-1] + _waits(rule, [last], ends, None, self.zone, found[-1])
        if last.activity in rule.after:
            return found + _waits(rule, [last], ends, None, self.zone)
        return found


def _waits(
    rule: Deadline,
    events: Events,
    ends: Set[str],
    ended_at: int | None,
    zone: tzinfo,
    running: Violation | None = None,
) -> list[Violation]:
    """Empty if one of the events has no real time, since nothing is then proved."""
    ties: dict[int, set[str]] = {}
    latest = NO_TIME
    for event in events:
        time = event.time
        if not _FIRST < time < _LAST and (time == NO_TIME or is_placeholder(from_micros(time))):
            return []
        if time > latest:
            ties[latest := time] = {event.activity}
        else:  # It is tied, or an engine's counter has overruled a skewed clock.
            ties[latest].add(event.activity)
    found: list[Violation] = []
    first, start, due = "", 0, 0
    if running:
        first, start, due = running.first_activity, running.first_time, running.due
    for time, activities in ties.items():
        met = activities & rule.expect
        if first and met:
            if time > due:
                found.append(Violation(rule.name, due, LATE, first, start, min(met), time))
            first = ""
        # An activity that is both `after` and expected ends one wait, and starts the next.
        if not first and met <= rule.after and (begun := activities & rule.after):
            first, start = min(begun), time
            due = (_days_later(time, rule.days, zone) if rule.days else time) + rule.micros
        if first and time <= due and not activities.isdisjoint(ends):
            first = ""
    if first and (ended_at is None or ended_at > due):
        found.append(Violation(rule.name, due, MISSING, first, start))
    return found


@lru_cache(maxsize=50_000)
def _days_later(time: int, days: int, zone: tzinfo) -> int:
    """The same time of day. If the clocks change just then, it is the later of its two readings."""
    if zone is UTC:
        return time + days * DAY
    later = from_micros(time).astimezone(zone) + timedelta(days=days)
    return max(to_micros(later.replace(fold=fold)) for fold in (0, 1))


def _same_value(rule: FourEyes, events: Events) -> list[Violation]:
    """The first pair of two of the activities, if there is any."""
    _, activities, attribute = rule
    own = [
        (event.time, event.activity, value)
        for event in events
        if event.activity in activities and event.attributes
        if (value := event.attributes.get(attribute)) and names_somebody(value)
    ]
    firsts: dict[str, tuple[str, int]] = {}
    for time, activity, value in sorted(own):
        first = firsts.setdefault(value, (activity, time))
        if first[0] != activity:
            return [Violation(rule.name, NO_TIME, BROKEN, *first, activity, time, value)]
    return []


def names_somebody(value: str) -> bool:
    """A value that was cut short may stand for several."""
    return value.lower() not in _NOBODY and not value.endswith("…")

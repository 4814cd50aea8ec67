"""The attribute values that go with a deviation more often than chance explains.

Each case counts once, with one value of an attribute. If an attribute changes from event to event,
as a resource does, its values are compared on events of one activity. Anything else blames the
wrong people: a case with an extra event has more resources, and a case that ends in the wrong
activity has that activity's resource last.
"""

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from math import isfinite, lgamma, log
from typing import NamedTuple

from .case import Case
from .deviations import RULE, Deviation, Finding

CHANCE = 0.001
"""At most this share of reports names a cause where there is none, whatever was tried."""
FEWEST_CASES = 5
"""The deviating cases that a value needs."""
LEAST_ODDS = 1.5
"""The odds ratio that a value needs. In a large log, even tiny differences are significant."""

_NAMED = 8
_FEW_NUMBERS = 10
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Profile(NamedTuple):
    """What the ranking needs to know of a case."""

    last: Mapping[str, str]
    changing: Mapping[str, Sequence[str | None]]
    """For each attribute that has several values in this case, its value at each event."""
    first_events: Mapping[str, int]
    """The number of each activity's first event."""
    deviations: Mapping[Deviation, int]
    """The number of each deviation's first event, or 0 if it is about no event."""

    @classmethod
    def of(cls, case: Case, found: Sequence[Finding]) -> "Profile":
        deviations = {f.deviation: f.event * f.has_event for f in reversed(found)}
        deviations |= {Deviation(RULE, violation.rule): 0 for violation in case.violations}
        if not (last := case.attributes):
            return cls(last, {}, {}, deviations)
        at = {step.position: step for step in case.steps}
        if case.any_order:
            at |= {n: step for n, step in enumerate(case.steps_of(case.alignment), 1) if step}
        firsts = {at[n].activity: n for n in sorted(at, reverse=True)}
        pairs = set(chain.from_iterable(s.attributes.items() for s in case.steps if s.attributes))
        values = {n: step.attributes or {} for n, step in at.items()}
        events = [values.get(n, {}) for n in range(1, case.events + 1)]
        names = sorted({name for name, value in pairs if last.get(name) != value})
        changing = {name: [event.get(name) for event in events] for name in names}
        return cls(last, changing, firsts, deviations)

    def at(self, name: str, event: int) -> str | None:
        return self.changing[name][event - 1] if name in self.changing else self.last.get(name)


class Cause(NamedTuple):
    attribute: str
    test: str
    """`is`: the case has the value. `>=`, `<`: its last value compares so, as a number.
    `by`: the deviating event has the value. `on`: the first event of the activity `on` has it.
    The last two count only the cases that have the activity."""
    value: str
    deviating: int
    cases: int
    """The cases that pass the test, of which `deviating` have the deviation."""
    other_deviating: int
    other_cases: int
    surprise: float
    """Minus the logarithm of the chance of so many deviating cases, by Fisher's exact test."""
    on: str = ""


@lru_cache(100_000)
def as_number(text: str) -> float | None:
    return number if _NUMBER.fullmatch(text) and isfinite(number := float(text)) else None


def rank_causes(
    profiles: Sequence[Profile], deviations: Sequence[Deviation]
) -> dict[Deviation | None, list[Cause]]:
    """For each deviation, and under None for deviating at all, the surest causes first."""
    everyone = _values(profiles)
    if not everyone:
        return {}
    changing: defaultdict[str, set[str | None]] = defaultdict(set)
    for profile in profiles:
        for name, values in profile.changing.items():
            changing[name].update(values)
    ranges = {name: _Ranges(values) for name, values in everyone.items()}
    affected: defaultdict[Deviation | None, list[Profile]] = defaultdict(list)
    for profile in profiles:
        for deviation in profile.deviations:
            affected[deviation].append(profile)
        if any(deviation.kind != RULE for deviation in profile.deviations):
            affected[None].append(profile)
    asked = [d for d in (None, *deviations) if len(affected[d]) >= FEWEST_CASES]
    tests = sum(len(values) + len(ranges[name].bounds) for name, values in everyone.items())
    tests += sum(len(values) for values in changing.values())
    needed = log(max(tests * len(asked), 1) / CHANCE)
    on_events = {name: _OnEvents(name, profiles) for name in changing}

    def causes(deviation: Deviation | None) -> Iterator[Cause]:
        group = affected[deviation]
        sizes = len(group), len(profiles)
        for name, hits in _values(group).items():
            if name in on_events:
                yield from on_events[name].causes(deviation, group)
            else:
                yield from _compare(name, "is", hits, everyone[name], *sizes)
            yield from ranges[name].causes(name, hits, *sizes)

    ranked: dict[Deviation | None, list[Cause]] = {}
    for deviation in asked:
        sure = [cause for cause in causes(deviation) if cause.surprise > needed]
        if sure:
            ranked[deviation] = sorted(sure, key=lambda c: (-c.surprise, c))[:_NAMED]
    return ranked


def _values(profiles: Iterable[Profile]) -> dict[str, Counter[str]]:
    values: defaultdict[str, Counter[str]] = defaultdict(Counter)
    pairs = Counter(chain.from_iterable(profile.last.items() for profile in profiles))
    for (name, value), cases in pairs.items():
        values[name][value] = cases
    return dict(values)


class _OnEvents:
    """One attribute's values on the first event of each activity in each case."""

    def __init__(self, name: str, profiles: Sequence[Profile]) -> None:
        self._name = name
        self._usual: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
        pairs = Counter((a, p.at(name, n)) for p in profiles for a, n in p.first_events.items())
        for (activity, value), cases in pairs.items():
            self._usual[activity][value] = cases
        known = {a: values.total() - values[None] for a, values in self._usual.items()}
        self._commonest = sorted(known, key=lambda activity: (-known[activity], activity))

    def causes(self, deviation: Deviation | None, group: list[Profile]) -> Iterator[Cause]:
        """A deviation that has no event is compared on the activity that most cases have."""
        if deviation and group[0].deviations[deviation]:
            hits = Counter([p.at(self._name, p.deviations[deviation]) for p in group])
            others = self._usual[deviation.activity] - self._on_first(group, deviation.activity)
            yield from self._compare("by", hits, others + hits)
            return
        skipped = deviation.activity if deviation else None
        for activity in [activity for activity in self._commonest if activity != skipped][:1]:
            found = self._compare("on", self._on_first(group, activity), self._usual[activity])
            yield from (cause._replace(on=activity) for cause in found)

    def _on_first(self, group: list[Profile], activity: str) -> Counter[str | None]:
        return Counter([p.at(self._name, n) for p in group if (n := p.first_events.get(activity))])

    def _compare(
        self, test: str, hits: Counter[str | None], everyone: Counter[str | None]
    ) -> Iterator[Cause]:
        named = {value: cases for value, cases in hits.items() if value is not None}
        cases = {value: everyone[value] for value in named}
        return _compare(self._name, test, named, cases, hits.total(), everyone.total())


class _Ranges:
    """Bounds that split the cases by an attribute that is a number, such as an amount."""

    def __init__(self, values: Counter[str]) -> None:
        self.bounds: list[tuple[float, str]] = []
        if len(values) > _FEW_NUMBERS and all(as_number(value) is not None for value in values):
            self._numbers = _numbers(values)
            texts = {as_number(value): value for value in values}
            shares = (0.1, 0.25, 0.5, 0.75, 0.9)
            bounds = {self._numbers[int(share * len(self._numbers))] for share in shares}
            self.bounds = [(bound, texts[bound]) for bound in sorted(bounds)]

    def causes(self, name: str, hits: Counter[str], group: int, total: int) -> Iterator[Cause]:
        """The surest range on each side."""
        if not self.bounds:
            return
        deviating = _numbers(hits)
        for test in ("<", ">="):
            some = {text: _count(deviating, test, bound) for bound, text in self.bounds}
            cases = {text: _count(self._numbers, test, bound) for bound, text in self.bounds}
            found = _compare(name, test, some, cases, group, total)
            yield from sorted(found, key=lambda cause: -cause.surprise)[:1]


def _numbers(values: Counter[str]) -> list[float]:
    return sorted(map(float, values.elements()))


def _count(numbers: list[float], test: str, bound: float) -> int:
    below = bisect_left(numbers, bound)
    return below if test == "<" else len(numbers) - below


def _compare(
    name: str, test: str, hits: Mapping[str, int], cases: Mapping[str, int], group: int, total: int
) -> Iterator[Cause]:
    """Of `total` cases, `group` deviate. Of the `cases` with a value, `hits` do."""
    for value, some in hits.items():
        if some >= FEWEST_CASES:
            size = cases[value]
            others, rest = group - some, total - size
            if some * (rest - others) > LEAST_ODDS * (size - some) * others:
                surprise = _surprise(some, size, group, total)
                yield Cause(name, test, value, some, size, others, rest, surprise)


def _surprise(hits: int, size: int, group: int, total: int) -> float:
    """The upper tail of the hypergeometric distribution, for `hits` above its mean."""
    first = _ways(group, hits) + _ways(total - group, size - hits) - _ways(total, size)
    tail = term = 1.0
    for k in range(hits, min(size, group)):
        term *= (group - k) * (size - k) / ((k + 1) * (total - group - size + k + 1))
        tail += term
        if term < 1e-12:
            break
    return -first - log(tail)


def _ways(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)

"""Conformance over time, in calendar periods that suit the span and the number of cases."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from statistics import fmean

from ..results.case import Case
from ..schemas.event import from_micros, to_micros
from .shapes import Shares, Trend

_MOST_PERIODS = 40
_FEWEST_PERIODS = 16
_CASES_PER_PERIOD = 10

_DAY = 86_400
_MONDAY = 4 * _DAY  # The first one after the epoch.
_SECONDS = {
    "second": 1,
    "10 seconds": 10,
    "minute": 60,
    "10 minutes": 600,
    "hour": 3600,
    "6 hours": 21_600,
    "day": _DAY,
    "week": 7 * _DAY,
}
_MONTHS = {
    "month": 1,
    "quarter": 3,
    "year": 12,
    "decade": 120,
    "century": 1200,
    "1000 years": 12_000,
}


def seconds(time: datetime) -> int:
    return to_micros(time) // 1_000_000


def trend(cases: Sequence[Case]) -> Trend | None:
    """Cases by the period of their last event. None if no case has a time."""
    timed = [(seconds(case.last_at), case) for case in cases if case.last_at]
    if not timed:
        return None
    first, last = _span(sorted(time for time, _ in timed))
    limit = min(_MOST_PERIODS, max(_FEWEST_PERIODS, len(timed) // _CASES_PER_PERIOD))
    unit, starts = next(
        (unit, starts)
        for unit in (*_SECONDS, *_MONTHS)
        if len(starts := list(islice(_starts(unit, first, last), limit + 1))) <= limit
    )
    groups: list[list[Case]] = [[] for _ in starts]
    for time, case in timed:
        if first <= time <= last:
            groups[bisect_right(starts, time) - 1].append(case)
    return {
        "unit": unit,
        "leftOut": len(cases) - sum(map(len, groups)),
        "periods": [
            {"start": start, **shares(group)} for start, group in zip(starts, groups, strict=True)
        ],
    }


def shares(cases: Sequence[Case]) -> Shares:
    fitness = [case.closing.fitness for case in cases if case.closing and not case.undecided]
    return {
        "cases": len(cases),
        "conforming": sum(not case.cost for case in cases),
        "undecided": sum(case.undecided for case in cases),
        "fitness": fmean(fitness) if fitness else None,
    }


def _span(times: list[int]) -> tuple[int, int]:
    """The first and last time, leaving out the few stray dates that would flatten the chart."""
    few = max(len(times) // 100, len(times) >= 10)
    low, high = times[few], times[-1 - few]
    reach = max((high - low) // 2, _DAY)
    near = [time for time in times if low - reach <= time <= high + reach]
    return near[0], near[-1]


def _starts(unit: str, first: int, last: int) -> Iterator[int]:
    if unit in _SECONDS:
        size = _SECONDS[unit]
        yield from range(first - (first - _MONDAY) % size, last + 1, size)
        return
    size = _MONTHS[unit]
    begin, end = (_month(time) for time in (first, last))
    for month in range(begin - begin % size, end + 1, size):
        yield seconds(datetime(max(month // 12, 1), month % 12 + 1, 1, tzinfo=UTC))


def _month(time: int) -> int:
    date = from_micros(time * 1_000_000)
    return date.year * 12 + date.month - 1

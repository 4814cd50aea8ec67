"""Conformance over time, in calendar periods that suit the span and the number of cases."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from ..results.database import Database
from ..schemas.event import from_micros, to_micros
from .counts import SHARES, seconds_of
from .shapes import Trend

_TIMED = f"(SELECT *, {seconds_of('last_at')} AS time FROM facts WHERE last_at IS NOT NULL)"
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


def trend(database: Database) -> Trend | None:
    """Cases by the period of their last event. None if no case has a time."""
    ((cases, timed),) = database.rows("SELECT count(*), count(last_at) FROM chosen")
    if not timed:
        return None
    first, last = _span(database, timed)
    limit = min(_MOST_PERIODS, max(_FEWEST_PERIODS, timed // _CASES_PER_PERIOD))
    unit, starts = next(
        (unit, starts)
        for unit in (*_SECONDS, *_MONTHS)
        if len(starts := list(islice(_starts(unit, first, last), limit + 1))) <= limit
    )
    rows = database.dicts(f"""
        SELECT list_max([s FOR s IN {starts} IF s <= time]) AS start, {SHARES} FROM {_TIMED}
        WHERE time BETWEEN {first} AND {last} GROUP BY start""")
    found = {row["start"]: row for row in rows}
    empty: Any = {"cases": 0, "conforming": 0, "undecided": 0, "fitness": None}
    return {
        "unit": unit,
        "leftOut": cases - sum(row["cases"] for row in rows),
        "span": (first, last),
        "periods": [found.get(start, {"start": start} | empty) for start in starts],
    }


def _span(database: Database, timed: int) -> tuple[int, int]:
    """The first and last time, leaving out the few stray dates that would flatten the chart."""
    few = max(timed // 100, int(timed >= 10))
    low, high = (
        database.value(f"SELECT time FROM {_TIMED} ORDER BY time {way} LIMIT 1 OFFSET {few}")
        for way in ("ASC", "DESC")
    )
    reach = max((high - low) // 2, _DAY)
    near = f"time BETWEEN {low - reach} AND {high + reach}"
    return database.rows(f"SELECT min(time), max(time) FROM {_TIMED} WHERE {near}")[0]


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

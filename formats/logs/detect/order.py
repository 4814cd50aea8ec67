"""Which column orders the events of a case that have equal times, or none."""

import re
from collections import defaultdict
from typing import NamedTuple

from ..columns import Columns, Names, free_columns, leaf
from ..options import LogOptions
from ..table import Table
from ..times.joining import plain_text
from ..values import simplify
from .time_candidates import direction, moments_in, steps_in
from .time_kinds import CLOCKS, kind_of
from .time_names import Rank, meaning_of

_COUNTER = re.compile(
    r"(event|activity|step)?seq(uence)?(no|nr|num|number)?|(event|activity|step|sort)(order|index)"
    r"|step(no|nr|num|number)|sortkey"
)
_PROOF = 10
"""Steps between two events in which a column must rise with the time, to pass for a counter."""


class CounterColumn(NamedTuple):
    """A column of whole numbers that differ within each case, and never contradict the time."""

    name: str
    is_evident: bool
    """Whether its values alone show that it counts the events."""
    reorders: bool
    """Whether it puts some events in another order than the rows do."""


def named_counter(table: Table, columns: Columns, options: LogOptions) -> Names:
    """bupaR calls its counter `.order`. Plain `order` is more often a document."""
    names = [n for n in table.header if n == ".order" or _COUNTER.fullmatch(simplify(leaf(n)))]
    found = counters(table, columns, options, [n for n in names if _is_full(table, n)])
    return tuple(each.name for each in found if not _is_code(table, columns, each.name))[:1]


def _is_full(table: Table, name: str) -> bool:
    return len(table.filled(name)) == table.size


def _is_code(table: Table, columns: Columns, name: str) -> bool:
    """Whether it may be each activity's place in the model, which would hide a wrong order."""
    activities = list(map(str, table.sampled(columns.activity)))
    pairs = set(zip(activities, map(plain_text, table.column(name)), strict=True))
    several_cases = len(set(map(str, table.sampled(columns.case)))) > 1
    return len(pairs) == len(set(activities)) and (several_cases or "step" in name.lower())


def start_of(table: Table, columns: Columns) -> Names:
    """The column with the start of every activity, if the time is its end."""
    if columns.start or len(columns.time) != 1 or not meaning_of(leaf(columns.time[0])).ends:
        return columns.start if all(_is_full(table, name) for name in columns.start) else ()
    starts = [
        name
        for name in free_columns(table.header, columns)
        if meaning_of(leaf(name)).starts and meaning_of(leaf(name)).rank > Rank.OTHER
        if any(kind_of(value, name) not in (None, *CLOCKS) for value in table.filled(name)[:5])
    ]
    return (starts[0],) if len(starts) == 1 and _is_full(table, starts[0]) else ()


def counters(
    table: Table, columns: Columns, options: LogOptions, names: list[str]
) -> list[CounterColumn]:
    """Those of the named columns that may count the events of each case."""
    numbers = {name: values for name in names if (values := _numbers(table, name))}
    if not numbers:
        return []
    cases, steps = list(map(str, table.sampled(columns.case))), steps_in(table.sample, columns.case)
    times = moments_in(table.sample, columns.time, options) if columns.time else []
    by_time = [direction(times[a], times[b]) if times else None for a, b in steps]
    found: list[CounterColumn] = []
    for name, values in numbers.items():
        by_case: dict[str, list[int]] = defaultdict(list)
        for case, value in zip(cases, values, strict=True):
            by_case[case] += [] if value is None else [value]
        pairs = [
            (t, direction(values[a], values[b])) for t, (a, b) in zip(by_time, steps, strict=True)
        ]
        repeats = any(len(set(own)) < len(own) for own in by_case.values())
        if repeats or any(time and own and own != time for time, own in pairs):
            continue
        gapless = all(max(own) - min(own) + 1 == len(own) for own in by_case.values() if own)
        evident = gapless or sum(bool(time and own) for time, own in pairs) >= _PROOF
        found.append(
            CounterColumn(name, evident, any(own == -1 and not time for time, own in pairs))
        )
    return found


def _numbers(table: Table, name: str) -> list[int | None]:
    """The column as whole numbers. Empty if it holds anything else, or nothing."""
    filled = table.filled(name)
    if not filled or not all(re.fullmatch(r"[0-9]{1,19}", plain_text(cell)) for cell in filled):
        return []
    return [int(text) if text.isdigit() else None for text in map(plain_text, table.column(name))]

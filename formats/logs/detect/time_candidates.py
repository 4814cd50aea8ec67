"""The columns of a table that hold times, and how each would order the events of a case."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Any

from ....alignment.errors import InputError
from ..columns import Columns, Names, current, is_usual, leaf, parent
from ..options import LogOptions
from ..table import SAMPLE, Sample, Table
from ..times.parsing import Times, is_placeholder, settle
from ..values import is_null
from .time_kinds import CLOCKS, DAYS, Kind, clock_width, join_time, kind_of, pair_up
from .time_names import Meaning, Rank, meaning_of

_LOOKED_AT = 40
"""Filled values from which a column's kind is told."""
_ENOUGH_STEPS = 100
_DEEPEST = 500_000


@dataclass
class Candidate:
    names: Names
    meaning: Meaning
    rank: Rank
    beside: bool
    """Whether it is in the same object as the case or the activity."""
    clocked: bool
    readable: bool = True
    times: list[Any] = field(default_factory=list[Any])
    """Per row: the moment, the bare text if it cannot be read, or None."""
    steps: list[int | None] = field(default_factory=list[int | None])
    """From each event to the next of its case in the file: -1, 0 or 1, or None if not known."""

    @property
    def filled(self) -> int:
        return len(self.times) - self.times.count(None)

    @property
    def moves(self) -> int:
        return self.steps.count(1) + self.steps.count(-1)

    @property
    def variation(self) -> float:
        return self.moves / max(self.moves + self.steps.count(0), 1)

    def contradicts(self, other: "Candidate") -> bool:
        pairs = zip(self.steps, other.steps, strict=True)
        return any(a and b and a != b for a, b in pairs)

    def confirms(self, other: "Candidate") -> bool:
        """Whether this orders some events, and only as the other does."""
        pairs = zip(self.steps, other.steps, strict=True)
        return bool(self.moves) and all(a == b for a, b in pairs if a)

    def is_on_the_days_of(self, other: "Candidate") -> bool:
        pairs = [(a, b) for a, b in zip(self.times, other.times, strict=True) if a and b]
        return self.readable and other.readable and all(-1 <= (a - b).days <= 1 for a, b in pairs)


def candidate(names: Names, kind: Kind | None, columns: Columns) -> Candidate:
    """`kind` is that of the first column, or None if its values cannot be read."""
    homes = {"" if is_usual(name, role) else parent(name) for role, name in _owners(columns)}
    home = parent(names[0])
    # A flat table may have dots in its names, as in Complete.Timestamp.
    beside = home in homes or ("" in homes and is_usual(names[0], "time"))
    meaning = meaning_of(" ".join(leaf(name) if home in homes else name for name in names))
    rank, vague = meaning.rank, not meaning.timely or meaning.counts or meaning.lasts
    if kind in (Kind.EPOCH, Kind.DIGIT_DAY) and len(names) == 1 and vague:
        rank = min(rank, Rank.NUMBER)
    clocked = len(names) == 2 or kind not in DAYS
    return Candidate(names, meaning, rank, beside, clocked, kind is not None)


def _owners(columns: Columns) -> list[tuple[str, str]]:
    return [("case", columns.case[0]), ("activity", columns.activity[0])]


def free_columns(header: Sequence[str], columns: Columns) -> list[str]:
    """The columns without a role. One that is only part of an id may still be the time."""
    taken = {*columns.time, *columns.activity, *(role[0] for role in columns if len(role) == 1)}
    return [name for name in current(header) if name not in taken]


def event_columns(header: Sequence[str], columns: Columns) -> list[str]:
    return [name for name in free_columns(header, columns) if not name.startswith("case:")]


def filled_values(sample: Sample, name: str) -> list[Any]:
    return [value for value in sample.get(name, ()) if not is_null(value)]


def kinds_in(table: Table, columns: Columns, options: LogOptions) -> dict[str, Kind]:
    kinds: dict[str, Kind] = {}
    for name in event_columns(table.header, columns):
        values = [v for v in filled_values(table.sample, name) if str(v) not in ("00000000", "0")]
        values = values[:: max(len(values) // _LOOKED_AT, 1)]
        counts = Counter(kind_of(value, name, options.time_format) for value in values)
        if counts.pop(None, 0) * 2 < len(values) and (kind := counts.most_common(1)[0][0]):
            kinds[name] = Kind.MOMENT if kind is Kind.DAY and counts[Kind.MOMENT] else kind
    return kinds


def candidates_in(table: Table, columns: Columns, kinds: dict[str, Kind]) -> list[Candidate]:
    values = {n: filled_values(table.sample, n) if n in kinds else [] for n in table.header}
    pairs = pair_up(kinds, values)
    found: list[Candidate] = []
    for name in free_columns(table.header, columns):
        if name in pairs:
            found.append(candidate((name, pairs[name]), kinds[name], columns))
        elif name in kinds and kinds[name] not in CLOCKS:
            found.append(candidate((name,), kinds[name], columns))
        elif name not in pairs.values() and is_usual(name, "time"):
            # Times in a format of their own, or a count of ticks. `time` may be a duration.
            texts = [str(value).strip() for value in filled_values(table.sample, name)]
            small = all(re.fullmatch(r"\d{1,4}([.,:]\d+)*", text) for text in texts)
            if texts and (not small or "stamp" in name.lower()):
                found.append(candidate((name,), None, columns))
    demote_connector_times(found)
    return found


def demote_connector_times(found: Sequence[Candidate]) -> None:
    """In a change record, `source.ts_ms` is when the row changed, and `ts_ms` when it was read."""
    names = {each.names[0] for each in found}
    for each in found:
        outer, dot, name = each.names[0].rpartition(".")
        if name.startswith("ts_") and f"{outer}{dot}source.{name}" in names:
            each.rank = Rank.OTHER


def measure(
    table: Table, columns: Columns, candidates: list[Candidate], options: LogOptions
) -> int:
    """Fill in the candidates' times and steps. Returns the number of steps that were seen."""
    names = list(dict.fromkeys([*columns.case, *(n for c in candidates for n in c.names)]))
    sample = table.sample
    steps = _steps(sample, columns.case)
    if len(steps) < _ENOUGH_STEPS and len(sample.get(names[0], ())) * 2 > SAMPLE:
        sample = _whole_cases(table, names, len(columns.case))
        steps = _steps(sample, columns.case)
    for each in candidates:
        values = sample[each.names[0]]
        if len(each.names) == 2:
            clocks = sample[each.names[1]]
            width = clock_width(clocks)
            values = [join_time(*parts, width) for parts in zip(values, clocks, strict=True)]
        times = each.times = _moments(values, options, each.readable)
        each.steps = [_direction(times[a], times[b]) for a, b in steps]
    return len(steps)


def _steps(sample: Sample, case: Names) -> list[tuple[int, int]]:
    last: dict[str, int] = {}
    steps: list[tuple[int, int]] = []
    for row, key in enumerate(zip(*(sample.get(name, ()) for name in case), strict=False)):
        if not is_null(key[0]):
            if str(key) in last:
                steps.append((last[str(key)], row))
            last[str(key)] = row
    return steps


def _whole_cases(table: Table, names: list[str], case_width: int) -> Sample:
    """The first cases with their later rows, for a file in which these lie far apart."""
    cases: set[str] = set()
    kept: list[Sequence[Any]] = []
    with closing(table.rows(names, None)) as rows:
        for _, cells, _ in islice(rows, _DEEPEST):
            if isinstance(cells, str):
                continue
            key = str(cells[:case_width])
            if len(cases) < SAMPLE or key in cases:
                cases.add(key)
                kept.append(cells)
            if len(kept) > len(cases) + SAMPLE:
                break
    return {name: [cells[place] for cells in kept] for place, name in enumerate(names)}


def _moments(values: Sequence[Any], options: LogOptions, readable: bool) -> list[Any]:
    if not readable:
        return [None if is_null(value) else str(value) for value in values]
    filled = [value for value in values if not is_null(value)]
    try:
        own = settle(filled, lambda: filled)
    except InputError:
        own = "day-first"  # Only to compare columns. The one that is chosen is settled in full.
    formats = [Times(name, options.timezone) for name in (options.time_format, own) if name]

    def moment(value: object) -> datetime | None:
        for times in formats:
            try:
                found = times.read(value)
            except ValueError:
                continue
            return None if is_placeholder(found) else found
        return None

    return [None if is_null(value) else moment(value) for value in values]


def _direction(first: Any, second: Any) -> int | None:
    if first is None or second is None:
        return None
    if isinstance(first, str) and first.isdigit() and second.isdigit():
        first, second = first.zfill(30), second.zfill(30)
    return (second > first) - (second < first)

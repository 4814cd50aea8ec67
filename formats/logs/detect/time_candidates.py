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
from ....schemas.event import is_placeholder
from ...limits import SAMPLE
from ..columns import Columns, Names, free_columns, is_usual, leaf, parent
from ..options import LogOptions
from ..table import Sample, Table
from ..times.joining import clock_width, join_cells
from ..times.parsing import Times, settle
from ..values import is_null
from .time_kinds import CLOCKS, DAYS, Kind, kind_of, pair_up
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


def _candidate(names: Names, kind: Kind | None, columns: Columns) -> Candidate:
    """`kind` is that of the first column, or None if its values cannot be read."""
    homes = {"" if is_usual(name, role) else parent(name) for role, name in _owners(columns)}
    home = parent(names[0])
    # A flat table may have dots in its names, as in Complete.Timestamp.
    beside = home in homes or ("" in homes and is_usual(names[0], "time"))
    meaning = meaning_of(" ".join(leaf(name) if home in homes else name for name in names))
    rank = meaning.rank
    if kind in (Kind.EPOCH, Kind.DIGIT_DAY) and len(names) == 1 and not meaning.names_a_time:
        rank = min(rank, Rank.NUMBER)
    clocked = len(names) == 2 or kind not in DAYS
    return Candidate(names, meaning, rank, beside, clocked, kind is not None)


def _owners(columns: Columns) -> list[tuple[str, str]]:
    return [("case", columns.case[0]), ("activity", columns.activity[0])]


def event_columns(header: Sequence[str], columns: Columns) -> list[str]:
    return [name for name in free_columns(header, columns) if not name.startswith("case:")]


def kinds_in(table: Table, columns: Columns, options: LogOptions) -> dict[str, Kind]:
    kinds: dict[str, Kind] = {}
    for name in event_columns(table.header, columns):
        values = [v for v in table.filled(name) if str(v) not in ("00000000", "0")]
        values = values or table.filled(name) * table.live  # A stream may start at midnight.
        values = values[:: max(len(values) // _LOOKED_AT, 1)]
        counts = Counter(kind_of(value, name, options.time_format) for value in values)
        if counts.pop(None, 0) * 2 < len(values) and (kind := counts.most_common(1)[0][0]):
            kinds[name] = Kind.MOMENT if kind is Kind.DAY and counts[Kind.MOMENT] else kind
    return kinds


def candidates_in(table: Table, columns: Columns, kinds: dict[str, Kind]) -> list[Candidate]:
    values = {n: table.filled(n) if n in kinds else [] for n in table.header}
    pairs = pair_up(kinds, values)
    found: list[Candidate] = []
    for name in free_columns(table.header, columns):
        if name in pairs:
            found.append(_candidate((name, pairs[name]), kinds[name], columns))
        elif name in kinds and kinds[name] not in CLOCKS:
            found.append(_candidate((name,), kinds[name], columns))
        elif name not in pairs.values() and is_usual(name, "time"):
            # Times in a format of their own, or a count of ticks. `time` may be a duration.
            texts = [str(value).strip() for value in table.filled(name)]
            small = all(re.fullmatch(r"\d{1,4}([.,:]\d+)*", text) for text in texts)
            if texts and (not small or "stamp" in name.lower()):
                found.append(_candidate((name,), None, columns))
    _demote_connector_times(found)
    return found


def _demote_connector_times(found: Sequence[Candidate]) -> None:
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
    steps = steps_in(sample, columns.case)
    if len(steps) < _ENOUGH_STEPS and len(sample.get(names[0], ())) * 2 > SAMPLE:
        sample = _whole_cases(table, names, len(columns.case))
        steps = steps_in(sample, columns.case)
    for each in candidates:
        times = each.times = moments_in(sample, each.names, options, each.readable)
        each.steps = [direction(times[a], times[b]) for a, b in steps]
    return len(steps)


def steps_in(sample: Sample, case: Names) -> list[tuple[int, int]]:
    """Pairs of rows that follow each other in one case."""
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
    kept: list[Sequence[object]] = []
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


def moments_in(
    sample: Sample, names: Names, options: LogOptions, readable: bool = True
) -> list[Any]:
    """Each row's time in these columns, as in `Candidate.times`."""
    columns = [sample.get(name, ()) for name in names]
    width = clock_width(columns[-1]) if len(names) == 2 else 6
    values = [join_cells(cells, width) for cells in zip(*columns, strict=False)]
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


def direction(first: Any, second: Any) -> int | None:
    if first is None or second is None:
        return None
    if isinstance(first, str) and first.isdigit() and second.isdigit():
        first, second = first.zfill(30), second.zfill(30)
    return (second > first) - (second < first)

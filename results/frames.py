"""Results as pandas DataFrames. A log has millions of moves, so they are built column by column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from operator import attrgetter, itemgetter, methodcaller
from typing import TYPE_CHECKING, Any

from ..alignment.moves import Move
from ..schemas.event import to_micros
from ..schemas.records import Record, Table, avro_schema, plain_type
from .case import AlignedEvent, Case, Model
from .reader import Snapshot

if TYPE_CHECKING:
    from numpy import int64
    from numpy.typing import NDArray
    from pandas import DataFrame

_TIME = "datetime64[us, UTC]"
_NO_TIME = -(2**63)  # The integer behind NaT.
_DTYPES = {
    "string": "string",
    "long": "int64",
    "double": "float64",
    "boolean": "bool",
    "timestamp-micros": _TIME,
    "array": "object",
    "map": "object",
}


def frames_of(snapshot: Snapshot) -> dict[str, DataFrame]:
    """The DataFrames `alignments`, `cases`, `moves` and `rejected`."""
    cases = snapshot.cases
    moves = _Moves(cases)
    rows = [_case_row(case, plain) for case, plain in zip(cases, moves.by_case(), strict=True)]
    by_case = _records(rows, {**_columns("cases"), "revision": "Int64"})
    keys = by_case[["case_id", "opened_at"]]
    frames = {
        "alignments": _alignments(cases, keys),
        "cases": by_case,
        "moves": moves.frame(keys),
        "rejected": _records(snapshot.rejected, _columns("rejected")),
    }
    if names := sorted({name for case in cases for name in case.attributes}):
        columns = attribute_columns(
            names, {*frames["alignments"].columns, *frames["cases"].columns}
        )
        for table in ("alignments", "cases"):
            frames[table] = _with_attributes(frames[table], columns)
    return frames


def attribute_columns(names: Sequence[str], taken: Iterable[str]) -> dict[str, str]:
    """For each attribute its column: its own name or, if that is taken, `attribute:NAME`."""
    used = set(taken)
    columns = {name: name for name in names if name not in used}
    used.update(columns)
    for name in (name for name in names if name not in columns):
        column = name
        while column in used:
            column = f"attribute:{column}"
        used.add(column)
        columns[name] = column
    return {name: columns[name] for name in names}


def _with_attributes(frame: DataFrame, columns: Mapping[str, str]) -> DataFrame:
    maps: list[Mapping[str, str] | None] = frame["attributes"].tolist()
    added = {
        column: _array([found.get(name) if found else None for found in maps], "string")
        for name, column in columns.items()
    }
    return _frame({**{name: frame[name].array for name in frame.columns}, **added})


def _alignments(cases: Sequence[Case], keys: DataFrame) -> DataFrame:
    steps = list(chain.from_iterable(case.steps for case in cases))
    types, as_dict = _columns("alignments"), cache(Move._asdict)

    @cache
    def plain(moves: tuple[Move, ...]) -> list[Record]:
        return list(map(as_dict, moves))

    columns = _repeated(keys, [len(case.steps) for case in cases])
    for n, name in enumerate(AlignedEvent._fields):
        values = map(itemgetter(n), steps)
        if name == "moves":
            values = map(methodcaller("copy"), map(plain, values))
        elif name == "model":
            values = map(attrgetter("name"), values)
        columns[name] = _array(list(values), types[name])
    return _frame({name: columns[name] for name in types})


class _Moves:
    """The moves of all cases, end to end, as numbers of the few distinct ones."""

    def __init__(self, cases: Sequence[Case]) -> None:
        import numpy
        import pandas

        self._cases = cases
        self._lengths = _array([len(case.alignment.moves) for case in cases], "int64")
        self._ends: NDArray[int64] = self._lengths.cumsum()
        moves = list(chain.from_iterable(case.alignment.moves for case in cases))
        # By identity, which is quicker than by value: the search and the reader share their moves.
        places = numpy.fromiter(map(id, moves), "int64", len(moves))
        self._codes, distinct = pandas.factorize(places)
        first = numpy.empty(len(distinct), "int64")
        first[self._codes] = numpy.arange(len(moves))
        self._distinct: list[Move] = [moves[n] for n in first.tolist()]

    def by_case(self) -> list[list[Record]]:
        plain = _array([move._asdict() for move in self._distinct], "object").take(self._codes)
        spans = zip(self._ends.tolist(), self._lengths.tolist(), strict=True)
        return [plain[end - length : end].tolist() for end, length in spans]

    def frame(self, keys: DataFrame) -> DataFrame:
        import numpy
        import pandas

        is_event = _array([m.kind in ("sync", "log") for m in self._distinct], "bool")[self._codes]
        events = numpy.concatenate([[0], is_event.cumsum()])
        position = events[1:] - events[self._ends - self._lengths].repeat(self._lengths)
        columns = _repeated(keys, self._lengths)
        columns["position"] = pandas.arrays.IntegerArray(position.astype("int64"), ~is_event)
        for n, name in enumerate(Move._fields):
            columns[name] = _array([move[n] for move in self._distinct], "string").take(self._codes)
        return _frame({**columns, "cost": self._costs()})

    def _costs(self) -> NDArray[int64]:
        import numpy

        costs = numpy.zeros(len(self._codes), "int64")

        @cache
        def prices(model: Model) -> NDArray[int64]:
            return _array([cost for _, cost in model.priced(self._distinct)], "int64")

        for case, end in zip(self._cases, self._ends.tolist(), strict=True):
            _, moves, model = case.alignment
            span = slice(end - len(moves), end)
            if model.costs.free_start:  # Only then does a move's cost depend on its place.
                costs[span] = [cost for _, cost in model.priced(moves)]
            else:
                costs[span] = prices(model)[self._codes[span]]
        return costs


def _case_row(case: Case, moves: list[Record]) -> Record:
    closing = case.closing
    return {
        "case_id": case.case_id,
        "events": case.events,
        "prefix_cost": closing.prefix_cost if closing else case.cost,
        "cost": case.cost,
        "moves": moves,
        "fitness": closing.fitness if closing else None,
        "closed_by": closing.closed_by if closing else None,
        "revision": closing.revision if closing else None,
        "exact": case.exact,
        "model": case.model.name,
        "opened_at": case.opened_at,
        "timestamp": case.last_at,
        "attributes": case.attributes or None,
        "cost_at_least": case.cost_at_least,
    }


def _columns(table: Table) -> dict[str, str]:
    types = {field["name"]: plain_type(field["type"]) for field in avro_schema(table)["fields"]}
    return {
        name: "Int64" if (kind, nullable) == ("long", True) else _DTYPES[kind]
        for name, (kind, nullable) in types.items()
    }


def _records(records: Sequence[Record], dtypes: dict[str, str]) -> DataFrame:
    return _frame({name: _array([r[name] for r in records], dtypes[name]) for name in dtypes})


def _repeated(keys: DataFrame, times: list[int] | NDArray[int64]) -> dict[str, Any]:
    return {name: keys[name].array.repeat(times) for name in keys.columns}


def _frame(columns: dict[str, Any]) -> DataFrame:
    import pandas

    return pandas.DataFrame(columns, copy=False)


def _array(values: list[Any], dtype: str) -> Any:
    """Types are stated, so that an empty table or a log without times has the usual ones."""
    import numpy
    import pandas

    if dtype == _TIME:
        # pandas converts datetimes slowly, and many of these repeat.
        micros = {time: _NO_TIME if time is None else to_micros(time) for time in set(values)}
        whole = numpy.fromiter(map(micros.__getitem__, values), "int64", len(values))
        return pandas.DatetimeIndex(whole.view("datetime64[us]"), tz="UTC").array
    if dtype in ("int64", "bool", "object"):
        return numpy.fromiter(values, dtype, len(values))
    if dtype == "float64":
        return numpy.array(values, dtype)
    if dtype == "Int64":
        return pandas.array(values if None in values else _array(values, "int64"), "Int64")
    return pandas.array(values, "string")

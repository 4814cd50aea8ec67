"""Results as pandas DataFrames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from itertools import islice
from typing import Any

from ..alignment.moves import Move
from ..schemas.event import to_micros
from ..schemas.records import Table, avro_schema, plain_type
from .case import Case, Step
from .reader import Snapshot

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
_MOVE_COLUMNS = {
    "case_id": "string",
    "opened_at": _TIME,
    "position": "Int64",
    "kind": "string",
    "activity": "string",
    "transition": "string",
    "cost": "int64",
}


def frames_of(snapshot: Snapshot) -> dict[str, Any]:
    """The DataFrames `alignments`, `cases`, `moves` and `rejected`."""
    cases = snapshot.cases
    as_dict = cache(Move._asdict)

    def plain(moves: Sequence[Move]) -> list[dict[str, Any]]:
        return list(map(as_dict, moves))

    steps = (
        (
            case.case_id,
            case.opened_at,
            *step[:7],
            plain(step.moves),
            step.exact,
            step.model.name,
            *step[10:],
        )
        for case in cases
        for step in case.steps
    )
    types = _columns("alignments")
    step_types = {name: types[name] for name in ("case_id", "opened_at", *Step._fields)}
    case_rows = ({**_case_row(case), "moves": plain(case.alignment.moves)} for case in cases)
    frames = {
        "alignments": _frame(steps, step_types)[list(types)],
        "cases": _records(case_rows, {**_columns("cases"), "revision": "Int64"}),
        "moves": _frame((row for case in cases for row in _move_rows(case)), _MOVE_COLUMNS),
        "rejected": _records(snapshot.rejected, _columns("rejected")),
    }
    names = sorted({name for case in cases for name in case.attributes})
    if names:
        columns = attribute_columns(names, {*frames["alignments"], *frames["cases"]})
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


def _with_attributes(frame: Any, columns: Mapping[str, str]) -> Any:
    pandas: Any = import_module("pandas")
    maps: list[Mapping[str, str] | None] = frame["attributes"].tolist()
    added = {
        column: pandas.Series(
            [found.get(name) if found else None for found in maps], dtype="string"
        )
        for name, column in columns.items()
    }
    return pandas.concat([frame, pandas.DataFrame(added)], axis=1)


def _case_row(case: Case) -> dict[str, Any]:
    closing = case.closing
    return {
        "case_id": case.case_id,
        "events": case.events,
        "prefix_cost": closing.prefix_cost if closing else case.cost,
        "cost": case.cost,
        "fitness": closing.fitness if closing else None,
        "closed_by": closing.closed_by if closing else None,
        "revision": closing.revision if closing else None,
        "exact": case.exact,
        "model": case.model.name,
        "opened_at": case.opened_at,
        "timestamp": case.last_at,
        "attributes": case.attributes or None,
    }


def _move_rows(case: Case) -> Iterator[tuple[Any, ...]]:
    position = 0
    for move, cost in case.alignment.model.priced(case.alignment.moves):
        is_event = move.kind in ("sync", "log")
        position += is_event
        yield case.case_id, case.opened_at, position if is_event else None, *move, cost


def _columns(table: Table) -> dict[str, str]:
    types = {field["name"]: plain_type(field["type"]) for field in avro_schema(table)["fields"]}
    return {
        name: "Int64" if (kind, nullable) == ("long", True) else _DTYPES[kind]
        for name, (kind, nullable) in types.items()
    }


def _records(records: Iterable[Mapping[str, Any]], dtypes: dict[str, str]) -> Any:
    return _frame(([record[name] for name in dtypes] for record in records), dtypes)


def _frame(rows: Iterable[Sequence[Any]], dtypes: dict[str, str]) -> Any:
    """Types are stated, so that an empty table or a log without times has the usual ones."""
    pandas: Any = import_module("pandas")
    columns: list[list[Any]] = [[] for _ in dtypes]
    # In batches: a million rows held at once keep the garbage collector busy for seconds.
    rows = iter(rows)
    while batch := list(islice(rows, 256)):
        for column, values in zip(columns, zip(*batch, strict=True), strict=True):
            column += values

    def series(values: list[Any], dtype: str) -> Any:
        if dtype != _TIME:
            return pandas.Series(values, dtype=dtype)
        # pandas converts datetimes slowly, and most of these repeat.
        micros = {time: _NO_TIME if time is None else to_micros(time) for time in set(values)}
        whole = pandas.Series([micros[time] for time in values], dtype="int64")
        return whole.astype("datetime64[us]").dt.tz_localize("UTC")

    named = zip(dtypes, columns, strict=True)
    return pandas.DataFrame({name: series(values, dtypes[name]) for name, values in named})

"""An output folder as pandas DataFrames."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import islice
from typing import TYPE_CHECKING, Any

from ..alignment.moves import Move
from ..schemas.event import to_micros
from ..schemas.records import Table, avro_schema, plain_type
from .case import Case, Step
from .reader import Results

if TYPE_CHECKING:
    from pandas import DataFrame  # pyright: ignore[reportMissingTypeStubs]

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Frames:
    """What `load_results` gives."""

    alignments: "DataFrame"
    """A row per event: its alignment record with the highest revision."""
    cases: "DataFrame"
    """A row per case. An open one has its prefix-alignment, and no `closed_by` or `fitness`."""
    moves: "DataFrame"
    """A row per move in `cases.moves`, with its cost, and the position of its event if any."""
    rejected: "DataFrame"
    """A row per rejected row."""


def load_results(folder: str | os.PathLike[str]) -> Frames:
    """Load the output of a run, in any format, with revisions and repeats resolved.

    Args:
        folder: The `--out` folder of a run. The job may still be running.

    Returns:
        The DataFrames `alignments`, `cases`, `moves` and `rejected`, as attributes.

    Raises:
        InputError: It is no output folder, or a file in it is damaged.
    """
    results = Results(folder)
    cases = results.cases()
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
    return Frames(
        alignments=_frame(steps, step_types)[list(types)],
        cases=_records(case_rows, {**_columns("cases"), "revision": "Int64"}),
        moves=_frame((row for case in cases for row in _move_rows(case)), _MOVE_COLUMNS),
        rejected=_records(results.rejected(), _columns("rejected")),
    )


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

"""Results as pandas DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas
import pyarrow as pa

from ..alignment.moves import Move
from ..schemas.arrays import Array, Mask, Numbers, bounds_of, compute, listed, mask, numbers
from ..schemas.record_columns import TIME, RecordColumns, arrow_types
from ..schemas.records import Record, Table, avro_schema, plain_type
from ..schemas.trace import NO_TIME
from ..schemas.violations import Violation
from .attributes import attribute_columns
from .case import Case, Verdict, case_order, key_of
from .columns import ResultColumns
from .outlook import soonest


def frames_of(results: ResultColumns) -> dict[str, pandas.DataFrame]:
    """The DataFrames `alignments`, `cases`, `moves`, `rejected` and `violations`."""
    tables = {"alignments": results.alignments, "cases": results.cases}
    columns = {name: _columns(records) for name, records in tables.items()}
    keys: list[str] = listed(results.cases["attributes"].keys.unique())
    # Release 0.2.0 gave attributes of these names their own columns.
    unused = {
        n for n in ("process", "migrated") if results.cases[n].null_count == len(results.cases)
    }
    taken = {*columns["alignments"], *columns["cases"]} - unused
    for key, name in attribute_columns(sorted(keys), taken).items():
        for table, records in tables.items():
            columns[table][name] = _array(compute.map_lookup(records["attributes"], key, "last"))
    columns |= {"moves": _moves(results), "rejected": _plain("rejected", results.rejected)}
    columns["violations"] = _plain("violations", sorted(results.violations, key=_violation_order))
    frames = {name: pandas.DataFrame(own, copy=False) for name, own in columns.items()}
    if results.alignments["listed_position"].null_count < len(results.alignments):
        case = [name for name in ("case_id", "opened_at", "process") if name not in unused]
        _match_positions(frames["moves"], frames["alignments"], case)
    return frames


def _match_positions(moves: Any, alignments: Any, case: list[str]) -> None:
    """As `Case.steps_of`: a case's nth move on an event of an activity is its nth such record."""
    key = [*case, "activity"]
    has_no_gap = alignments.position == 1 + alignments.groupby(case, dropna=False).cumcount()
    events, records = (
        frame.assign(nth=frame.groupby(key, dropna=False).cumcount())
        for frame in (moves[moves.position.notna()], alignments.loc[has_no_gap, [*key, "position"]])
    )
    found = events[[*key, "nth"]].merge(records, how="left").position.set_axis(events.index)
    moves.loc[events.index, "position"] = found.fillna(events.position).astype("Int64")


def _columns(records: RecordColumns) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, nullable in _nullable(records.table).items():
        if name == "moves":
            # Each row has a list of its own, in case a user changes one.
            copies = map(list[Record].copy, records.values(name))
            columns[name] = np.fromiter(copies, object, len(records))
        elif name != "attributes":
            columns[name] = _array(records[name], nullable=nullable)
        elif records[name].null_count == len(records):
            columns[name] = np.empty(len(records), object)
        else:
            columns[name] = np.fromiter(records.values(name), object, len(records))
    return columns


def _moves(results: ResultColumns) -> dict[str, Any]:
    cases = results.cases
    distinct, codes, lengths = cases.flat_moves()
    case_of = np.arange(len(cases)).repeat(lengths)
    is_event: Mask = np.array([move.kind in ("sync", "log") for move in distinct], bool)[codes]
    events = bounds_of(is_event)
    position = events[1:] - events[bounds_of(lengths)[:-1]].repeat(lengths)
    columns = {name: _array(cases[name].take(case_of)) for name in ("case_id", "opened_at")}
    columns["position"] = pandas.arrays.IntegerArray(position, ~is_event)
    for n, name in enumerate(Move._fields):
        texts: Array = pa.array([move[n] for move in distinct], pa.large_string())
        columns[name] = _array(texts.take(codes))
    columns["cost"] = _costs(results, distinct, codes, lengths)
    if cases["process"].null_count < len(cases):
        columns["process"] = _array(cases["process"].take(case_of))
    return columns


def _costs(results: ResultColumns, distinct: list[Move], codes: Numbers, lengths: Numbers) -> Any:
    costs, places = np.zeros(len(codes), np.int64), numbers(results.cases["moves"])
    for n, model in enumerate(results.models):
        is_its = results.priced_by == n
        rows = is_its.repeat(lengths)
        if model.costs.free_start:  # Only then does a move's cost depend on its place.
            own: list[int] = places[is_its].tolist()
            priced = {k: [c for _, c in model.priced(results.cases.moves[k])] for k in set(own)}
            costs[rows] = [cost for k in own for cost in priced[k]]
        else:
            prices = np.array([cost for _, cost in model.priced(distinct)], np.int64)
            np.copyto(costs, prices[codes], where=rows)
    return costs


def waits_frame(cases: Sequence[Case]) -> pandas.DataFrame:
    rows = [Verdict(wait, 0).record(case.key) for wait, case in soonest(cases)]
    names = "case_id", "opened_at", "rule", "due", "first_activity", "first_timestamp", "process"
    columns = _plain("violations", rows)
    return pandas.DataFrame({name: columns[name] for name in names})


def _violation_order(record: Record) -> tuple[object, ...]:
    return case_order(key_of(record)), (found := Violation.of(record)).time, found.rule


def _plain(table: Table, rows: Sequence[Record]) -> dict[str, Any]:
    nullable = _nullable(table)
    return {
        name: _array(pa.array([row[name] for row in rows], kind), nullable=nullable[name])
        for name, kind in arrow_types(table).items()
    }


def _nullable(table: Table) -> Mapping[str, bool]:
    found = {field["name"]: plain_type(field["type"])[1] for field in avro_schema(table)["fields"]}
    return found | ({"revision": True} if table == "cases" else {})  # An open case has none.


def _array(array: Array, *, nullable: bool = False) -> Any:
    """A column of a DataFrame. Its type does not depend on its values, and users may change it."""
    kind = array.type
    if kind == TIME:
        micros = _writable(array.cast(pa.int64()), NO_TIME)  # That is the integer behind NaT.
        return pandas.DatetimeIndex(micros.view("datetime64[us]"), tz="UTC", copy=False).array
    if kind == pa.int64() and nullable:
        return pandas.arrays.IntegerArray(_writable(array, 0), mask(array.is_null()))
    is_empty = array.null_count == len(array)
    if kind == pa.bool_() and nullable and is_empty:
        return pandas.arrays.BooleanArray(np.zeros(len(array), bool), np.ones(len(array), bool))
    if kind == pa.bool_() and nullable:
        return pandas.arrays.BooleanArray(_writable(array, False), mask(array.is_null()))
    if kind in (pa.int64(), pa.float64(), pa.bool_()):
        return _writable(array, np.nan)
    if is_empty:
        array = pa.nulls(len(array), pa.large_string())
    elif pa.types.is_dictionary(kind):
        array = array.dictionary.cast(pa.large_string()).take(array.indices)
    strings: Any = pandas.StringDtype()
    return strings.__from_arrow__(array.cast(pa.large_string()))


def _writable(array: Array, for_null: float) -> Any:
    filled = array.fill_null(for_null) if array.null_count else array
    return filled.to_numpy(zero_copy_only=False, writable=True)

"""Many records of one table as Arrow columns: what a batch makes and writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ..alignment.game import Moves
from ..alignment.moves import Move
from .arrays import (
    Array,
    Numbers,
    arrow,
    bounds_of,
    cuts,
    encode,
    first_rows,
    listed,
    numbers,
    spans,
)
from .event import from_micros
from .event_columns import ATTRIBUTES, column, dicts
from .records import Record, Table, avro_schema, plain_type
from .trace import NO_TIME

T = TypeVar("T")

TIME = pa.timestamp("us", tz="UTC")
_SCALARS = {
    "string": pa.string(),
    "long": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "timestamp-micros": TIME,
    "map": ATTRIBUTES,
}

_AS_OBJECTS = 100_000
"""Records plus moves that are made into Python objects at once."""


@dataclass(frozen=True)
class RecordColumns:
    """Iterating gives the records, in which equal lists of moves may be one object."""

    table: Table
    columns: pa.Table
    """The fields of the table's schema. `moves` has places in the list below."""
    moves: Sequence[Moves]

    def __len__(self) -> int:
        return self.columns.num_rows

    def __iter__(self) -> Iterator[Record]:
        names = self.columns.column_names
        for part in self.parts(_AS_OBJECTS):
            for row in zip(*map(part.values, names), strict=True):
                yield dict(zip(names, row, strict=True))

    def __getitem__(self, name: str) -> Array:
        return column(self.columns, name)

    def values(self, name: str) -> list[Any]:
        """A column in Python."""
        return self.spread(self.move_records()) if name == "moves" else values_of(self[name])

    def move_records(self) -> list[list[Record]]:
        as_dict: Callable[[Move], Record] = cache(Move._asdict)
        return [list(map(as_dict, moves)) for moves in self.moves]

    def spread(self, by_moves: Sequence[T]) -> list[T]:
        """From a value for each item of `moves` to one for each record."""
        return np.fromiter(by_moves, object, len(by_moves))[numbers(self["moves"])].tolist()

    def parts(self, size: int) -> Iterator["RecordColumns"]:
        """Each has about so many records plus moves, however long the alignments are."""
        places = numbers(self["moves"])
        for start, end in cuts(1 + _lengths(self.moves)[places], size):
            yield with_used_moves(self.table, self.columns.slice(start, end - start), self.moves)

    def flat_moves(self) -> tuple[list[Move], Numbers, Numbers]:
        """The distinct moves; those of all records end to end, as places among the distinct ones;
        and how many each record has."""
        every = list(chain.from_iterable(self.moves))
        # By identity, which is quicker than by value: the search and the reader share their moves.
        codes, ids = encode(pa.array(np.fromiter(map(id, every), np.int64, len(every))))
        firsts: list[int] = first_rows(codes, len(ids)).tolist()
        places, lengths = numbers(self["moves"]), _lengths(self.moves)
        rows = spans(bounds_of(lengths)[places], lengths[places])
        return [every[n] for n in firsts], codes[rows], lengths[places]


def with_used_moves(table: Table, columns: pa.Table, moves: Sequence[Moves]) -> RecordColumns:
    """With only those of the moves that the columns refer to."""
    places, used = encode(column(columns, "moves"))
    at = columns.schema.get_field_index("moves")
    columns = columns.set_column(at, "moves", arrow.array(places))
    return RecordColumns(table, columns, list(map(moves.__getitem__, numbers(used).tolist())))


def joined(parts: Sequence[RecordColumns]) -> RecordColumns:
    """The records of one table, one part after the other."""
    if len(parts) == 1:
        return parts[0]
    tables: list[pa.Table] = []
    moves: list[Moves] = []
    types = arrow_types(parts[0].table) | {"moves": pa.int64()}
    for part in parts:
        columns = {name: part[name].cast(kind) for name, kind in types.items()}
        tables.append(arrow.table(columns | {"moves": numbers(part["moves"]) + len(moves)}))
        moves += part.moves
    return RecordColumns(parts[0].table, pa.concat_tables(tables).combine_chunks(), moves)


@cache
def arrow_schema(table: Table) -> pa.Schema:
    """The table as files have it."""
    return pa.schema(_fields(avro_schema(table)))


def arrow_types(table: Table) -> dict[str, pa.DataType]:
    schema = arrow_schema(table)
    return dict(zip(schema.names, schema.types, strict=True))


def _fields(record: dict[str, Any]) -> "list[pa.Field[pa.DataType]]":
    fields: list[pa.Field[pa.DataType]] = []
    for field in record["fields"]:
        name, nullable = plain_type(field["type"])
        if name == "array":
            arrow_type = pa.list_(pa.struct(_fields(field["type"]["items"])))
        else:
            arrow_type = _SCALARS[name]
        fields.append(pa.field(field["name"], arrow_type, nullable))
    return fields


def timestamps(micros: Numbers) -> Array:
    return pa.array(micros, TIME, mask=micros == NO_TIME)


def values_of(array: Array) -> list[Any]:
    if pa.types.is_map(array.type):
        return dicts(array.cast(ATTRIBUTES))
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if array.type != TIME:
        is_text = pa.types.is_string(array.type) or pa.types.is_large_string(array.type)
        return listed(array) if is_text else array.to_pylist()
    # Arrow's own conversion is slow, and its time zone class depends on what is installed.
    codes, distinct = encode(array.cast(pa.int64()))
    times = [None if time is None else from_micros(time) for time in distinct.to_pylist()]
    return [times[code] for code in codes.tolist()]


def _lengths(moves: Sequence[Moves]) -> Numbers:
    return np.fromiter(map(len, moves), np.int64, len(moves))

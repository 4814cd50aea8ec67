"""Many events as an Arrow table: what a batch reads, groups and sorts."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any
from zlib import crc32

import numpy as np
import pyarrow as pa

from .arrays import Array, Numbers, arrow, bounds_of, encode, listed, numbers
from .event import Details, Event, from_micros, with_details
from .trace import NO_OFFSET, NO_TIME, StoredEvent

TEXT = pa.large_string()
NAME = pa.dictionary(pa.int32(), pa.string())
ATTRIBUTES = pa.map_(pa.string(), pa.string())

_FEW_NAMES = 64

_TYPES: dict[str, pa.DataType] = {
    "case_id": NAME,
    "time": pa.int64(),
    "rank": pa.int64(),
    "source": NAME,
    "offset": pa.int64(),
    "activity": NAME,
    "event_id": TEXT,
    "sequence": pa.float64(),
    "attributes": ATTRIBUTES,
    # What a float loses of a whole number beyond 2^53, so that the order stays exact.
    "sequence_rest": pa.int64(),
}
SCHEMA = pa.schema(_TYPES)
"""The case id, then the fields of `StoredEvent`, but for those that few jobs have."""

_RARE: dict[str, pa.DataType] = {"origin": NAME, "row": TEXT}
"""A table has these columns only if it needs them."""


def columns_of(case_ids: Sequence[str], events: Sequence[StoredEvent]) -> pa.Table:
    if not events:
        return SCHEMA.empty_table()
    fields: dict[str, Sequence[Any]] = dict(
        zip(StoredEvent._fields, zip(*events, strict=True), strict=True)
    )
    fields["case_id"] = case_ids
    fields["sequence"], fields["sequence_rest"] = split_sequences(fields["sequence"])
    rare = {name: kind for name, kind in _RARE.items() if any(fields[name])}
    return arrow.table(fields, pa.schema(_TYPES | rare) if rare else SCHEMA)


def split_sequences(sequences: Sequence[float]) -> tuple[list[float], list[int]]:
    nearest = list(map(float, sequences))
    if not any(nearest):
        return nearest, [0] * len(nearest)
    return nearest, [int(exact) - int(near) for exact, near in zip(sequences, nearest, strict=True)]


def as_columns(events: Sequence[Event]) -> pa.Table:
    return columns_of([event.case_id for event in events], list(map(StoredEvent.of, events)))


def stored_events(table: pa.Table) -> list[StoredEvent]:
    return list(map(StoredEvent, *map(_fields(table).__getitem__, StoredEvent._fields)))


def events_of(table: pa.Table) -> list[Event]:
    own = _fields(table)
    times = {time: None if time == NO_TIME else from_micros(time) for time in set(own["time"])}
    own["timestamp"] = list(map(times.__getitem__, own["time"]))
    own["offset"] = [None if offset == NO_OFFSET else offset for offset in own["offset"]]
    events = list(map(Event, *map(own.__getitem__, Event._fields)))
    details = [own[name] for name in Details._fields]
    return list(map(with_details, events, *details)) if any(map(any, details)) else events


def _fields(table: pa.Table) -> dict[str, list[Any]]:
    own: dict[str, list[Any]] = dict.fromkeys(_RARE, [None] * table.num_rows)
    own |= {name: _values(column(table, name)) for name in table.column_names}
    if any(own["sequence_rest"]):
        pairs = zip(own["sequence"], own["sequence_rest"], strict=True)
        own["sequence"] = [int(near) + rest if rest else near for near, rest in pairs]
    return own


def case_checksums(table: pa.Table) -> Numbers:
    """The CRC-32 of each event's case id. Unlike `hash`, it is the same in every process."""
    codes, case_ids = encode(column(table, "case_id"))
    encoded = listed(case_ids.cast(pa.binary()))
    return np.fromiter(map(crc32, encoded), np.int64, len(encoded))[codes]


def concatenated(tables: Iterable[pa.Table]) -> pa.Table:
    """One table, with each column in one piece."""
    filled = [table for table in tables if table.num_rows] or [SCHEMA.empty_table()]
    return pa.concat_tables(filled, promote_options="default").combine_chunks()


def compacted(table: pa.Table) -> pa.Table:
    """Some rows of a larger table, without the many names that only its other rows may have."""
    for place, name in enumerate(table.column_names):
        array = column(table, name)
        if array.type == NAME and len(array.dictionary) > _FEW_NAMES:
            table = table.set_column(place, name, names(*encode(array)))
    return table


def column(table: pa.Table, name: str) -> Array:
    chunks: Any = table.column(name)
    return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()


def names(codes: Any, texts: Array) -> Array:
    """A column of the type NAME, from an array or a list of texts."""
    values = arrow.array(texts, pa.string()) if isinstance(texts, list) else texts.cast(pa.string())
    return arrow.DictionaryArray.from_arrays(np.asarray(codes, np.int32), values)


def maps_of(sizes: Numbers, keys: Array, items: Array) -> Array:
    """A column of the type ATTRIBUTES, whose rows have so many entries. With none, one is null."""
    bounds = pa.array(bounds_of(sizes), pa.int32(), mask=np.append(sizes == 0, False))
    return arrow.MapArray.from_arrays(bounds, keys, items, ATTRIBUTES)


def dicts(maps: Array) -> list[dict[str, str] | None]:
    """A column of the type ATTRIBUTES, in Python."""
    if maps.null_count == len(maps):
        return [None] * len(maps)
    bounds: list[int] = numbers(maps.offsets).tolist()
    first, size = bounds[0], bounds[-1] - bounds[0]
    keys, items = (listed(part.slice(first, size)) for part in (maps.keys, maps.items))
    ranges = (slice(a - first, b - first) for a, b in pairwise(bounds))
    found = [dict(zip(keys[own], items[own], strict=True)) for own in ranges]
    return [
        each if valid else None for each, valid in zip(found, listed(maps.is_valid()), strict=True)
    ]


def _values(array: Array) -> list[Any]:
    if array.type == NAME:
        codes, texts = encode(array)
        return texts.to_numpy(zero_copy_only=False)[codes].tolist()
    return dicts(array) if array.type == ATTRIBUTES else listed(array)

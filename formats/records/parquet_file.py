"""Records as Parquet."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ...schemas.event import from_micros
from ...schemas.records import Record, Table, avro_schema, plain_type

_GROUP_SIZE = 100_000
"""Records plus moves and attributes in a row group, which is held in memory until it is full."""

_TIME = pa.timestamp("us", tz="UTC")
_SCALARS = {
    "string": pa.string(),
    "long": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "timestamp-micros": _TIME,
    "map": pa.map_(pa.string(), pa.string()),
}


class Writer:
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._schema = pa.schema(_fields(avro_schema(table)))
        self._writer = pq.ParquetWriter(stream, self._schema, compression="zstd")
        self._held: list[Record] = []
        self._size = 0

    def write(self, record: Record) -> None:
        self._held.append(record)
        self._size += 1 + len(record.get("moves", ())) + len(record.get("attributes") or ())
        if self._size >= _GROUP_SIZE:
            self._write_group()

    def finish(self) -> None:
        self._write_group()
        self._writer.close()

    def _write_group(self) -> None:
        if self._held:
            self._writer.write_table(pa.Table.from_pylist(self._held, self._schema))
        self._held, self._size = [], 0


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    file: Any = pq.ParquetFile(stream)  # The types of its columns are known only as it is read.
    for batch in file.iter_batches(batch_size=4096, use_threads=False):
        names = batch.schema.names
        for row in zip(*map(_values, batch.columns), strict=True):
            yield dict(zip(names, row, strict=True))


def _values(column: Any) -> list[object]:
    if pa.types.is_map(column.type):
        return [None if pairs is None else dict(pairs) for pairs in column.to_pylist()]
    if column.type != _TIME:
        return column.to_pylist()
    # Arrow's own conversion is slow, and its time zone class depends on what is installed.
    return [None if t is None else from_micros(t) for t in column.cast(pa.int64()).to_pylist()]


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

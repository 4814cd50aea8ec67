"""Records as Parquet."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...schemas.arrays import Array, arrow, bounds_of, encode, first_rows, numbers
from ...schemas.record_columns import RecordColumns, arrow_schema, values_of
from ...schemas.records import Record, Table
from .files import RecordWriter

_GROUP_SIZE = 100_000
"""Single records plus their moves and attributes that are held until they make a row group."""

_COLUMNS_SIZE = 500_000
"""Records plus moves that are taken from columns at a time."""

_GROUP_BYTES = 1 << 24
"""Bytes of columns that are held until they make a row group. Many small groups are slow."""


class Writer(RecordWriter):
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._schema = arrow_schema(table)
        self._writer = pq.ParquetWriter(stream, self._schema, compression="zstd")
        self._held: list[Record] = []
        self._size = self._bytes = 0
        self._tables: list[pa.Table] = []
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def write(self, record: Record) -> None:
        self._held.append(record)
        self._size += 1 + len(record.get("moves", ())) + len(record.get("attributes") or ())
        if self._size >= _GROUP_SIZE:
            self._write_group()

    def write_columns(self, records: RecordColumns) -> None:
        for part in records.parts(_COLUMNS_SIZE):
            arrays = [
                _moves(part, kind) if name == "moves" else part[name].cast(kind)
                for name, kind in zip(self._schema.names, self._schema.types, strict=True)
            ]
            self._tables.append(pa.Table.from_arrays(arrays, schema=self._schema))
            self._bytes += self._tables[-1].nbytes
            if self._bytes >= _GROUP_BYTES:
                self._write_group()

    def finish(self) -> None:
        self._write_group()
        self._wait()
        self._thread.shutdown()
        self._writer.close()

    def abandon(self) -> None:
        self._thread.shutdown()
        with suppress(Exception):  # Else it would try again when it is collected.
            self._writer.close()
        self._writer.is_open = False

    def _wait(self) -> None:
        if self._writing:
            self._writing.result()

    def _write_group(self) -> None:
        if self._held:
            self._tables.append(pa.Table.from_pylist(self._held, self._schema))
        self._wait()
        if self._tables:  # Arrow encodes a row group on another core, while the next is made.
            group = pa.concat_tables(self._tables)
            self._writing = self._thread.submit(self._writer.write_table, group)
        self._held, self._tables, self._size, self._bytes = [], [], 0, 0


def _moves(records: RecordColumns, kind: Any) -> Array:
    distinct, codes, lengths = records.flat_moves()
    moves = arrow.array(distinct, kind.value_type).take(codes)
    return arrow.ListArray.from_arrays(pa.array(bounds_of(lengths), pa.int32()), moves, kind)


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    file: Any = pq.ParquetFile(stream)  # The types of its columns are known only as it is read.
    for batch in file.iter_batches(batch_size=4096, use_threads=False):
        names = batch.schema.names
        for row in zip(*map(_values, batch.columns), strict=True):
            yield dict(zip(names, row, strict=True))


def _values(column: Array) -> list[Any]:
    kind = column.type
    if not pa.types.is_list(kind):
        return values_of(column)
    moves = column.flatten()
    if column.null_count or moves.null_count or not pa.types.is_struct(kind.value_type):
        return column.to_pylist()
    # There are few distinct moves, and Arrow is slow at making a dict.
    codes = np.zeros(len(moves), np.int64)
    for field in moves.flatten():
        own, distinct = encode(field)
        codes = codes * len(distinct) + own
    codes, distinct = encode(pa.array(codes))
    some = moves.take(first_rows(codes, len(distinct))).to_pylist()
    every: list[Record] = np.fromiter(some, object, len(some))[codes].tolist()
    bounds: list[int] = bounds_of(numbers(column.value_lengths())).tolist()
    return [every[start:end] for start, end in pairwise(bounds)]

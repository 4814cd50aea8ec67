"""Records of many days as one Parquet file for each day, in bounded memory.

DuckDB's own partitioned `COPY` runs out of memory on a large batch.
"""

import os
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ...schemas.arrays import compute

_HELD_BYTES = 64 << 20
_GROUP_BYTES = 32 << 20
_PACKED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Written(NamedTuple):
    rows: int
    earliest: datetime
    latest: datetime
    """Of `written_at`."""


def by_day(batches: Iterable[Any], scratch: str) -> dict[date, str]:
    """Sort records with a column `day` into files in `scratch`, for `write_day`."""
    paths: dict[date, str] = {}
    for table in _gathered(batches, _HELD_BYTES):
        ordered, start = table.sort_by("day"), 0
        for counted in compute.value_counts(ordered["day"]).to_pylist():
            day, part = counted["values"], ordered.slice(start, counted["counts"]).drop(["day"])
            start += len(part)
            path = paths.setdefault(day, os.path.join(scratch, f"{day}.arrows"))
            with (
                open(path, "ab") as file,
                pa.ipc.new_stream(file, part.schema, options=_PACKED) as to,
            ):
                to.write_table(part)
    return paths


def write_day(path: str, target: BinaryIO) -> Written:
    rows, times, writer = 0, list[datetime](), None
    for table in _gathered(_batches_in(path), _GROUP_BYTES):
        writer = writer or pq.ParquetWriter(
            target, table.schema, compression="zstd", store_schema=False
        )
        writer.write_table(table)
        rows += len(table)
        times += compute.min_max(table["written_at"]).as_py().values()
    assert writer
    writer.close()
    return Written(rows, min(times), max(times))


def _batches_in(path: str) -> Iterator[Any]:
    with pa.OSFile(path, "rb") as file:
        while file.tell() < file.size():
            yield from pa.ipc.open_stream(file)


def _gathered(batches: Iterable[Any], size: int) -> Iterator[Any]:
    """As tables of about so many bytes."""
    held, total = list[Any](), 0
    for batch in batches:
        held.append(batch)
        total += batch.nbytes
        if total >= size:
            table, held, total = pa.Table.from_batches(held), [], 0
            yield table
    if held:
        yield pa.Table.from_batches(held)

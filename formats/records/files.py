"""Records as files: JSON Lines, Avro, Parquet and CSV, each derived from the table's schema.

Every format gives back the records that were written. No function closes its stream.
"""

import re
import uuid
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO, Protocol

import orjson

from ...schemas.event import to_micros
from ...schemas.records import Record, Table, avro_schema, optional_fields, plain_type

if TYPE_CHECKING:
    from ...schemas.record_columns import RecordColumns

FORMATS = ("jsonl", "avro", "parquet", "csv")
"""The formats, by their file extensions."""

DELTA = "delta"
"""Not a format of single files: see services/delta/."""

PART_NAME = re.compile(rf"part-\d{{8}}T\d{{12}}Z-[0-9a-f]{{8}}\.({'|'.join(FORMATS)})")


def part_name(format: str) -> str:
    # A replay may cut files differently, so it must never reuse a name: that could lose rows.
    return f"part-{datetime.now(UTC):%Y%m%dT%H%M%S%f}Z-{uuid.uuid4().hex[:8]}.{format}"


def time_in_name(name: str) -> int:
    """When the file with this part's name was written, in microseconds since 1970."""
    return to_micros(datetime.strptime(name.split("-")[1], "%Y%m%dT%H%M%S%f%z"))


class RecordWriter(Protocol):
    def write(self, record: Record) -> None: ...

    def write_columns(self, records: "RecordColumns") -> None:
        for record in records:
            self.write(record)

    def finish(self) -> None:
        """Write what is held back, and the file's footer if it has one."""

    def abandon(self) -> None:
        """Stop using the stream, whose content will be discarded."""


def open_writer(stream: BinaryIO, table: Table, format: str) -> RecordWriter:
    return _module(format).Writer(stream, table)


def write_records(stream: BinaryIO, table: Table, format: str, records: Iterable[Record]) -> None:
    writer = open_writer(stream, table, format)
    try:
        for record in records:
            writer.write(record)
    except BaseException:
        writer.abandon()
        raise
    writer.finish()


def read_records(stream: BinaryIO, table: Table, format: str) -> Iterator[dict[str, Any]]:
    """Records from before a field was added have null there."""
    records = _module(format).read(stream, table)
    return (_filled(table, record) for record in records)


def encode_record(table: Table, record: Record) -> bytes:
    """The record as one line of JSON, without the line end. Times are RFC 3339."""
    return orjson.dumps(_filled(table, record), dict, orjson.OPT_UTC_Z)


def decode_record(table: Table, data: bytes) -> dict[str, Any]:
    record: dict[str, Any] = orjson.loads(data)
    for name in _time_fields(table):
        if record[name] is not None:
            record[name] = datetime.fromisoformat(record[name])
    return _filled(table, record)


def _filled(table: Table, record: Any) -> Any:
    optional = optional_fields(table)
    for name in optional:
        if name not in record:
            return {**record, **{name: record.get(name) for name in optional}}
    return record


@cache
def _time_fields(table: Table) -> list[str]:
    fields = avro_schema(table)["fields"]
    return [f["name"] for f in fields if plain_type(f["type"])[0] == "timestamp-micros"]


def _module(format: str) -> Any:
    if format not in FORMATS:
        raise ValueError(f"{format!r} is not one of {', '.join(FORMATS)}")
    # Loaded on demand, since pyarrow alone takes longer than a small job's writing.
    return import_module(f".{format}_file", __package__)

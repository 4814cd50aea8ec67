"""Records as JSON Lines."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

from ...schemas.records import Record, Table
from .files import RecordWriter, decode_record, encode_record

if TYPE_CHECKING:
    from ...schemas.record_columns import RecordColumns


class Writer(RecordWriter):
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._stream = stream
        self._table: Table = table

    def write(self, record: Record) -> None:
        self._stream.write(encode_record(self._table, record) + b"\n")

    def write_columns(self, records: "RecordColumns") -> None:
        from .json_columns import json_lines

        for lines in json_lines(records):
            self._stream.write(lines.to_pybytes())


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    lines = (line for line in stream if not line.isspace())
    return (decode_record(table, line) for line in lines)

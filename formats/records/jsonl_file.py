"""Records as JSON Lines."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from ...schemas.records import Record, Table
from .files import decode_record, encode_record


class Writer:
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._stream = stream
        self._table: Table = table

    def write(self, record: Record) -> None:
        self._stream.write(encode_record(self._table, record) + b"\n")

    def finish(self) -> None:
        """Nothing is held back."""


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    return (decode_record(table, line) for line in stream if not line.isspace())

"""Records as an Avro container file."""

from collections.abc import Iterator
from typing import Any, BinaryIO, cast

import fastavro
import fastavro.write

from ...schemas.records import Record, Table, avro_schema
from .files import RecordWriter


class Writer(RecordWriter):
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._writer: Any = fastavro.write.Writer(
            stream, avro_schema(table), codec="deflate", sync_interval=256 * 1024
        )

    def write(self, record: Record) -> None:
        self._writer.write(record)

    def finish(self) -> None:
        self._writer.flush()


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    return cast(Iterator[dict[str, Any]], fastavro.reader(stream))

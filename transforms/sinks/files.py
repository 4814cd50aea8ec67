# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportIncompatibleMethodOverride=false
# pyright: reportUnknownArgumentType=false
"""The file sink. A file appears under its name only when it is whole.

Beam's own file sinks will not do: on a stream they drop late rows, and in batch they fail on
Flink 2.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from ...formats.records.files import (
    RecordWriter,
    decode_record,
    encode_record,
    open_writer,
    part_name,
    write_records,
)
from ...schemas.records import Record, Table
from .. import storage
from ..progress import PROGRESS

ROLL_BYTES = 32 << 20
"""The JSON that a stream's table gathers before it is written, however young it is."""

_CHUNK_BYTES = 256 << 10


class WriteFiles(beam.PTransform[Any, Any]):
    """Writes `{table: PCollection}` to `folder/table/`.

    Without `roll_every`, each bundle makes one file. With it, records wait in Beam state, where
    checkpoints keep them safe, until they are that old or fill a file.
    """

    def __init__(self, folder: str, format: str, roll_every: timedelta | None = None) -> None:
        super().__init__()
        self._folder = folder
        self._format = format
        self._roll_every = roll_every

    def expand(self, tables: Mapping[Table, Any]) -> dict[Table, Any]:
        return {table: self._write(table, records) for table, records in tables.items()}

    def _write(self, table: Table, records: Any) -> Any:
        folder = storage.join(self._folder, table)
        if self._roll_every is None:
            return records | f"Write {table}" >> beam.ParDo(_PerBundle(folder, table, self._format))
        roll = _Roll(folder, table, self._format, self._roll_every.total_seconds())
        return (
            records
            | f"Pack {table}" >> beam.ParDo(_Pack(table)).with_output_types(tuple[str, bytes])
            | f"Roll {table}" >> beam.ParDo(roll)
        )


class _PerBundle(beam.DoFn):
    def __init__(self, folder: str, table: Table, format: str) -> None:
        self._folder = folder
        self._table: Table = table
        self._format = format
        self._file = ExitStack()
        self._writer: RecordWriter | None = None

    def start_bundle(self) -> None:
        self.teardown()

    def process(self, record: Any) -> None:
        if self._writer is None:
            whole = storage.create_whole(storage.join(self._folder, part_name(self._format)))
            self._writer = open_writer(self._file.enter_context(whole), self._table, self._format)
        self._writer.write(record)
        PROGRESS[self._table] += 1

    def finish_bundle(self) -> None:
        if self._writer is not None:
            self._writer.finish()
            self._writer = None
            self._file.close()

    def teardown(self) -> None:
        """Discard the file of a bundle that failed."""
        self._writer = None
        self._file.__exit__(InterruptedError, InterruptedError(), None)


class _Pack(beam.DoFn):
    """Joins a bundle's records as JSON Lines, so that state is touched once and not per record."""

    def __init__(self, table: Table) -> None:
        self._table: Table = table

    def start_bundle(self) -> None:
        self._lines = bytearray()

    def process(self, record: Any, timestamp: Any = beam.DoFn.TimestampParam) -> list[Any] | None:
        self._lines += encode_record(self._table, record) + b"\n"
        self._timestamp = timestamp
        return [self._take()] if len(self._lines) >= _CHUNK_BYTES else None

    def finish_bundle(self) -> Iterator[Any]:
        if self._lines:
            yield GlobalWindows.windowed_value(self._take(), self._timestamp)

    def _take(self) -> tuple[str, bytes]:
        lines, self._lines = bytes(self._lines), bytearray()
        return self._table, lines


class _Roll(beam.DoFn):
    # The names are in savepoints, and carry the version of what they hold.
    LINES = BagStateSpec("lines_v1", BytesCoder())
    SIZE = ReadModifyWriteStateSpec("size_v1", VarIntCoder())
    AGE = TimerSpec("age", TimeDomain.REAL_TIME)
    END = TimerSpec("end", TimeDomain.WATERMARK)
    _LINES = beam.DoFn.StateParam(LINES)
    _SIZE = beam.DoFn.StateParam(SIZE)
    _AGE = beam.DoFn.TimerParam(AGE)
    _END = beam.DoFn.TimerParam(END)

    def __init__(self, folder: str, table: Table, format: str, seconds: float) -> None:
        self._folder = folder
        self._table: Table = table
        self._format = format
        self._seconds = seconds

    def process(
        self,
        chunk: tuple[str, bytes],
        lines: Any = _LINES,
        size: Any = _SIZE,
        age: Any = _AGE,
        end: Any = _END,
    ) -> None:
        held = size.read() or 0
        if not held:
            age.set(Timestamp.now() + self._seconds)
            end.set(GlobalWindow().max_timestamp())
        lines.add(chunk[1])
        size.write(held + len(chunk[1]))
        if held + len(chunk[1]) >= ROLL_BYTES:
            self._roll(lines, size)

    @on_timer(AGE)
    def on_age(self, lines: Any = _LINES, size: Any = _SIZE) -> None:
        self._roll(lines, size)

    @on_timer(END)
    def on_end(self, lines: Any = _LINES, size: Any = _SIZE) -> None:
        self._roll(lines, size)

    def _roll(self, lines: Any, size: Any) -> None:
        if not size.read():
            return
        with storage.create_whole(storage.join(self._folder, part_name(self._format))) as stream:
            if self._format == "jsonl":
                for chunk in lines.read():
                    stream.write(chunk)
            else:
                write_records(stream, self._table, self._format, self._records(lines.read()))
        lines.clear()
        size.clear()

    def _records(self, chunks: Iterable[bytes]) -> Iterator[Record]:
        return (decode_record(self._table, line) for chunk in chunks for line in chunk.splitlines())

"""The file sink. A file appears under its name only when it is whole.

Beam's own file sinks are not used: on a stream they drop late rows, and in batch they fail on
Flink 2.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta
from itertools import cycle

import apache_beam as beam
import zstandard
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import PCollection
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import BagRuntimeState as Bag
from apache_beam.transforms.userstate import (
    BagStateSpec,
    BaseTimer,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.userstate import ReadModifyWriteRuntimeState as Value
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.typehints.decorators import no_annotations
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ...formats.records.files import DELTA, RecordWriter, open_writer, part_name
from ...schemas.metrics import FILE, NAMESPACE
from ...schemas.record_columns import RecordColumns
from ...schemas.records import Table
from ...services import storage
from ...services.delta.upkeep import Keep
from ...services.progress import PROGRESS
from ..coders import Records, Tables
from ..placement import Placement
from .targets import DeltaTarget, FileTarget

ROLL_BYTES = 32 << 20
"""A stream writes a table's file early once it has gathered this many bytes of JSON."""

_CHUNK_BYTES = 1 << 20
_KEY = beam.DoFn.KeyParam


class WriteFiles(beam.PTransform[Tables, object]):
    """Writes `{table: PCollection of Records}` to `folder/table/`.

    Without `roll_every`, each bundle makes one file. With it, records wait in Beam state, where
    checkpoints keep them safe, until they are that old or fill a file. Each task of the
    runner writes files of its own. Only such a stream can write to Delta tables, which must exist.
    """

    def __init__(
        self,
        folder: str,
        format: str,
        roll_every: timedelta | None = None,
        keep: Keep | None = None,
    ) -> None:
        super().__init__()
        self._keep = keep
        self._folder = folder
        self._format = format
        self._roll_every = roll_every

    @no_annotations
    def expand(self, tables: Tables) -> object:
        return {table: self._write(table, records, [*tables]) for table, records in tables.items()}

    def _write(
        self, table: Table, records: PCollection[Records], tables: list[Table]
    ) -> PCollection[object]:
        folder = storage.join(self._folder, table)
        if self._roll_every is None:
            return records | f"Write {table}" >> beam.ParDo(_PerBundle(folder, table, self._format))
        placement = Placement.of(records.pipeline)
        tasks = range(placement.tasks)
        keys = [placement.key(table.encode(), task, len(tasks)).decode() for task in tasks]
        target = (
            DeltaTarget(self._folder, table, keys[0], tables, self._keep)
            if self._format == DELTA
            else FileTarget(folder, table, self._format, keys)
        )
        roll = _Roll(target, self._roll_every.total_seconds())
        return (
            records
            | f"Pack {table}" >> beam.ParDo(_Pack(keys)).with_output_types(tuple[str, bytes])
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

    @no_annotations
    def process(self, records: Records | RecordColumns) -> None:
        if self._writer is None:
            self._name, self._count = part_name(self._format), 0
            whole = storage.create_whole(storage.join(self._folder, self._name))
            self._writer = open_writer(self._file.enter_context(whole), self._table, self._format)
        if isinstance(records, RecordColumns):
            self._writer.write_columns(records)
        else:
            for record in records:
                self._writer.write(record)
        self._count += len(records)
        PROGRESS[self._table] += len(records)

    def finish_bundle(self) -> None:
        if self._writer is not None:
            self._writer.finish()
            self._writer = None
            self._file.close()
            # Metrics come only from the attempt that succeeded, so they say which files count.
            Metrics.counter(NAMESPACE, f"{FILE}{self._table}/{self._name}").inc(self._count)

    def teardown(self) -> None:
        """Discard the file of a bundle that failed."""
        if self._writer is not None:
            self._writer.abandon()
        self._writer = None
        self._file.__exit__(InterruptedError, InterruptedError(), None)


class _Pack(beam.DoFn):
    """Joins a bundle's records as JSON Lines, so that state is touched once and not per record."""

    def __init__(self, keys: list[str]) -> None:
        self._all_keys = keys

    def setup(self) -> None:
        self._keys = cycle(self._all_keys)

    def start_bundle(self) -> None:
        self._lines = bytearray()

    def process(
        self, records: Records, now: Timestamp = beam.DoFn.TimestampParam
    ) -> list[tuple[str, bytes]] | None:
        self._lines += records.lines()
        self._timestamp = now
        return [self._take()] if len(self._lines) >= _CHUNK_BYTES else None

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._lines:
            yield GlobalWindows.windowed_value(self._take(), self._timestamp)

    def _take(self) -> tuple[str, bytes]:
        lines, self._lines = self._lines, bytearray()
        return next(self._keys), zstandard.compress(lines, 1)


class _Roll(beam.DoFn):
    # The names are in savepoints. A chunk is JSON Lines: plain in version 1, and now compressed.
    LINES = BagStateSpec("lines_v1", BytesCoder())
    SIZE = ReadModifyWriteStateSpec("size_v1", VarIntCoder())
    AGE = TimerSpec("age", TimeDomain.REAL_TIME)
    END = TimerSpec("end", TimeDomain.WATERMARK)
    _LINES = beam.DoFn.StateParam(LINES)
    _SIZE = beam.DoFn.StateParam(SIZE)
    _AGE = beam.DoFn.TimerParam(AGE)
    _END = beam.DoFn.TimerParam(END)

    def __init__(self, target: DeltaTarget | FileTarget, seconds: float) -> None:
        self._target = target
        self._seconds = seconds

    def process(
        self,
        chunk: tuple[str, bytes],
        lines: Bag = _LINES,
        size: Value = _SIZE,
        age: BaseTimer = _AGE,
        end: BaseTimer = _END,
    ) -> None:
        held = size.read() or 0
        total = held + zstandard.frame_content_size(chunk[1])
        if not held:
            end.set(GlobalWindow().max_timestamp())
        # Only a timer writes a file, so that a local job can take a checkpoint just before.
        if held < ROLL_BYTES <= total:
            age.set(Timestamp.now())
        elif not held:
            age.set(Timestamp.now() + self._seconds)
        lines.add(chunk[1])
        size.write(total)

    @on_timer(AGE)
    def on_age(self, key: str = _KEY, lines: Bag = _LINES, size: Value = _SIZE) -> None:
        self._roll(key, lines, size)

    @on_timer(END)
    def on_end(
        self, key: str = _KEY, lines: Bag = _LINES, size: Value = _SIZE, age: BaseTimer = _AGE
    ) -> None:
        self._roll(key, lines, size)
        self._target.end()
        age.clear()  # Flink would not end the job before it has fired.

    def _roll(self, key: str, lines: Bag, size: Value) -> None:
        if size.read():
            self._target.write(key, list(lines.read()))
            lines.clear()
            size.clear()

"""Coders for what passes between the job's steps. Beam would pickle all of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeAlias

import orjson
import pyarrow as pa
import zstandard
from apache_beam import coders
from apache_beam.pvalue import PCollection
from apache_beam.typehints import typehints

from ..alignment.moves import Move
from ..formats.records.files import decode_record, encode_record
from ..schemas.batch import Batch
from ..schemas.event import Event, from_micros, to_micros, with_details
from ..schemas.news import News, Present
from ..schemas.record_columns import RecordColumns
from ..schemas.records import ALL_TABLES, Record, RejectedRecord, Table
from ..schemas.trace import NO_OFFSET, NO_TIME, StoredEvent

__all__ = ["AnyTables", "Batch", "EventColumns", "RecordType", "Records", "Tables"]


class Records(list[Record]):
    """Records of one table, as one element."""

    __slots__ = ("table",)

    def __init__(self, table: Table, records: Iterable[Record] = ()) -> None:
        super().__init__(records)
        self.table: Table = table

    def lines(self) -> bytes:
        """The records as JSON Lines."""
        return b"".join([encode_record(self.table, record) + b"\n" for record in self])


@dataclass(frozen=True)
class EventColumns:
    """What a batch's source hands on. `events` has the schema of `schemas/event_columns.py`."""

    events: pa.Table
    rejected: Sequence[RejectedRecord] = ()
    counts: Mapping[str, int] = field(default_factory=dict[str, int])
    """What the source adds to the job's counters."""


Tables: TypeAlias = Mapping[Table, PCollection[Records]]
"""What the job gives to each sink. A batch has `RecordColumns` for alignments and cases."""

AnyTables: TypeAlias = Mapping[Table, PCollection[Record | list[Record]]]
"""What a sink takes that users can also apply to the single records of `AlignCases`."""


class RecordType(typehints.DictHint.DictConstraint):
    """A type hint that means `dict[str, Any]`, and selects `RecordCoder`."""

    def __init__(self) -> None:
        super().__init__(str, typehints.Any)


class RecordsCoder(coders.Coder):
    def encode(self, value: Records) -> bytes:
        return b"%b\n%b" % (value.table.encode(), value.lines())

    def decode(self, encoded: bytes) -> Records:
        name, *lines = encoded.splitlines()
        table = ALL_TABLES[ALL_TABLES.index(name.decode())]
        return Records(table, [decode_record(table, line) for line in lines])

    def estimate_size(self, value: Records) -> int:
        """For Beam's metrics, which would otherwise encode elements that never leave the worker."""
        return 400 * len(value)

    def to_type_hint(self) -> type[Records]:
        return Records


class RecordCoder(coders.Coder):
    """One record in a user's pipeline, which may have added fields of any type to it."""

    def __init__(self) -> None:
        self._plain = coders.FastPrimitivesCoder()

    def encode(self, value: dict[str, Any]) -> bytes:
        times = {
            name: to_micros(field)
            for name, field in value.items()
            if type(field) is datetime and field.tzinfo is UTC
        }
        return self._plain.encode((value | times, list(times)))

    def decode(self, encoded: bytes) -> dict[str, Any]:
        record, times = self._plain.decode(encoded)
        return record | {name: from_micros(record[name]) for name in times}

    def to_type_hint(self) -> RecordType:
        return RecordType()


class BatchCoder(coders.Coder):
    def encode(self, value: Batch) -> bytes:
        steps = [
            (stamp, [(event.case_id, StoredEvent.of(event).packed()) for event in events])
            for stamp, events in value.steps
        ]
        rest = value.rejected, dict(value.counts), value.shares, value.reached
        return orjson.dumps((steps, *rest, *([[*value.present]] if value.present else [])))

    def decode(self, encoded: bytes) -> Batch:
        steps, *rest = orjson.loads(encoded)
        events = [(stamp, [_event(*row) for row in rows]) for stamp, rows in steps]
        return Batch(events, *rest[:4], present=Present(*rest[4]) if rest[4:] else None)

    def estimate_size(self, value: Batch) -> int:
        return 100 * sum([len(events) for _, events in value.steps])

    def to_type_hint(self) -> type[Batch]:
        return Batch


def _event(case_id: str, row: list[Any]) -> Event:
    micros, rank, source, offset, activity, event_id, *details = row
    time = None if micros == NO_TIME else from_micros(micros)
    offset = None if offset == NO_OFFSET else offset
    event = Event(case_id, activity, time, event_id, source, offset, rank)
    return with_details(event, *details) if details else event


class EventColumnsCoder(coders.Coder):
    def encode(self, value: EventColumns) -> bytes:
        return orjson.dumps((value.rejected, dict(value.counts))) + b"\n" + to_ipc(value.events)

    def decode(self, encoded: bytes) -> EventColumns:
        rest, _, events = encoded.partition(b"\n")
        return EventColumns(from_ipc(events), *orjson.loads(rest))

    def estimate_size(self, value: EventColumns) -> int:
        return value.events.nbytes

    def to_type_hint(self) -> type[EventColumns]:
        return EventColumns


class RecordColumnsCoder(coders.Coder):
    def encode(self, value: RecordColumns) -> bytes:
        return orjson.dumps((value.table, value.moves), tuple) + b"\n" + to_ipc(value.columns)

    def decode(self, encoded: bytes) -> RecordColumns:
        rest, _, columns = encoded.partition(b"\n")
        (table, sequences), as_move = orjson.loads(rest), cache(Move)
        moves = [tuple([as_move(*move) for move in moves]) for moves in sequences]
        return RecordColumns(table, from_ipc(columns), moves)

    def estimate_size(self, value: RecordColumns) -> int:
        return value.columns.nbytes

    def to_type_hint(self) -> type[RecordColumns]:
        return RecordColumns


def encode_news(news: Iterable[News]) -> bytes:
    """A line for each: its other fields, a tab and its record. Held news is stored so."""
    return b"\n".join(
        b"%b\t%b" % (orjson.dumps((table, *rest)), encode_record(table, record))
        for table, record, *rest in news
    )


def decode_news(lines: bytes) -> list[News]:
    parts = (line.partition(b"\t") for line in lines.split(b"\n"))
    fields = ((orjson.loads(head), record) for head, _, record in parts)
    return [News(table, decode_record(table, record), *rest) for (table, *rest), record in fields]


def to_ipc(table: pa.Table) -> bytes:
    """The table as a stream of Arrow's, compressed."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return zstandard.compress(memoryview(sink.getvalue()), 1)


def from_ipc(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(zstandard.decompress(data)).read_all()


coders.registry.register_coder(Records, RecordsCoder)
coders.registry.register_coder(RecordType, RecordCoder)
coders.registry.register_coder(Batch, BatchCoder)
coders.registry.register_coder(EventColumns, EventColumnsCoder)
coders.registry.register_coder(RecordColumns, RecordColumnsCoder)

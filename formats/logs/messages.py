"""One event from one message of a stream."""

import io
from collections.abc import Callable, Sequence
from datetime import datetime
from importlib import import_module
from typing import Any

from ...alignment.errors import InputError
from ...schemas.event import Event, reject
from ...schemas.records import RejectedRecord
from ..limits import MAX_LINE
from .columns import choose
from .objects import Object, field_names, object_picker, parse_object
from .options import LogOptions
from .rows import UNTIMED, EventMaker, stage_of
from .times import Times
from .values import is_blank

_HEADER = 5
"""Confluent's framing: a zero byte, then the schema's id in four."""


class MessageDecoder:
    """Decodes JSON values, and Avro ones if given their schema. Each message stands alone, so
    that what it means cannot depend on which others a worker has seen."""

    def __init__(self, options: LogOptions, avro_schema: dict[str, Any] | None = None) -> None:
        self._options = options
        self._given_schema = avro_schema
        self._schema = None if avro_schema is None else _parse_schema(avro_schema)
        self._maker = EventMaker(options, Times(options.time_format, options.timezone), True)
        self._layouts: dict[tuple[str, ...], tuple[Callable[[Object], Sequence[Any]], bool]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return MessageDecoder, (self._options, self._given_schema)

    def decode(
        self, value: bytes | None, source: str, offset: int | None, sent_at: datetime | None = None
    ) -> Event | RejectedRecord | None:
        """Never raises. None stands for an event that `--lifecycle` leaves out."""
        found: Object | str = ""
        try:
            if not value:
                raise ValueError("the message has no value")
            if len(value) > MAX_LINE:
                raise ValueError(f"the message is longer than the limit of {MAX_LINE:,} bytes")
            found = self._object(value)
            if isinstance(found, str):
                raise ValueError(found)
            return self._maker.make(self._values(found, sent_at), source, offset, 0)
        except ValueError as error:
            avro = self._schema is not None and not isinstance(found, str)
            raw = str(found) if avro else (value or b"").decode(errors="backslashreplace")
            return reject(source, offset, raw.replace("\0", "\\x00"), str(error))

    def _values(self, found: Object, sent_at: datetime | None) -> list[Any]:
        names = tuple(field_names(found))
        if names not in self._layouts:
            if len(self._layouts) > 100:
                self._layouts.clear()
            columns = choose(names, self._options)
            self._layouts[names] = object_picker(columns), bool(columns.time)
        pick, timed = self._layouts[names]
        values = list(pick(found))
        if not timed:
            values[2] = sent_at or UNTIMED
        # A field that is only called an event id may be shared by an activity's start and end.
        stage = stage_of(values[3])
        if (
            self._options.event_id_column is None
            and stage != "complete"
            and not is_blank(values[4])
        ):
            values[4] = f"{values[4]}+{stage}"
        return values

    def _object(self, value: bytes) -> Object | str:
        # A bare Avro record may begin with a zero too, so both readings are tried.
        bodies = [value[_HEADER:], value] if value[0] == 0 and len(value) > _HEADER else [value]
        for body in bodies if self._schema is not None else ():
            if (record := self._avro(body)) is not None:
                return record
        found = parse_object(bodies[0])
        if isinstance(found, str) and not bodies[0].lstrip().startswith((b"{", b"[")):
            if self._schema is not None:
                return "it is neither JSON nor a record of the given Avro schema"
            return f"{found}; an Avro value needs its schema"
        return found

    def _avro(self, body: bytes) -> Object | None:
        fastavro: Any = import_module("fastavro")
        stream = io.BytesIO(body)
        try:
            record: Any = fastavro.schemaless_reader(stream, self._schema, None)
        except Exception:  # What fastavro raises depends on where the bytes stop making sense.
            return None
        return record if stream.tell() == len(body) and hasattr(record, "keys") else None


def _parse_schema(schema: dict[str, Any]) -> Any:
    fastavro: Any = import_module("fastavro")
    try:
        return fastavro.parse_schema(schema)
    except Exception as error:  # fastavro has no one class for these.
        raise InputError(f"the Avro schema is not valid ({error!r}). Fix it.") from None

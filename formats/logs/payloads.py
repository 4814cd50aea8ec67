"""The bytes of a message as an object: JSON, or Avro with a schema."""

import io
from importlib import import_module
from typing import Any

from ...alignment.errors import InputError
from .objects import Object, parse_object

_HEADER = 5
"""Confluent's framing: a zero byte, then the schema's id in four."""


class SchemaUnavailable(Exception):
    """The message's schema cannot be fetched just now. The same message is to be tried again."""


class Payloads:
    """Reads message values. `read` returns the object, or why there is none."""

    def __init__(self, avro_schema: dict[str, Any] | None = None) -> None:
        self._schema = None if avro_schema is None else _parse_schema(avro_schema)
        self.memory: dict[str, Any] = {}
        """JSON data that a source keeps in its checkpoints, and puts back after a restore."""

    def raw(self, value: bytes, found: Object | str) -> str:
        """The text that a rejected record shows for a message."""
        avro = self._schema is not None and not isinstance(found, str)
        return str(found) if avro else value.decode(errors="backslashreplace")

    def read(self, value: bytes) -> Object | str:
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

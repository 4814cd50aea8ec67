"""The bytes of a message as an object: JSON, or a record in the schema that it was written with."""

import hashlib
import io
import logging
from collections.abc import Callable, Iterable
from typing import Any, Protocol

from ....alignment.errors import InputError
from ..readers.objects import Object, parse_object

_HEADER = 5
"""Confluent's framing: a zero byte, then the id of the writer's schema in four."""

PLAUSIBLE_IDS = 2**24
"""No registry has counted so far."""

Reader = Callable[[bytes], Object | str]
"""Gives the object in the bytes after the header, or why there is none."""

_log = logging.getLogger(__name__)


class SchemaUnavailable(Exception):
    """The message's schema cannot be fetched just now. The same message is to be tried again."""


class SchemaNotFound(SchemaUnavailable):
    """The registry says that it lacks the schema, and is not believed yet."""


class Schemas(Protocol):
    def reader(self, schema_id: int, topic: str) -> Reader | str:
        """The schema's reader, or why there is none. May raise SchemaUnavailable."""
        ...


class Payloads:
    """Reads message values. `read` returns the object, or why there is none.

    Avro bytes often decode under another version of their schema, with other values. So without a
    registry, `avro_schema` stands for one id: `schema_id`, or else the first that it fits.
    """

    def __init__(
        self,
        avro_schema: dict[str, Any] | None = None,
        registry: Schemas | None = None,
        schema_id: int | None = None,
    ) -> None:
        self._registry = registry
        self._schema_id = schema_id
        self._avro: Reader | None = None
        self._fingerprint = ""
        if avro_schema is not None:
            try:
                self._avro = avro_reader(avro_schema)
                self._fingerprint = _fingerprint(avro_schema)
            except Exception as error:  # fastavro has no one class for these.
                raise InputError(f"the Avro schema is not valid ({error!r}). Fix it.") from None
        self._refused: set[int] = set()
        self.memory: dict[str, Any] = {}
        """JSON data that a source keeps in its checkpoints, and puts back after a restore."""

    @property
    def needs_one_reader(self) -> bool:
        """Whether readers of different partitions could each take another id for the schema."""
        return self._avro is not None and self._registry is None and self._schema_id is None

    def raw(self, value: bytes, found: Object | str) -> str:
        """The text that a rejected record shows for a message."""
        body = value[_HEADER:] if value.startswith(b"\0") else value
        decoded = (self._avro or self._registry) and not isinstance(found, str)
        binary = decoded and not _looks_like_json(body)
        return str(found) if binary else value.decode(errors="backslashreplace")

    def read(self, value: bytes, topic: str = "") -> Object | str:
        found = self._read(value, topic)
        return (_other_framing(value) or found) if isinstance(found, str) else found

    def _read(self, value: bytes, topic: str) -> Object | str:
        if value[0] != 0 or len(value) <= _HEADER:
            return self._bare(value) or self._json(value)
        schema_id, body = int.from_bytes(value[1:_HEADER]), value[_HEADER:]
        # A bare Avro record may begin with a zero too.
        if schema_id >= PLAUSIBLE_IDS and (record := self._bare(value)):
            return record
        if self._registry is not None:
            try:
                reader = self._registry.reader(schema_id, topic)
            except SchemaNotFound as error:
                if not (self._bare(value) or _other_framing(value)):
                    raise
                reader = str(error)
            return (self._bare(value) or reader) if isinstance(reader, str) else reader(body)
        if self._avro is None:
            return self._json(body)
        ids: dict[str, int] = self.memory.get("schema_ids", {})
        ours = ids.get(self._fingerprint) if self._schema_id is None else self._schema_id
        if schema_id == ours:
            return self._bare(body) or self._json(body)
        # An id that stood for an earlier --avro-schema is known not to be this one's.
        if ours is None and schema_id not in ids.values():
            if record := self._bare(body):
                self._adopt(schema_id)
                return record
            if not ids and (record := self._bare(value)):
                return record
            return self._json(body)
        if _looks_like_json(body) and not isinstance(found := parse_object(body), str):
            return found
        return self._refuse(schema_id, ours)

    def _bare(self, body: bytes) -> Object | None:
        found = self._avro and self._avro(body)
        return found if isinstance(found, dict) else None

    def _json(self, body: bytes) -> Object | str:
        found = parse_object(body)
        if isinstance(found, str) and not _looks_like_json(body):
            if self._avro is not None:
                return (
                    "it is neither JSON nor a record of the given Avro schema. "
                    "If the schema has changed, give --schema-registry"
                )
            if self._registry is not None:
                return f"{found}, and it has no header with the id of a schema"
            return (
                f"{found}; an Avro or Protobuf value needs its schema. "
                "Give --schema-registry or --avro-schema"
            )
        return found

    def _adopt(self, schema_id: int) -> None:
        known = self.memory.get("schema_ids", {})
        self.memory["schema_ids"] = {**known, self._fingerprint: schema_id}
        _log.warning(
            f"messages with schema id {schema_id} are read with --avro-schema. Nothing can check "
            "that they were written with it; --schema-registry would."
        )

    def _refuse(self, schema_id: int, ours: int | None) -> str:
        reason = (
            f"it was written with schema id {schema_id}, and --avro-schema stands for "
            f"{'another' if ours is None else f'id {ours}'}. Give --schema-registry to read both"
        )
        if schema_id not in self._refused and len(self._refused) < 10:
            self._refused.add(schema_id)
            _log.warning(f"a message is rejected, as will be all with its schema: {reason}.")
        return reason


def avro_reader(schema: Any, references: Iterable[Any] = ()) -> Reader:
    """`references` are the schemas whose names it uses, each after those that it uses itself."""
    import fastavro

    named: dict[str, Any] = {}
    for reference in references:
        fastavro.parse_schema(reference, named)
    # fastavro keeps named types only with a record, and a topic's schema may be a union of names.
    fields = [{"name": "value", "type": schema}]
    parsed = fastavro.parse_schema({"type": "record", "name": "_Value", "fields": fields}, named)

    library: Any = fastavro  # Its reader's signature has unknown parts.

    def read(body: bytes) -> Object | str:
        stream = io.BytesIO(body)
        try:
            record: Any = library.schemaless_reader(stream, parsed, None)["value"]
        except Exception:  # What fastavro raises depends on where the bytes stop making sense.
            record = None
        whole = stream.tell() == len(body) and hasattr(record, "keys")
        return record if whole else "it is not a record of its Avro schema"

    return read


def _fingerprint(schema: dict[str, Any]) -> str:
    """The same for schemas that differ only in what does not affect the bytes, such as docs."""
    from fastavro.schema import to_parsing_canonical_form

    form = to_parsing_canonical_form(schema)
    return hashlib.sha256(form.encode()).hexdigest()[:16]


def _other_framing(value: bytes) -> str | None:
    """Why a value that could not be read seems to come from another registry's serializer."""
    # A zero and an id of eight bytes, of which the first are zeros too.
    if len(value) > 9 and value.startswith(bytes(6)) and any(value[6:9]):
        return (
            "it has Apicurio's header, with a schema id of 8 bytes, and only Confluent's is read. "
            "Have the producer write ids of 4 bytes, and give --schema-registry Apicurio's "
            "Confluent-compatible address"
        )
    # A version, no compression or zlib, and a UUID.
    if len(value) > 18 and value.startswith((b"\3\0", b"\3\5")):
        return (
            "it has the header of AWS Glue's schema registry, and only Confluent's is read. "
            "Have the producer write JSON, Avro without a header, or Confluent's format"
        )
    return None


def _looks_like_json(body: bytes) -> bool:
    return body.lstrip().startswith((b"{", b"["))

"""A case's stored state: a version byte, then an Avro record of `state.avsc`. See docs/state.md."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from io import BytesIO
from typing import Any

from ..alignment.errors import InputError
from .records import read_avsc
from .trace import StoredEvent

VERSION = 1

_fastavro: Any = import_module("fastavro")


@dataclass
class Header:
    """The small cell that is read for every element. `state.avsc` explains the fields."""

    last_seen: int
    opened_at: int | None = None
    closed_at: int | None = None
    next_due: int | None = None
    timer: int | None = None
    positions: int = 0
    revision: int = 0
    closings: int = 0
    model: str = ""
    method: str = ""
    event_chunks: int = 0
    search_chunks: int = 0
    digest: bytes = b""


@cache
def _schemas() -> dict[str, Any]:
    named: dict[str, Any] = {}
    return {s["name"]: _fastavro.parse_schema(s, named) for s in read_avsc("state")}


def encode(name: str, record: dict[str, Any]) -> bytes:
    stream = BytesIO()
    stream.write(bytes([VERSION]))
    _fastavro.schemaless_writer(stream, _schemas()[name], record)
    return stream.getvalue()


def decode(name: str, data: bytes) -> dict[str, Any]:
    stream = BytesIO(data)
    version = stream.read(1)[0]
    if version != VERSION:
        raise InputError(
            f"a case's state has format version {version}, and this alignstream reads version "
            f"{VERSION}. Restore the savepoint with the release that wrote it, or a later one."
        )
    return _fastavro.schemaless_reader(stream, _schemas()[name], None)


def encode_header(header: Header) -> bytes:
    return encode("Header", vars(header))


def decode_header(data: bytes) -> Header:
    return Header(**decode("Header", data))


def encode_events(index: int, events: list[StoredEvent]) -> bytes:
    rows = [event._asdict() for event in events]
    return encode("Events", {"index": index, "events": rows})


def decode_events(data: bytes) -> tuple[int, list[StoredEvent]]:
    chunk = decode("Events", data)
    return chunk["index"], [StoredEvent(**row) for row in chunk["events"]]

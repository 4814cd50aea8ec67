"""Reads a case from state of format version 1: a version byte, then a record of state_v1.avsc."""

from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from io import BytesIO
from typing import Any

from ..alignment.errors import InputError
from ..schemas.records import read_avsc
from ..schemas.state import Header
from ..schemas.trace import StoredEvent
from .stored import StoredCase

VERSION = 1


def read_case(
    case_id: str, header: bytes, events: Iterable[bytes], waiting: Iterable[bytes]
) -> StoredCase:
    """The case without its search, which is made again from the events."""
    stored = _decode("Header", header)
    names = [field.name for field in fields(Header) if field.name in stored]
    case = StoredCase(Header(**{name: stored[name] for name in names}))
    chunks = _chunks(events)
    if len(chunks) != stored["event_chunks"]:
        raise InputError(
            f"the state of case {case_id!r} holds {len(chunks)} of its {stored['event_chunks']} "
            "chunks of events: the runner lost a write. Restore an earlier savepoint."
        )
    case.trace.take(event for _, chunk in chunks for event in chunk)
    case.waiting = [(stamp, event) for stamp, chunk in _chunks(waiting) for event in chunk]
    return case


def _chunks(cell: Iterable[bytes]) -> list[tuple[int, list[StoredEvent]]]:
    records = sorted((_decode("Events", data) for data in cell), key=lambda chunk: chunk["index"])
    return [(chunk["index"], [StoredEvent(**row) for row in chunk["events"]]) for chunk in records]


def _decode(name: str, data: bytes) -> Any:
    import fastavro

    return fastavro.schemaless_reader(BytesIO(data[1:]), _schemas()[name], None)  # pyright: ignore[reportUnknownMemberType]


@cache
def _schemas() -> dict[str, Any]:
    import fastavro

    named: dict[str, Any] = {}
    return {s["name"]: fastavro.parse_schema(s, named) for s in read_avsc("state_v1")}

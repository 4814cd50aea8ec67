"""A case's trace and search, kept in Beam state and cached, decoded, on the worker."""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from operator import itemgetter
from typing import NamedTuple, Protocol

from ...alignment.errors import InputError
from ...schemas.search_journal import SearchJournal
from ...schemas.state import Header, decode_events, encode_events
from ...schemas.trace import StoredEvent, Trace

CACHE_SIZE = 1_000_000
"""What a worker's cache may hold, in states: about 150 bytes each."""


class Value(Protocol):
    def read(self) -> bytes | None: ...
    def write(self, value: bytes, /) -> None: ...
    def clear(self) -> None: ...


class Bag(Protocol):
    def read(self) -> Iterable[bytes]: ...
    def add(self, value: bytes, /) -> None: ...
    def clear(self) -> None: ...


class Cells(NamedTuple):
    """The Beam state of one case."""

    header: Value
    events: Bag
    search: Bag
    waiting: Bag


@dataclass
class Loaded:
    """What the events and search cells hold. The search is read only when it is needed."""

    trace: Trace = field(default_factory=Trace)
    journal: SearchJournal | None = None


class CaseCache:
    """The cases used last, each valid only for the header that it was stored with.

    A case leaves the cache before it changes. So a failed bundle leaves behind either nothing or
    an entry whose digest is not that of the restored header, and the retry reads the state.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[str, tuple[object, Loaded, int]] = OrderedDict()
        self._size = 0

    def take(self, case_id: str, header: Header) -> Loaded | None:
        version, case, size = self._entries.pop(case_id, (None, None, 0))
        self._size -= size
        return case if version == _version(header) else None

    def put(self, case_id: str, header: Header, case: Loaded) -> None:
        states = len(case.journal.search.g) if case.journal else 0
        size = 25 + 5 * len(case.trace.events) + states
        self._entries[case_id] = _version(header), case, size
        self._size += size
        while self._size > CACHE_SIZE and len(self._entries) > 1:
            self._size -= self._entries.popitem(last=False)[1][2]


def _version(header: Header) -> object:
    return header.digest, header.search_chunks, header.model, header.method


def load_trace(case_id: str, header: Header, cell: Bag) -> Trace:
    trace = Trace()
    if header.event_chunks:
        chunks = sorted(map(decode_events, cell.read()), key=itemgetter(0))
        if len(chunks) != header.event_chunks:
            raise InputError(
                f"the state of case {case_id!r} holds {len(chunks)} of its {header.event_chunks} "
                "chunks of events: the runner lost a write. Restore an earlier savepoint."
            )
        trace.take(event for _, events in chunks for event in events)
    return trace


def store_events(header: Header, cell: Bag, events: list[StoredEvent]) -> int:
    """Returns the bytes written."""
    chunk = encode_events(header.event_chunks, events)
    cell.add(chunk)
    header.event_chunks += 1
    header.digest = blake2b(header.digest + chunk, digest_size=12).digest()
    return len(chunk)

"""A Monitor's open cases as bytes: one journal, as a stream's key has. See docs/state.md."""

import struct
from collections import deque
from datetime import datetime
from hashlib import blake2b
from itertools import accumulate
from typing import NamedTuple

import orjson

from ..alignment.aligner import Aligner
from ..alignment.errors import InputError
from ..alignment.search import Search
from ..schemas.event import from_micros, to_micros
from ..schemas.journal import Journal
from ..schemas.search_journal import SearchJournal
from ..schemas.state import Header
from ..schemas.trace import MAX_EVENTS, NO_OFFSET, NO_TIME, StoredEvent
from .stored import StoredCase
from .ties import steps, with_ties

_MARK = b"alignstream monitor\n"
_VERSION = 1
_DIGEST = 8
_LENGTH = struct.Struct(">I")


class SavedCase(NamedTuple):
    search: Search
    names: list[str]
    tied: list[bool] | None
    """None if ties are taken as listed."""
    time: datetime | None
    """Of its last event."""


class Saved(NamedTuple):
    cases: dict[str, SavedCase]
    latest: datetime | None


def encode(saved: Saved, author: tuple[str, str]) -> bytes:
    """`author` is the model and the method, as in a `Header`."""
    journal = Journal()
    for case_id, (search, names, tied, time) in saved.cases.items():
        case = StoredCase(Header(_micros(time), model=author[0], method=author[1]))
        # A time is the number of the event's tie, from 1, or 0 if ties are not known. Without
        # offsets, events keep their order and none is a repeat.
        times = [0] * len(names) if tied is None else accumulate(int(not one) for one in tied)
        pairs = zip(times, names, strict=True)
        case.trace.events = [StoredEvent(n, 0, "", NO_OFFSET, name, None) for n, name in pairs]
        case.search = SearchJournal(search)
        if not isinstance(case_id, str):  # pyright: ignore[reportUnnecessaryIsInstance]
            raise InputError(f"the case id {case_id!r} cannot be saved. Give ids as text.")
        if len(search.trace) > MAX_EVENTS:
            raise InputError(
                f"case {case_id!r} cannot be saved: it has more than {MAX_EVENTS:,} events. "
                "Close it first."
            )
        try:
            journal.add(case_id, *case.entry())
        except TypeError as error:
            raise InputError(f"case {case_id!r} cannot be saved: {error}.") from None
    head = orjson.dumps([_micros(saved.latest), list(saved.cases)])
    body = b"".join(_LENGTH.pack(len(part)) + part for part in (head, *journal.flush()[1]))
    return b"%b%c%b%b" % (_MARK, _VERSION, _digest(body), body)


def decode(data: object, aligner: Aligner, author: tuple[str, str]) -> Saved:
    """A search that `author` did not make is made again from its events."""
    body = _body(data)
    chunks: list[bytes] = []
    at = 0
    while at < len(body):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(body, at)[0]
        chunks.append(body[start:at])

    def new_search(header: Header) -> Search | None:
        return aligner.search() if (header.model, header.method) == author else None

    cases: dict[str, SavedCase] = {}
    latest, case_ids = orjson.loads(chunks[0])
    journal = Journal.read("Monitor", chunks[1:])
    for case_id in case_ids:
        entries = journal.entries(case_id) or []
        case = StoredCase.read(entries, new_search)
        search = case.search.search if case.search else aligner.search()
        events = [e if e.time else e._replace(time=NO_TIME) for e in case.trace.events]
        deque(steps(search, events, in_any_order=aligner.any_order), maxlen=0)
        names, tied = with_ties(events)
        time = _time(case.header.last_seen)
        cases[case_id] = SavedCase(search, names, tied if aligner.any_order else None, time)
    return Saved(cases, _time(latest))


def _body(data: object) -> bytes:
    if not isinstance(data, bytes) or not data.startswith(_MARK):
        raise InputError("this is no saved monitor. Give the bytes that Monitor.save returned.")
    version, rest = data[len(_MARK) : len(_MARK) + 1], data[len(_MARK) + 1 :]
    if version and version[0] != _VERSION:
        raise InputError(
            f"the saved monitor has format version {version[0]}, and this alignstream reads "
            f"version {_VERSION}. Upgrade alignstream."
        )
    if rest[:_DIGEST] != _digest(rest[_DIGEST:]):
        raise InputError("the saved monitor is damaged or cut short. Load an earlier copy.")
    return rest[_DIGEST:]


def _digest(body: bytes) -> bytes:
    return blake2b(body, digest_size=_DIGEST).digest()


def _micros(time: datetime | None) -> int:
    return NO_TIME if time is None else to_micros(time)


def _time(micros: int) -> datetime | None:
    return None if micros == NO_TIME else from_micros(micros)

"""A case in a stream, and its entries in a journal. See docs/state.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

import orjson

from ..alignment.aligner import takes_any_order
from ..alignment.any_order import arranged
from ..alignment.search import Search
from ..schemas.search_journal import SearchJournal
from ..schemas.state import Header, Waiting
from ..schemas.trace import StoredEvent
from ..schemas.violations import Violation
from .rules import Rules
from .ties import with_ties
from .trace import Trace

_rest_of_header = attrgetter(*(field.name for field in fields(Header)[2:-2]))
_USUAL, _UNUSED = 8, (None, None, None)
"""Most cases have only so many fields of the header, and these in the others."""


@dataclass(slots=True)
class Watch:
    """What a case's rules make of its events so far. It is worked out again, and not stored."""

    rules: Rules
    found: dict[str, list[Violation]]
    """By the rule's name."""
    due: int | None = None
    """Its next deadline."""
    timer: int | None = None
    """The time of its timer, if that was set for a deadline."""


class StoredCase:
    """A case that knows which of its parts are stored, and so can write only what is new.

    Every event of the trace has been emitted, once the header names a model. The events are the
    truth: without a search, one is made again from them.
    """

    __slots__ = (
        "_told",
        "_written",
        "header",
        "new_rows",
        "rows",
        "search",
        "trace",
        "waiting",
        "watch",
    )

    def __init__(self, header: Header) -> None:
        self.header = header
        self.trace = Trace()
        self.waiting: Sequence[Waiting] = ()
        """Replaced, and never changed in place."""
        self.search: SearchJournal | None = None
        self.rows: Trace | None = None
        """All rows of an engine's instance. The trace then holds the events that they give."""
        self.new_rows: Sequence[StoredEvent] = ()
        self.watch: Watch | None = None
        self._written: tuple[Any, ...] = (None, None, None, 0, (), None)
        self._told: tuple[object, object] = None, None
        """The header's last two fields, as they were written."""

    def start_again(self, now: int) -> None:
        """Become the next case with this id. Its timer and the events that wait stay."""
        self.header = Header(now, self.header.timer, process=self.header.process)
        self.trace, self.search, self.watch = Trace(), None, None

    def has_changed(self) -> bool:
        """A repeated event changes nothing, and so must not make the journal grow."""
        rest, events, search, count, waiting, timer = self._written
        same = events is self.trace.events and len(events) == count and waiting is self.waiting
        same = same and search is self.search and timer == self.header.timer and not self.new_rows
        header = self.header
        same = same and self._told == (header.violations, header.deviation)
        return not (same and rest == _rest_of_header(header))

    def entry(self) -> tuple[bool, bytes]:
        """Whether the next entry is the whole case and replaces all earlier ones, and the entry."""
        header, events, waiting = self.header, self.trace.events, self.waiting
        rest, search = _rest_of_header(header), self.search
        old_rest, old_events, old_search, count, old_waiting, _ = self._written
        # `Trace` makes a new list when an event is out of order, and otherwise appends.
        whole = events is not old_events or search is not old_search or rest != old_rest
        if whole:
            count, old_waiting = 0, ()
            if search:
                search.rewind()
        self._written = rest, events, search, len(events), waiting, header.timer
        head = (
            (header.last_seen, header.timer, *rest) if whole else (header.last_seen, header.timer)
        )
        told = header.violations, header.deviation
        if told != ((None, None) if whole else self._told):
            head += told
        self._told = told
        parts = [
            head[:_USUAL] if head[_USUAL:] == _UNUSED else head,
            [event.packed() for event in events[count:]],
            search.write() if search else None,
            _changes(old_waiting, waiting) if waiting is not old_waiting else None,
        ]
        if self.rows:
            parts.append([row.packed() for row in (self.rows.events if whole else self.new_rows)])
            self.new_rows = ()
        return whole, orjson.dumps(parts)

    @classmethod
    def read(
        cls, entries: Sequence[bytes], new_search: Callable[[Header], Search | None]
    ) -> "StoredCase":
        """`new_search` gives None where the stored search is of no use to this job."""
        parts = list(map(orjson.loads, entries))
        heads, events, searches, changes = zip(*(entry[:4] for entry in parts), strict=True)
        case = cls(Header(*heads[-1][:2], *heads[0][2:]))
        for head in (head for head in heads[1:] if head[2:]):
            case.header.violations, case.header.deviation = head[2:]
        case._told = case.header.violations, case.header.deviation
        stored = [StoredEvent(*row) for rows in events for row in rows]
        if rows := [StoredEvent(*row) for entry in parts for more in entry[4:] for row in more]:
            case.rows = Trace()
            case.rows.take(rows)
            case.trace.events = stored  # Their order need not be that of their times.
        else:
            case.trace.take(stored)
        for released, added in filter(None, changes):
            gone = set(released)
            kept = [item for n, item in enumerate(case.waiting) if n not in gone]
            case.waiting = kept + [(stamp, StoredEvent(*row)) for stamp, row in added]
        trace, rest = case.trace.events, _rest_of_header(case.header)
        if searches[0] and (search := new_search(case.header)):
            if takes_any_order(case.header.method):
                search.trace += arranged(search.space, *with_ties(trace))
            else:
                search.trace += [search.space.activity(event.activity) for event in trace]
            case.search = SearchJournal(search)
            case.search.read(searches)
        elif searches[0]:
            return case  # The next entry is whole, and so drops the search.
        case._written = rest, trace, case.search, len(trace), case.waiting, case.header.timer
        return case


def _changes(old: Sequence[Waiting], new: Sequence[Waiting]) -> tuple[list[int], list[Any]]:
    """The places of the events that have been released, and the events that have been added."""
    before, now = set(map(id, old)), set(map(id, new))
    released = [n for n, item in enumerate(old) if id(item) not in now]
    return released, [(item[0], item[1].packed()) for item in new if id(item) not in before]

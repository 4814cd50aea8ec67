"""The life of a case in a stream: its events wait and are aligned; it closes, reopens, expires.

Times here are Beam timestamps in microseconds. An event's own time decides only its place.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

from ...alignment.search import Search
from ...schemas.event import to_micros
from ...schemas.search_journal import SearchJournal
from ...schemas.state import Header, decode_events, decode_header, encode_events, encode_header
from ...schemas.trace import NO_TIME, StoredEvent, Trace, order
from .records import Recorder
from .store import CaseCache, Cells, Loaded, load_trace, store_events

_DATES = range(*(to_micros(limit.replace(tzinfo=UTC)) for limit in (datetime.min, datetime.max)))


@dataclass(frozen=True)
class Timing:
    wait: int
    timeout: int | None
    retention: int
    end_of_time: int
    """When a timer fires that only the end of the input should set off."""


class CaseLife:
    """One case during one call of the DoFn. Each entry point returns the timer to set, if any."""

    def __init__(
        self, recorder: Recorder, timing: Timing, cells: Cells, cache: CaseCache, now: int
    ) -> None:
        self.bytes_written = 0
        self._recorder = recorder
        self._timing = timing
        self._cells = cells
        self._cache = cache
        self._now = now
        stored = cells.header.read()
        self._header = decode_header(stored) if stored else Header(last_seen=now)

    def arrive(self, events: list[StoredEvent]) -> int | None:
        header = self._header
        if self._timing.wait:
            chunk = encode_events(self._now, events)
            self._cells.waiting.add(chunk)
            self.bytes_written += len(chunk)
            due = self._now + self._timing.wait
            header.next_due = due if header.next_due is None else min(due, header.next_due)
        else:
            self._align(events, self._now)
        return self._save()

    def wake(self, *, may_time_out: bool) -> int | None:
        """Do all that is due. A runner may also fire a timer that has since been moved."""
        header = self._header
        header.timer = None
        if header.next_due is not None and self._is_due():
            self._release()
        if header.next_due is None and not header.positions:
            return self._forget()
        if header.next_due is None and header.closed_at is None and self._is_due():
            if not may_time_out:
                self._save()
                return None
            case = self._load()
            search = self._continue(case, header.positions).search
            reason = "timeout" if self._timing.timeout else "end_of_input"
            self._close(search, case.trace, reason, self._now)
        if header.next_due is None and header.closed_at is not None and self._is_due():
            return self._forget()
        return self._save()

    def _deadline(self) -> int:
        header, timing = self._header, self._timing
        if header.next_due is not None:
            deadline = header.next_due
        elif header.closed_at is not None:
            deadline = header.closed_at + timing.retention
        elif timing.timeout:
            deadline = header.last_seen + timing.timeout
        else:
            deadline = timing.end_of_time
        # Portable runners keep timers in milliseconds.
        return min(deadline + -deadline % 1000, timing.end_of_time)

    def _is_due(self) -> bool:
        return self._deadline() <= self._now

    def _release(self) -> None:
        """Align the events whose wait is over, and with them any that belong before those."""
        wait = self._timing.wait
        chunks = sorted(map(decode_events, self._cells.waiting.read()), key=lambda chunk: chunk[0])
        over = max(self._now - wait, chunks[0][0])
        last = max(order(event) for time, events in chunks if time <= over for event in events)
        ready = [(time, e) for time, events in chunks for e in events if order(e) <= last]
        self._cells.waiting.clear()
        self._header.next_due = None
        for time, events in chunks:
            if rest := [event for event in events if order(event) > last]:
                self._cells.waiting.add(encode_events(time, rest))
                if self._header.next_due is None:
                    self._header.next_due = time + wait
        self._align([event for _, event in ready], ready[-1][0])

    def _align(self, events: list[StoredEvent], seen: int) -> None:
        header, recorder = self._header, self._recorder
        case = self._load()
        intake = recorder.take(case.trace, events)
        if intake.taken:
            self.bytes_written += store_events(header, self._cells.events, intake.taken)
        if intake.unchanged < len(case.trace.events):
            if not header.positions:
                first = case.trace.events[0].time
                header.opened_at = first if first != NO_TIME or seen not in _DATES else seen
            if header.closed_at is not None:
                header.closed_at = None
                recorder.counts["reopened"] += 1
            header.last_seen = max(header.last_seen, seen)
            journal = self._continue(case, intake.unchanged)
            if recorder.has_ended(case.trace):
                self._close(journal.search, case.trace, "end_activity", header.last_seen)
            else:
                self._store_search(journal)
        if header.closed_at is None:
            self._cache.put(recorder.case_id, header, case)

    def _load(self) -> Loaded:
        case_id = self._recorder.case_id
        return self._cache.take(case_id, self._header) or Loaded(
            load_trace(case_id, self._header, self._cells.events)
        )

    def _continue(self, case: Loaded, unchanged: int) -> SearchJournal:
        """Bring the search to the end of the trace, emitting every position after `unchanged`."""
        header, recorder = self._header, self._recorder
        if not recorder.is_author_of(header):
            unchanged = 0
        if unchanged < header.positions:
            case.journal = None
        elif case.journal is None and header.search_chunks:
            case.journal = self._read_search(case.trace.events[:unchanged])
        if case.journal is None:
            # The trace is the truth. The search is deterministic, so it finds again the moves
            # that the unchanged positions were emitted with.
            self._drop_search()
            case.journal = SearchJournal(recorder.aligner.search())
            search = case.journal.search
            for event in case.trace.events[:unchanged]:
                search.extend(search.space.activity(event.activity))
        recorder.emit(header, case.journal.search, case.trace.events[unchanged:])
        return case.journal

    def _read_search(self, events: list[StoredEvent]) -> SearchJournal | None:
        chunks = list(self._cells.search.read())
        if len(chunks) != self._header.search_chunks:
            return None
        search = self._recorder.aligner.search()
        search.trace += (search.space.activity(event.activity) for event in events)
        journal = SearchJournal(search)
        journal.read(chunks)
        return journal

    def _store_search(self, journal: SearchJournal) -> None:
        chunk = journal.write()
        self._cells.search.add(chunk)
        self._header.search_chunks = journal.chunks
        self.bytes_written += len(chunk)

    def _drop_search(self) -> None:
        if self._header.search_chunks:
            self._cells.search.clear()
            self._header.search_chunks = 0

    def _close(self, search: Search, trace: Trace, closed_by: str, time: int) -> None:
        self._recorder.close(self._header, search, trace, closed_by)
        self._header.closed_at = time
        self._drop_search()

    def _forget(self) -> None:
        for cell in self._cells:
            cell.clear()

    def _save(self) -> int | None:
        before, self._header.timer = self._header.timer, self._deadline()
        stored = encode_header(self._header)
        self._cells.header.write(stored)
        self.bytes_written += len(stored)
        return None if before == self._header.timer else self._header.timer

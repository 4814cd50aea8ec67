"""The life of a case in a stream: its events wait and are aligned; it closes, reopens, expires.

Times here are Beam timestamps in microseconds. ending.py has the rules that a batch shares.
"""

import time
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime

from ..alignment.search import Search
from ..schemas.event import to_micros
from ..schemas.search_journal import SearchJournal
from ..schemas.trace import NO_TIME, StoredEvent, order
from .records import Recorder
from .stored import StoredCase
from .ties import first_to_revise, steps

_DATES = range(*(to_micros(limit.replace(tzinfo=UTC)) for limit in (datetime.min, datetime.max)))


@dataclass(frozen=True)
class Timing:
    wait: int
    end_of_time: int
    """When a timer fires that only the end of the input should set off."""
    stamps_follow_events: bool = False
    """Whether Beam timestamps are the events' own times, as the job's sources make them."""


class CaseLife:
    """Changes cases in memory. The caller stores them, and sets their timers."""

    def __init__(self, recorder: Recorder, timing: Timing) -> None:
        self._recorder = recorder
        self._timing = timing
        self._ending = recorder.rules.ending

    def arrive(self, case_id: str, case: StoredCase, events: list[StoredEvent], now: int) -> None:
        if self._timing.wait:
            case.waiting = [*case.waiting, *((now, event) for event in events)]
        else:
            self._align(case_id, case, events, now)

    def wake(self, case_id: str, case: StoredCase, now: int) -> bool:
        """Do all that is due, which may be nothing. Returns whether the case is to be kept."""
        header = case.header
        if case.waiting and self._deadline(case) <= now:
            self.release(case_id, case, now)
        if case.waiting:
            return True
        if not case.trace.events:
            return False
        if header.closed_at is None and self._deadline(case) <= now:
            self._time_out(case_id, case, now)
        return header.closed_at is None or self._deadline(case) > now

    def release(self, case_id: str, case: StoredCase, now: int) -> None:
        """Align the events whose wait is over, and with them any that belong before those."""
        waiting = case.waiting
        over = max(now - self._timing.wait, min(stamp for stamp, _ in waiting))
        last = max(order(event) for stamp, event in waiting if stamp <= over)
        ready = [item for item in waiting if order(item[1]) <= last]
        case.waiting = [item for item in waiting if order(item[1]) > last]
        seen = max(stamp for stamp, _ in ready)
        if self._timing.stamps_follow_events:
            # An event after a long gap waits as if it had come before the gap, since the watermark
            # might never reach its own time. Its case has not been silent for the gap, though.
            present = time.time_ns() // 1000
            seen = max([seen, *(event.time for _, event in ready if event.time <= present)])
        self._align(case_id, case, [event for _, event in ready], seen)

    def new_timer(self, case: StoredCase) -> int | None:
        """The time to set the case's timer to, or None if it can stay.

        A timer is only ever moved forward in time by firing: most events put off a time-out, and
        setting the timer for each of them would cost the runner a write.
        """
        header, deadline = case.header, self._deadline(case)
        if header.timer is not None and header.timer <= deadline:
            return None
        header.timer = deadline
        return deadline

    def _deadline(self, case: StoredCase) -> int:
        header, timing, ending = case.header, self._timing, self._ending
        if case.waiting:
            deadline = min(stamp for stamp, _ in case.waiting) + timing.wait
        elif header.closed_at is not None:
            deadline = header.closed_at + ending.retention
        elif ending.timeout:
            deadline = header.last_seen + ending.timeout
        else:
            return timing.end_of_time
        # Portable runners keep timers in milliseconds.
        return min(deadline + -deadline % 1000, timing.end_of_time)

    def _align(self, case_id: str, case: StoredCase, events: list[StoredEvent], seen: int) -> None:
        """No timer fires between the events of one file, nor before an event that is far ahead of
        the watermark. So their own times tell where the id is used again, as in a batch.
        """
        ending = self._ending
        may_split = len(events) > 1 or ending.end_activities
        if not (may_split and self._timing.stamps_follow_events):
            self._extend(case_id, case, events, seen)
            return
        parts = ending.split(events)
        for part in parts:
            held, last = case.trace.events, part[-1]
            ends = ending.has_ended(part)
            is_over = ends or part is not parts[-1]
            if held and is_over and ending.is_forgotten(ends, last.time, held[0].time):
                self._recorder.forgotten_case(case_id, part)
                continue
            # One wrong time must not end a case that is open.
            may_end = held and (part is not parts[0] or ending.has_ended(held))
            first = min(part, key=order) if may_end else last
            if may_end and ending.is_forgotten(ending.has_ended(held), held[-1].time, first.time):
                if case.header.closed_at is None:
                    self._time_out(case_id, case, seen)
                case.start_again(seen)
                self._recorder.counts["ids_used_again"] += 1
            self._extend(case_id, case, part, seen)

    def _extend(self, case_id: str, case: StoredCase, events: list[StoredEvent], seen: int) -> None:
        header, trace, recorder = case.header, case.trace, self._recorder
        emitted = len(trace.events)
        unchanged = recorder.take(case_id, trace, events).unchanged
        if unchanged == len(trace.events):
            return
        if not emitted:
            first = trace.events[0].time
            header.opened_at = first if first != NO_TIME or seen not in _DATES else seen
        if header.closed_at is not None:
            header.closed_at = None
            recorder.counts["reopened"] += 1
        header.last_seen = max(header.last_seen, seen)
        search = self._continue(case_id, case, unchanged, emitted)
        if self._ending.has_ended(trace.events):
            self._close(case_id, case, search, "end_activity", header.last_seen)

    def _continue(self, case_id: str, case: StoredCase, unchanged: int, emitted: int) -> Search:
        """Bring the search to the end of the trace, emitting every position after `unchanged`."""
        recorder, events = self._recorder, case.trace.events
        if not recorder.is_author_of(case.header):
            unchanged = 0
        if any_order := self._ending.any_order:
            unchanged = first_to_revise(events, unchanged, emitted)
        if case.search is None or unchanged < emitted:
            # The search is deterministic, so it finds again the moves that the unchanged
            # positions were emitted with.
            search = recorder.aligner.search()
            case.search = SearchJournal(search)
            deque(steps(search, events[:unchanged], in_any_order=any_order), maxlen=0)
        search = case.search.search
        recorder.emit(case_id, case.header, search, events, emitted)
        return search

    def _time_out(self, case_id: str, case: StoredCase, now: int) -> None:
        emitted = len(case.trace.events)
        search = self._continue(case_id, case, emitted, emitted)
        self._close(
            case_id, case, search, "timeout" if self._ending.timeout else "end_of_input", now
        )

    def _close(self, case_id: str, case: StoredCase, search: Search, by: str, now: int) -> None:
        recorder = self._recorder
        recorder.close(case_id, case.header, case.trace.events, recorder.finish(search), by)
        case.header.closed_at = now
        case.search = None

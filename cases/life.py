"""The life of a case in a stream: its events wait and are aligned; it closes, reopens, expires.

Times here are Beam timestamps in microseconds. ending.py has the rules that a batch shares.
"""

import time
from dataclasses import dataclass

from ..schemas.trace import StoredEvent, order
from .instance import RUNNING
from .models import JobModels
from .records import Output
from .stored import StoredCase
from .updates import Updates
from .watching import WatchedUpdates


@dataclass(frozen=True)
class Timing:
    wait: int
    end_of_time: int
    """When a timer fires that only the end of the input should set off."""
    stamps_follow_events: bool = False
    """Whether Beam timestamps are the events' own times, as the job's sources make them."""


class CaseLife:
    """Changes cases in memory. The caller stores them, and sets their timers."""

    def __init__(
        self, models: JobModels, output: Output, timing: Timing, *, alerts: bool = False
    ) -> None:
        confirms = timing.stamps_follow_events
        self._updates = (
            WatchedUpdates(models, output, alerts=alerts, confirms=confirms)
            if alerts or models.choice.has_violations
            else Updates(models, output)
        )
        self.new_search = self._updates.new_search
        self._ending = models.ending
        self._output = output
        self._timing = timing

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
        if not (case.trace.events or case.rows):
            return False
        self._updates.judge(case_id, case, now - self._timing.wait)
        if header.closed_at is None and self._deadline(case) <= now:
            if header.standing == RUNNING and not self._ending.timeout:
                return False  # The input has ended, and the instance has not.
            self._updates.time_out(case_id, case, now)
        if header.closed_at is None or self._deadline(case) > now:
            return True
        if case.watch and case.watch.due is not None:
            self._updates.judge(case_id, case, now)
        return False

    def wind_down(self, case_id: str, case: StoredCase) -> None:
        """The job is stopping, so its events wait no longer. No time has passed for that."""
        if case.waiting:
            self.release(case_id, case, self._timing.end_of_time)
        self._updates.judge(case_id, case, case.header.last_seen - self._timing.wait)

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
        is_outdated = False
        if watch := case.watch:
            # To move the timer of a deadline that was met costs less than to let it fire.
            is_outdated, watch.timer = watch.timer is not None and watch.timer == header.timer, None
            if watch.due is not None and not case.waiting:
                watch.timer = (watch.due + self._timing.wait) // 1000 * 1000 + 1000
                deadline = min(deadline, watch.timer)
        if header.timer == deadline or (
            header.timer is not None and header.timer < deadline and not is_outdated
        ):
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
        if case.rows or any(event.row for event in events):
            self._updates.take_rows(case_id, case, events, seen)  # An engine uses no id again.
            return
        ending = self._ending
        may_split = len(events) > 1 or ending.end_activities
        if not (may_split and self._timing.stamps_follow_events):
            self._updates.extend(case_id, case, events, seen)
            return
        parts = ending.split(events)
        for part in parts:
            held, last = case.trace.events, part[-1]
            ends = ending.has_ended(part)
            is_over = ends or part is not parts[-1]
            if held and is_over and ending.is_forgotten(ends, last.time, held[0].time):
                later = max(seen, held[0].time)
                self._updates.forgotten(case_id, case.header.process, part, later)
                continue
            # One wrong time must not end a case that is open.
            may_end = held and (part is not parts[0] or ending.has_ended(held))
            first = min(part, key=order) if may_end else last
            if may_end and ending.is_forgotten(ending.has_ended(held), held[-1].time, first.time):
                if case.header.closed_at is None:
                    self._updates.time_out(case_id, case, seen)
                self._updates.judge(case_id, case, max(seen, first.time))
                case.start_again(seen)
                self._output.counts["ids_used_again"] += 1
            self._updates.extend(case_id, case, part, seen)

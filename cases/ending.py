"""When a case ends, and when its id starts another. The stream, the batch and `align` ask here.

Times and durations are in microseconds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING

from ..alignment.errors import InputError
from ..alignment.net import normalise_label
from ..schemas.event import from_micros, is_placeholder
from ..schemas.trace import NO_TIME, StoredEvent, order
from .ties import tie_start

if TYPE_CHECKING:
    from ..schemas.arrays import Mask, Numbers

DEFAULT_RETENTION = timedelta(days=30)

REASONS = ("end_activity", "timeout", "end_of_input", "cancelled")
_END_ACTIVITY, _TIMEOUT, _END_OF_INPUT = range(3)


@dataclass(frozen=True)
class Ending:
    end_activities: frozenset[str]
    timeout: int | None
    retention: int
    keep_open: bool = False
    """Whether the end of a batch's input leaves running cases open."""
    ends_if_finished: bool = True
    """Whether a case is running no more if finishing it is free, and nothing else ends cases."""
    any_order: bool = False
    """Whether ties may be taken in any order. Each event of the last tie is then the last event."""

    @classmethod
    def of(
        cls,
        end_activities: Iterable[str],
        timeout: timedelta | None,
        retention: timedelta,
        keep_open: bool = False,
        ends_if_finished: bool = True,
        any_order: bool = False,
    ) -> "Ending":
        """From a user's arguments. Raises InputError."""
        names = [end_activities] if isinstance(end_activities, str) else end_activities
        silence = None if timeout is None else micros("timeout", timeout)
        if silence == 0:
            raise InputError("the timeout is 0, which would close a case at every event. Raise it.")
        ends = frozenset(map(normalise_label, names))
        kept = micros("retention", retention)
        return cls(ends, silence, kept, keep_open, ends_if_finished, any_order)

    def has_ended(self, events: Sequence[StoredEvent], count: int | None = None) -> bool:
        """Whether the last of a case's events, or of its first `count`, has an end activity."""
        last = (len(events) if count is None else count) - 1
        if self.any_order and self.end_activities:
            tie = events[tie_start(events, last) : last + 1]
            return any(event.activity in self.end_activities for event in tie)
        return events[last].activity in self.end_activities

    def is_forgotten(self, has_ended: bool, time: int, later: int) -> bool:
        """Whether a case with its last event at this time is past its retention by the later."""
        silence = 0 if has_ended else self.timeout
        if silence is None or later - time <= silence + self.retention:
            return False
        return not any(t == NO_TIME or is_placeholder(from_micros(t)) for t in (time, later))

    def split(self, events: list[StoredEvent]) -> list[list[StoredEvent]]:
        """The events of one id, as the cases that a stream would make of them."""
        if len(events) < 2 or not (self.end_activities or self.timeout):
            return [events]
        events = sorted(events, key=order)
        pairs = enumerate(pairwise(events), 1)
        gaps = ((n, a.time, b.time) for n, (a, b) in pairs if b.time - a.time > self.retention)
        starts = [n for n, *times in gaps if self.is_forgotten(self.has_ended(events, n), *times)]
        return [events[start:end] for start, end in pairwise([0, *starts, len(events)])]

    def closed_by(
        self, has_ended: "Mask", is_last: "Mask", is_running: "Mask", times: "Numbers", latest: int
    ) -> "Numbers":
        """Why a batch closes each case, unless it `stays_open`: a place in REASONS, or past them.

        A case `has_ended` if its last event has an end activity, and `times` are of those events.
        It `is_last` if no later case has its id, and `is_running` if an engine says so. `latest` is
        the time of the log's last event.
        """
        import numpy

        timed_out = ~is_last
        if self.timeout:
            is_silent = (times > NO_TIME) & (times <= max(latest - self.timeout, NO_TIME))
            timed_out |= is_silent & (is_running | self.keep_open)
        ends = self.ends_if_finished and not (self.end_activities or self.timeout)
        at_end = _END_OF_INPUT if ends or not self.keep_open else len(REASONS)
        reasons = [_END_ACTIVITY, _TIMEOUT, len(REASONS)]
        return numpy.select([has_ended, timed_out, is_running], reasons, at_end)

    def stays_open(self, reasons: "Numbers", has_steps_left: "Mask") -> "Mask":
        """Which cases only the end of the input would close, though finishing is not free."""
        return (reasons == _END_OF_INPUT) & has_steps_left & self.keep_open


def micros(name: str, duration: object) -> int:
    if not isinstance(duration, timedelta) or duration < timedelta(0):
        raise InputError(f"{name} is {duration!r}. Give a timedelta that is not negative.")
    return duration // timedelta(microseconds=1)

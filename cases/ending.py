"""When a case ends, and when its id starts another. The stream, the batch and `align` ask here.

Times and durations are in microseconds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

from ..alignment.errors import InputError
from ..alignment.net import normalise_label
from ..schemas.event import from_micros, is_placeholder
from ..schemas.trace import NO_TIME, StoredEvent, order

DEFAULT_RETENTION = timedelta(days=30)


@dataclass(frozen=True)
class Ending:
    end_activities: frozenset[str]
    timeout: int | None
    retention: int
    keep_open: bool = False
    """Whether the end of a batch's input leaves running cases open."""
    ends_if_finished: bool = True
    """Whether a case is running no more if finishing it is free, and nothing else ends cases."""

    @classmethod
    def of(
        cls,
        end_activities: Iterable[str],
        timeout: timedelta | None,
        retention: timedelta,
        keep_open: bool = False,
        ends_if_finished: bool = True,
    ) -> "Ending":
        """From a user's arguments. Raises InputError."""
        names = [end_activities] if isinstance(end_activities, str) else end_activities
        silence = None if timeout is None else micros("timeout", timeout)
        if silence == 0:
            raise InputError("the timeout is 0, which would close a case at every event. Raise it.")
        ends = frozenset(map(normalise_label, names))
        return cls(ends, silence, micros("retention", retention), keep_open, ends_if_finished)

    def is_end(self, event: StoredEvent) -> bool:
        return event.activity in self.end_activities

    def is_forgotten(self, last: StoredEvent, later: StoredEvent) -> bool:
        """Whether a case with this last event has closed, and its retention ended, by the later."""
        silence = 0 if self.is_end(last) else self.timeout
        if silence is None or later.time - last.time <= silence + self.retention:
            return False
        return not any(
            e.time == NO_TIME or is_placeholder(from_micros(e.time)) for e in (last, later)
        )

    def split(self, events: list[StoredEvent]) -> list[list[StoredEvent]]:
        """The events of one id, as the cases that a stream would make of them."""
        if len(events) < 2 or not (self.end_activities or self.timeout):
            return [events]
        events = sorted(events, key=order)
        starts = [n for n, pair in enumerate(pairwise(events), 1) if self.is_forgotten(*pair)]
        return [events[start:end] for start, end in pairwise([0, *starts, len(events)])]

    def closed_by(self, trace: Sequence[StoredEvent], is_last: bool, latest: int) -> str | None:
        """Why a batch closes a case, unless it `stays_open`.

        It `is_last` if no later case has its id. `latest` is the time of the log's last event.
        """
        last = trace[-1]
        if self.is_end(last):
            return "end_activity"
        if not is_last:
            return "timeout"
        if not self.keep_open:
            return "end_of_input"
        if self.timeout:
            return "timeout" if NO_TIME < last.time <= latest - self.timeout else None
        return "end_of_input" if self.ends_if_finished and not self.end_activities else None

    def stays_open(self, closed_by: str, prefix_cost: int, cost: int) -> bool:
        """Whether a case that only the end of the input would close has steps yet to take."""
        return self.keep_open and closed_by == "end_of_input" and cost > prefix_cost


def micros(name: str, duration: object) -> int:
    if not isinstance(duration, timedelta) or duration < timedelta(0):
        raise InputError(f"{name} is {duration!r}. Give a timedelta that is not negative.")
    return duration // timedelta(microseconds=1)

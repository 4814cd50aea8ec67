"""An event as its case holds it, and the order of a case's events."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from .event import Event, details_of, to_micros

MAX_EVENTS = 100_000

NO_TIME = -(2**63)
NO_OFFSET = -1

LIVE_RANK = 1_000_000
"""At equal times, live events come after those of any history file."""


class StoredEvent(NamedTuple):
    """An event inside its case. `time` is in microseconds since 1970, or `NO_TIME`."""

    time: int
    rank: int
    source: str
    offset: int
    activity: str
    event_id: str | None
    sequence: float = 0
    attributes: Mapping[str, str] | None = None
    origin: str | None = None
    """What decides its process and model, if the job has a choice: see `cases/choice.py`."""
    row: str | None = None
    """A `Row` of `history.py` as text, if it is from an engine's history."""

    @classmethod
    def of(cls, event: Event) -> "StoredEvent":
        return cls(
            NO_TIME if event.timestamp is None else to_micros(event.timestamp),
            event.rank,
            event.source,
            NO_OFFSET if event.offset is None else event.offset,
            event.activity,
            event.event_id or None,
            *details_of(event),
        )

    def packed(self) -> tuple[Any, ...]:
        """A plain tuple, as JSON takes it. Most events need only the first six fields."""
        if self.origin or self.row:
            return (*self,)
        return self[:8] if self.sequence or self.attributes else self[:6]


order = attrgetter("time", "sequence", "rank", "source", "offset")

"""What every source yields: events, and rows that could not be read as one."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from .records import RejectedRecord

MAX_RAW = 10_000
"""Characters of a rejected row that are kept."""

NULLS = frozenset(
    ("", "null", "(null)", "<null>", "[null]", "\\n", "none", "nan", "nat", "n/a", "na")
)
"""What databases write for no value, in lower case."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class Details(NamedTuple):
    """The last fields of `StoredEvent`."""

    sequence: float = 0
    attributes: Mapping[str, str] | None = None
    origin: str | None = None
    row: str | None = None


_NO_DETAILS = Details()


class Event(NamedTuple):
    """One event of a case. `timestamp` needs a time zone.

    A case's events are ordered by `(timestamp, sequence, rank, source, offset)`: `source` names a
    file or partition, `rank` is its place among the inputs, and `offset` the event's place in it.

    An event is a repeat if its case already has its `event_id` or, where it has none, its
    `(source, offset)`. An event with neither an id nor an offset always counts.
    """

    case_id: str
    activity: str
    timestamp: datetime | None = None
    event_id: str | None = None
    source: str = ""
    offset: int | None = None
    rank: int = 0

    @property
    def sequence(self) -> float:
        """Orders the events of a case that have equal times. A log's order column sets it."""
        return details_of(self).sequence

    @property
    def attributes(self) -> Mapping[str, str] | None:
        """The columns of the log that were asked to be carried into the records."""
        return details_of(self).attributes


class _DetailedEvent(Event):
    """Details cannot be fields of the tuple: released programs unpack an `Event` into seven."""

    details: Details

    def _replace(self, **fields: Any) -> Any:  # pyright: ignore
        other = type(self)(*Event(*self)._replace(**fields))
        other.details = self.details
        return other

    def __repr__(self) -> str:
        return repr(Event(*self))


class Sign(_DetailedEvent):
    """A row of an engine's history that is no event. It goes to its case as one does, since it
    helps to tell how the instance stands."""


def details_of(event: Event) -> Details:
    return event.details if isinstance(event, _DetailedEvent) else _NO_DETAILS


def with_details(event: Event, *details: Any, is_sign: bool = False) -> Event:
    detailed = (Sign if is_sign else _DetailedEvent)(*event)
    detailed.details = Details(*details)
    return detailed


def reject(source: str, offset: int | None, raw: str, reason: str) -> RejectedRecord:
    """A rejected record that every sink can write, whatever the row held."""
    if len(raw) > MAX_RAW:
        raw = f"{raw[:MAX_RAW]}... ({len(raw):,} characters)"
    return {
        "source": encodable(source),
        "offset": offset,
        "raw": encodable(raw),
        "reason": encodable(reason),
    }


def encodable(text: str) -> str:
    """With any bytes that did not decode, as in the name of a file, written as escapes."""
    return text.encode(errors="backslashreplace").decode()


def is_placeholder(time: datetime) -> bool:
    """Whether a moment is one that systems write for "none": their first or last day."""
    if 1970 < time.year < 2099:
        return False
    day = time.year, time.month, time.day
    return time.year <= 1901 or day >= (2099, 12, 30) or (1969, 12, 31) <= day <= (1970, 1, 1)


def to_micros(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def from_micros(micros: int) -> datetime:
    return _EPOCH + _MICROSECOND * micros

# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false
"""From events to few, large elements keyed by case id. Beam's cost is per element."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...alignment.errors import InputError
from ...alignment.net import normalise_label
from ...schemas.event import Event, from_micros, reject, to_micros
from ...schemas.trace import NO_OFFSET, NO_TIME, StoredEvent


def key_by_case(element: Any) -> Iterator[Any]:
    """`(case id, its events)` for each case in an `Event` or a list of them.

    Users' own pipelines can hand in anything, so nothing passes that could not be stored.
    """
    cases: dict[str, list[StoredEvent]] = {}
    events: list[Any] = element if isinstance(element, list) else [element]
    for event in events:
        if not isinstance(event, Event):
            raise InputError(
                f"AlignCases was given a {type(event).__name__}. "
                "Map each element to an alignstream.Event first."
            )
        try:
            stored = _stored(*event)._replace(sequence=event.sequence, attributes=event.attributes)
        except (ValueError, OverflowError) as error:
            Metrics.counter("alignstream", "rejected").inc()
            offset = event.offset if _is_count(event.offset) else None
            record = reject(str(event.source), offset, repr(event), str(error))
            yield TaggedOutput("rejected", record)
        else:
            cases.setdefault(event.case_id, []).append(stored)
    # Beam would pickle a named tuple.
    yield from ((case_id, [*map(tuple, events)]) for case_id, events in cases.items())


def _stored(
    case_id: Any, activity: Any, time: Any, event_id: Any, source: Any, offset: Any, rank: Any
) -> StoredEvent:
    if not (type(case_id) is type(activity) is type(source) is str):
        raise ValueError("case_id, activity and source must be text. Convert them with str().")
    if event_id is not None and type(event_id) is not str:
        raise ValueError("event_id must be text or None. Convert it with str().")
    f"{case_id}{activity}{source}{event_id}".encode()  # Lone surrogates fail here, not in a coder.
    activity = normalise_label(activity)
    if not (case_id and activity):
        raise ValueError("the case id or the activity is empty.")
    if not (_is_count(rank) and (offset is None or _is_count(offset))):
        raise ValueError("offset and rank must be whole numbers from 0.")
    if time is None:
        micros = NO_TIME
    elif isinstance(time, datetime) and time.tzinfo is not None:
        micros = to_micros(time)
        if not 1 < time.year < 9999:
            from_micros(micros)  # Its offset may take it out of the years that a record can hold.
    else:
        raise ValueError("timestamp must be a datetime with a time zone, or None.")
    offset = NO_OFFSET if offset is None else offset
    return StoredEvent(micros, rank, source, offset, activity, event_id or None)


def _is_count(value: object) -> bool:
    return type(value) is int and 0 <= value < 2**63

"""A case's events, in order and without repeats. The result is the same for any arrival order."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from ..schemas.trace import MAX_EVENTS, NO_OFFSET, StoredEvent, order


def _content(event: StoredEvent) -> tuple[object, ...]:
    """What a record says of its event. Of an event with an id, it may name any copy."""
    return (
        event.time,
        event.sequence,
        event.activity,
        event.event_id or (event.source, event.offset),
    )


class Intake(NamedTuple):
    taken: list[StoredEvent]
    """The events that must be stored."""
    unchanged: int
    """How many of the earlier positions still hold the same event."""
    repeats: int
    refused: list[tuple[StoredEvent, str]]


class Trace:
    def __init__(self) -> None:
        self.events: list[StoredEvent] = []
        self._held: dict[Hashable, StoredEvent] = {}

    def take(self, arrivals: Iterable[StoredEvent]) -> Intake:
        """Merge events in. Of two copies of one event, the first in order stays."""
        events, held = self.events, self._held
        taken: list[StoredEvent] = []
        refused: list[tuple[StoredEvent, str]] = []
        displaced: set[int] = set()
        repeats, room = 0, MAX_EVENTS - len(events)
        for event in sorted(arrivals, key=order):
            time, _, source, offset, activity, event_id = event[:6]
            identity = (source, offset, time, activity) if event_id is None else event_id
            twin = held.get(identity)
            if twin is not None:
                first, second = (event, twin) if order(event) < order(twin) else (twin, event)
                if activity == twin.activity:
                    repeats += 1
                else:
                    refused.append((second, _reused_id(first)))
                if first is twin:
                    continue
                displaced.add(id(twin))
            elif room:
                room -= 1
            else:
                refused.append((event, _TOO_MANY))
                continue
            if event_id is not None or offset != NO_OFFSET:
                held[identity] = event
            taken.append(event)

        unchanged = len(events)
        if displaced or (taken and events and order(taken[0]) < order(events[-1])):
            self.events = sorted((e for e in events + taken if id(e) not in displaced), key=order)
            pairs = enumerate(zip(events, self.events, strict=False))
            unchanged = next((n for n, (a, b) in pairs if _content(a) != _content(b)), unchanged)
        else:
            events += taken
        return Intake(taken, unchanged, repeats, refused)


_TOO_MANY = (
    f"its case already has {MAX_EVENTS:,} events, which is the limit. "
    "Check that --case-column names the case id."
)


def _reused_id(first: StoredEvent) -> str:
    return (
        f"its case has the event id {first.event_id!r} already, for {first.activity!r}. "
        "Name a column of unique ids with --event-id-column."
    )

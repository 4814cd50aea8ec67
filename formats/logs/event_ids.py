"""Whether a column that is only called an event id really tells events apart."""

from collections.abc import Sequence
from typing import Any

from ...schemas.event import Event
from .values import is_null

_WATCHED = 250_000


def identifies_events(sample: Sequence[Sequence[Any]]) -> bool:
    """Such a column may also number activities, or their instances. `sample` has rows' values."""
    rows = {tuple(map(str, row[:5])) for row in sample if not is_null(row[4])}
    ids = {row[4] for row in rows}
    if len(ids) == len(rows):
        return bool(rows)
    # Numbers that start again in each case, unless each activity simply has its own.
    activities = {row[1] for row in rows}
    codes = len({(row[1], row[4]) for row in rows}) == len(ids) == len(activities)
    return not codes and len({(row[0], row[4]) for row in rows}) == len(rows)


class IdWatch:
    """Keeps events apart where ids start again deep in a file, as when files have been joined."""

    def __init__(self) -> None:
        self.reused: str | None = None
        self._seen: dict[int, int] = {}

    def check(self, event: Event) -> Event:
        if event.event_id is None:
            return event
        key, content = hash((event.case_id, event.event_id)), hash(event[1:3])
        known = self._seen.get(key)
        if known is None and len(self._seen) < _WATCHED:
            known = self._seen[key] = content
        if known == content or (known is None and self.reused is None):
            return event
        self.reused = self.reused or event.event_id
        time = event.timestamp.isoformat() if event.timestamp else event.offset
        return event._replace(event_id=f"{event.event_id}+{event.activity}+{time}")

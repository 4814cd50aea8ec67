"""Notices event ids that start again, deep in a file or in another."""

from ...schemas.event import Event

_WATCHED = 250_000


class IdWatch:
    def __init__(self) -> None:
        self.reused: str | None = None
        """The first id that stood for two events of one case."""
        self._seen: dict[int, int] = {}

    def is_its_own(self, event: Event, stage: str) -> bool:
        """Whether, as far as is known, no other event of its case has this event's id."""
        key = hash((event.case_id, event.event_id))
        content = hash((event.activity, event.timestamp, stage))
        known = self._seen.get(key)
        if known is None and len(self._seen) < _WATCHED:
            known = self._seen[key] = content
        if known == content or (known is None and self.reused is None):
            return True
        self.reused = self.reused or event.event_id
        return False

"""Notices event ids that start again, deep in a file or in another."""

from ...schemas.event import from_micros
from ...schemas.trace import NO_TIME

_WATCHED = 250_000


class IdWatch:
    def __init__(self) -> None:
        self.reused: str | None = None
        """The first id that stood for two events of one case."""
        self._seen: dict[int, int] = {}

    def is_its_own(
        self, case_id: str, event_id: str | None, activity: str, time: int, stage: str
    ) -> bool:
        """Whether, as far as is known, no other event of its case has this event's id."""
        key = hash((case_id, event_id))
        content = hash((activity, time, stage))
        known = self._seen.get(key)
        if known is None and len(self._seen) < _WATCHED:
            known = self._seen[key] = content
        if known == content or (known is None and self.reused is None):
            return True
        self.reused = self.reused or event_id
        return False


def widened(event_id: str | None, activity: str, time: int, offset: int | None) -> str:
    """An id for an event that shares its own with another."""
    return f"{event_id}+{activity}+{offset if time == NO_TIME else from_micros(time).isoformat()}"

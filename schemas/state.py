"""Where a case in a stream stands. See docs/state.md."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from .trace import StoredEvent

Waiting: TypeAlias = tuple[int, StoredEvent]
"""An event that `wait` holds back, and its Beam timestamp."""


@dataclass(slots=True)
class Header:
    """Where a case stands. Times are microseconds since 1970. The order of fields is stored."""

    last_seen: int
    """The highest Beam timestamp of its events."""
    timer: int | None = None
    """What its timer is set to."""
    opened_at: int | None = None
    """As in the records."""
    closed_at: int | None = None
    """The Beam time at which it closed, or None while it is open."""
    revision: int = 0
    """How often positions have been emitted again."""
    closings: int = 0
    model: str = ""
    """The fingerprint of the net and costs that its positions were emitted under."""
    method: str = ""
    """The kind of search that found them."""
    process: str | None = None
    """As in the records."""
    standing: str | None = None
    """This and the next are as in `cases/instance.py`, for a case from an engine's history."""
    migrated_after: int | None = None
    violations: list[list[Any]] | None = None
    """Each as it was last emitted: its revision, its `turn` as in `News`, whether that turn caused
    no alert, and the fields of `Violation`. This and the next are replaced, never changed."""
    deviation: list[Any] | None = None
    """In a job with alerts, the `turn` of the case's deviating, and whether it caused no alert."""

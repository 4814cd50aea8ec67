"""What time it is for a stream's deadlines, and how much of its source has been read by then."""

from collections.abc import Callable
from typing import Any, TypeAlias

from ...schemas.news import Present
from ...schemas.trace import NO_TIME

CURRENT = 7 * 24 * 3600 * 10**6
"""A stream that has had an event this recent is no replay, and goes by the wall clock."""

_EVERY = 200_000
_END = 2**62

Mark: TypeAlias = Callable[[], bool]
"""Whether all that a source held when this was made has been read."""


class PresentClock:
    """Times are microseconds since 1970. `saved` is what `to_json` gave."""

    def __init__(self, saved: dict[str, Any] | None, latest: int | None, now: int) -> None:
        saved = saved or {}
        self._latest: int = saved.get("latest", NO_TIME if latest is None else latest)
        self._is_current: bool = saved.get("is_current", False)
        self._began: int = saved.get("began", now)
        self._history_until: int = saved.get("history_until", NO_TIME)
        self._read_until = self._told = NO_TIME
        self._mark: tuple[int, Mark] | None = None

    def to_json(self) -> dict[str, object]:
        return {
            "latest": self._latest,
            "is_current": self._is_current,
            "began": self._began,
            "history_until": self._history_until,
        }

    def see(self, latest: int, now: int, *, is_history: bool = False) -> None:
        self._latest = max(self._latest, latest)
        self._is_current |= self._latest > now - CURRENT
        if is_history:
            self._history_until = self._latest

    def follow(self, now: int, caught_up: bool, mark: Callable[[], Mark | None]) -> int | None:
        """Returns the time that the watermark should reach, if it is to go by the wall clock.

        A busy source is never quite caught up, so it is also followed from mark to mark.
        """
        if caught_up:
            self._read_until, self._mark = now, None
        elif self._mark is None:
            self._mark = (now, found) if (found := mark()) else None
        elif self._mark[1]():
            self._read_until, self._mark = self._mark[0], None
        return self._read_until if self._is_current and self._read_until != NO_TIME else None

    def news(self, share: tuple[int, int], watermark: int, *, is_last: bool) -> Present | None:
        """In a replay the present is the latest event's time, as in a batch."""
        if not (is_last or self._read_until > self._told + _EVERY):
            return None
        self._told = now = self._read_until
        began = max(self._began, self._history_until)
        times = (now, began) if self._is_current else (self._latest, self._history_until)
        return Present(*share, watermark, _END if is_last else now, *times)

"""What time it is for a stream's deadlines, and how much of its source has been read by then."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from ...schemas.news import INPUT_ENDED, Present
from ...schemas.trace import NO_TIME
from .event_clock import VOTERS

RECENT = 7 * 24 * 3600 * 10**6
"""An event is recent if it is at most so much older than the job's first start."""

_OFTEN, _SELDOM = 200_000, 60 * 10**6

Mark: TypeAlias = Callable[[], bool]
"""Whether all that a source held when this was made has been read."""


class PresentClock:
    """A stream goes by the wall clock if most of its last cases are recent, and is otherwise a
    replay. Times are microseconds since 1970. `saved` is what `to_json` gave."""

    def __init__(self, saved: dict[str, Any] | None, now: int, wait: int) -> None:
        saved = saved or {}
        self._latest: int = saved.get("latest", NO_TIME)
        self._votes: dict[str, bool] = saved.get("votes", {})
        self._began: int = saved.get("began", now)
        self._history_until: int = saved.get("history_until", NO_TIME)
        self._read_until = self._told = NO_TIME
        self._mark: tuple[int, Mark] | None = None
        # Each piece of news is stored for as long as events wait.
        self._every = min(max(wait // 100, _OFTEN), _SELDOM)

    def to_json(self) -> dict[str, object]:
        return {
            "latest": self._latest,
            "votes": self._votes,
            "began": self._began,
            "history_until": self._history_until,
        }

    @property
    def _is_current(self) -> bool:
        votes = self._votes.values() or [self._latest > self._began - RECENT]
        return 2 * sum(votes) > len(votes)

    def see(self, times: Sequence[tuple[str, int]], now: int) -> None:
        """Each is a case id and a time. As in a batch, one in the future is not the latest. A
        producer's clock may be a little ahead, though, so it counts as recent."""
        self._latest = max([self._latest, *(time for _, time in times if time <= now)])
        votes, recent = self._votes, self._began - RECENT
        is_settled = 2 * sum(votes.values()) > VOTERS  # Old events are then late, and no replay.
        for case_id, time in times:
            if is_settled:
                break
            if time < now + RECENT:
                votes[case_id] = votes.pop(case_id, False) or time > recent
                if len(votes) > VOTERS:
                    del votes[next(iter(votes))]
                is_settled = time > recent and 2 * sum(votes.values()) > VOTERS

    def see_history(self, times: Sequence[tuple[str, int]], now: int) -> None:
        self.see(times, now)
        self._history_until, self._votes = self._latest, {}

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

    def news(
        self, share: tuple[int, int], watermark: int, shift: int, *, is_last: bool
    ) -> Present | None:
        """In a replay the present is the latest event's time, as in a batch. Until the end it is
        no later than the event clock, which one wrong time cannot move far."""
        if not (is_last or self._read_until > self._told + self._every):
            return None
        self._told = now = self._read_until
        began = max(self._began, self._history_until)
        latest = self._latest if is_last else min(self._latest, watermark - shift)
        times = (now, began) if self._is_current else (latest, self._history_until)
        return Present(*share, watermark, INPUT_ENDED if is_last else now, *times)

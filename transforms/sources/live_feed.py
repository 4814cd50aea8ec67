"""A live source made into a `Feed`: history first, then its events, stamped by the event clock."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta
from itertools import chain
from typing import Any, ClassVar, Protocol

import orjson

from ...alignment.errors import InputError
from ...formats.logs.options import LogOptions
from ...schemas.event import Event, to_micros
from ...schemas.records import RejectedRecord
from .event_clock import Arrival, EventClock
from .feed import Delivery
from .log_files import LogFile

POLL_SIZE = 1000
"""Events that one poll aims not to exceed. A single case in a file may be longer."""

LIVE_RANK = 1_000_000
"""At equal times, live events come after those of any history file."""

_VERSION = 1


class SourceReader(Protocol):
    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        """Deliveries of one case each, with their partitions."""
        ...

    def lagging(self) -> Collection[str]:
        """The partitions that have, or may have, events that are not read yet."""
        ...

    def position(self) -> Any:
        """JSON data from which `Source.open` resumes."""
        ...

    def close(self) -> None: ...


class Source(Protocol):
    kind: ClassVar[str]
    """The name under which checkpoints know this kind of source."""

    def open(self, position: Any) -> SourceReader: ...


@dataclass(frozen=True)
class LiveFeed:
    source: Source
    history: Sequence[LogFile] = ()
    options: LogOptions | None = None
    idle_limit: timedelta | None = None
    waits: bool = False
    """Whether events wait for the watermark downstream."""

    def open(self, checkpoint: bytes | None) -> "_Reader":
        return _Reader(self, orjson.loads(checkpoint) if checkpoint else None)


def by_case(rows: Iterable[Event | RejectedRecord]) -> list[Delivery]:
    """The rejected rows, then each case's events as one step, by the time of its last event.

    However the rows were sorted, nothing then arrives out of order.
    """
    cases: defaultdict[str, list[Event]] = defaultdict(list)
    rejected: list[Delivery] = []
    for row in rows:
        if isinstance(row, Event):
            cases[row.case_id].append(row)
        else:
            rejected.append(row)
    steps = sorted(cases.values(), key=lambda events: _latest(events) or 0)
    return [*rejected, *steps]


def take(steps: Sequence[Delivery], start: int) -> Sequence[Delivery]:
    """One poll's worth of steps."""
    end, size = start, 0
    while end < len(steps) and size < POLL_SIZE:
        size += len(steps[end]) if isinstance(steps[end], list) else 1
        end += 1
    return steps[start:end]


def _latest(events: list[Event]) -> int | None:
    latest = max((event.timestamp for event in events if event.timestamp), default=None)
    return to_micros(latest) if latest else None


def _arrival(partition: str, events: list[Event]) -> Arrival:
    return Arrival(partition, events[0].case_id, _latest(events))


class _Reader:
    def __init__(self, feed: LiveFeed, saved: dict[str, Any] | None) -> None:
        kind = feed.source.kind
        saved = saved or {
            "version": _VERSION,
            "kind": kind,
            "position": None,
            "history": 0 if feed.history else None,
            "clock": {},
            "quiet": 0.0,
        }
        if saved["version"] != _VERSION:
            raise InputError(
                f"the source's checkpoint has format version {saved['version']}, and this release "
                f"reads version {_VERSION}. Restore it with the release that wrote it."
            )
        if saved["kind"] != kind:
            raise InputError(
                "the checkpoint was made by a job with another kind of source. "
                "Restore it with the same source, or start without it."
            )
        self._feed = feed
        self._clock = EventClock(**saved["clock"])
        self._history_done: int | None = saved["history"]
        """Steps of the history that have been delivered; None once all have."""
        self._history: list[Delivery] | None = None
        self._quiet: float = saved["quiet"]
        self._source = feed.source.open(saved["position"])
        self._polled = time.monotonic()

    def poll(self, timeout: float) -> list[tuple[int, Delivery]]:
        if self._history_done is not None:
            return self._poll_history(self._history_done)
        was_caught_up = not self._source.lagging()
        arrivals = self._source.read(timeout)
        now, clock = time.time_ns() // 1000, self._clock
        seen = [_arrival(partition, step) for partition, step in arrivals if isinstance(step, list)]
        stamps = iter(clock.stamp(seen, now, waits=self._feed.waits))
        other = now if clock.front is None else clock.front
        stamped: list[tuple[int, Delivery]] = [
            (next(stamps) if isinstance(step, list) else other, step) for _, step in arrivals
        ]
        before, self._polled = self._polled, time.monotonic()
        elapsed = self._polled - before if was_caught_up else 0.0
        lagging = self._source.lagging()
        clock.advance(lagging, round(elapsed * 1e6))
        self._quiet = 0.0 if arrivals or lagging else self._quiet + elapsed
        return stamped

    def _poll_history(self, done: int) -> list[tuple[int, Delivery]]:
        """All history bears the time at which it ends, and the watermark waits for the live source.

        So each case in it has one whole time-out in which to go on.
        """
        now, clock = time.time_ns() // 1000, self._clock
        if self._history is None:
            options = self._feed.options or LogOptions()
            files = self._feed.history
            self._history = by_case(chain.from_iterable(file.rows(options) for file in files))
            if not done:
                cases = [_arrival("", step) for step in self._history if isinstance(step, list)]
                clock.stamp(cases, now, waits=True)
        steps = take(self._history, done)
        self._history_done = done + len(steps)
        if self._history_done >= len(self._history):
            self._history_done = self._history = None
            self._polled = time.monotonic()
        return [(now if clock.front is None else clock.front, step) for step in steps]

    def watermark(self) -> int | None:
        return self._clock.watermark

    def finished(self) -> bool:
        limit = self._feed.idle_limit
        return limit is not None and self._quiet > limit.total_seconds()

    def checkpoint(self) -> bytes:
        saved = {
            "version": _VERSION,
            "kind": self._feed.source.kind,
            "position": self._source.position(),
            "history": self._history_done,
            "clock": asdict(self._clock),
            "quiet": self._quiet,
        }
        return orjson.dumps(saved)

    def close(self) -> None:
        self._source.close()

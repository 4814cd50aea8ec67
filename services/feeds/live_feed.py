"""A live source made into a `Feed`: history first, then its events, stamped by the event clock."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain
from typing import Any

import orjson

from ...alignment.errors import InputError
from ...formats.logs.log_set import LogSet
from ...schemas.event import Event, reject, to_micros
from ...schemas.metrics import COLUMNS, FILTERED
from ...schemas.news import Present
from ...schemas.records import RejectedRecord
from .event_clock import STEP, Arrival, EventClock
from .feed import Delivery
from .present import PresentClock
from .source import PartitionedReader, Source, SourceListener

POLL_SIZE = 1000
"""Events that one poll aims not to exceed. A single case in a file may be longer."""

PAUSE_AFTER_HISTORY = 10.0
"""Seconds before other readers take over, so that their events do not overtake the history."""

END_MARGIN = 2.0
"""Seconds by which the readers of one source may differ on when its idle limit ran out."""

_VERSION = 2
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class LiveFeed:
    source: Source
    history: LogSet | None = None
    idle_limit: timedelta | None = None
    wait: timedelta = timedelta(0)
    """For how long events wait for the watermark downstream."""
    shards: int | None = None
    """How the state downstream is keyed. Only a checkpoint is sure to be read on every restore."""
    reopens_within: timedelta | None = None
    """How long a case that has timed out can be reopened. No one event moves the clock further."""
    tells: Callable[[], SourceListener] | None = None
    has_deadlines: bool = False

    def open(self, checkpoint: bytes | None) -> "_Reader":
        return _Reader(self, orjson.loads(checkpoint) if checkpoint else None)

    @property
    def has_listener(self) -> bool:
        return self.tells is not None

    def listener(self) -> "_Listener":
        assert self.tells is not None
        return _Listener(self.tells())


class _Listener:
    def __init__(self, source: SourceListener) -> None:
        self._source = source

    def stored(self, checkpoint: bytes) -> None:
        self._source.stored(orjson.loads(checkpoint)["position"])

    def close(self) -> None:
        self._source.close()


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
    if len(events) == 1:
        return to_micros(latest) if (latest := events[0].timestamp) else None
    latest = max((event.timestamp for event in events if event.timestamp), default=None)
    return to_micros(latest) if latest else None


def _times(steps: Iterable[Delivery]) -> list[tuple[str, int]]:
    events = (event for step in steps if isinstance(step, list) for event in step)
    return [(event.case_id, to_micros(event.timestamp)) for event in events if event.timestamp]


def _arrival(partition: str, events: list[Event]) -> Arrival:
    return Arrival(partition, events[0].case_id, _latest(events))


def _arrivals(deliveries: list[tuple[str, Delivery]]) -> list[Arrival]:
    return [_arrival(partition, step) for partition, step in deliveries if isinstance(step, list)]


def _restore(feed: LiveFeed, saved: dict[str, Any] | None) -> dict[str, Any]:
    files = [source.name for source in feed.history.sources] if feed.history else []
    fresh: dict[str, Any] = {
        "version": _VERSION,
        "kind": feed.source.kind,
        "position": None,
        "history": 0 if files else None,
        "clock": {},
        "history_files": files,
        "history_size": None,
        "shared": False,
        "ending": False,
    }
    if saved is None:
        return fresh
    if saved["version"] not in (1, _VERSION):
        raise InputError(
            f"the source's checkpoint has format version {saved['version']}, and this release "
            f"reads versions up to {_VERSION}. Restore it with the release that wrote it."
        )
    if saved["kind"] != feed.source.kind:
        raise InputError(
            "the checkpoint was made by a job with another kind of source. "
            "Restore it with the same source, or start without it."
        )
    if (shards := saved.get("shards")) != feed.shards:
        before, now = (
            f"with --shards {n}" if n else "without --shards" for n in (shards, feed.shards)
        )
        raise InputError(
            f"the savepoint was taken {before}, and its cases cannot be found by a job {now}. "
            f"Restore it {before}, or start a new job that reads the source from its beginning."
        )
    saved = fresh | saved
    new = [name for name in files if name not in saved["history_files"]]
    if new and saved["history"] is None:
        logging.getLogger(__name__).warning(
            f"{', '.join(new[:3])} will not be read: history is read only when a job first starts. "
            "Send its events through the live source, or start anew."
        )
    return saved


class _Reader:
    def __init__(self, feed: LiveFeed, checkpoint: dict[str, Any] | None) -> None:
        saved = _restore(feed, checkpoint)
        self._feed = feed
        limit = feed.reopens_within
        step = STEP if limit is None else min(limit // _MICROSECOND, STEP)
        self._clock = EventClock(**saved["clock"], step=step)
        self._present = None
        if feed.has_deadlines:
            now = time.time_ns() // 1000
            self._present = PresentClock(saved.get("present"), now, feed.wait // _MICROSECOND)
            if "present" not in saved:  # The job may have run without deadlines so far.
                self._present.see(list(self._clock.votes.items()), now)
        self._history_done: int | None = saved["history"]
        """Steps of the history that have been delivered; None once all have."""
        self._history: list[Delivery] | None = None
        self._history_files: list[str] = saved["history_files"]
        self._history_size: int | None = saved["history_size"]
        self._quiet = 0.0
        self._shared: bool = saved["shared"]
        """Whether other readers have the source's other partitions."""
        self._ending: bool = saved["ending"]
        """Whether the shared source has been idle for the limit. Other readers may have ended."""
        self._source = feed.source.open(saved["position"])
        self._partitioned = self._source if isinstance(self._source, PartitionedReader) else None
        self._polled = self._ending_since = time.monotonic()
        self._split_from: float | None = self._polled
        """None once it has read live events, which those of other readers could overtake."""
        self._disturbed = self._ended = False
        self._filtered: Counter[str] = Counter()
        self._counted: Counter[str] = Counter()

    def poll(self, timeout: float) -> list[tuple[int, Delivery]]:
        if self._history_done is not None:
            return self._poll_history(self._history_done)
        self._split_from = None
        was_caught_up = not self._source.lagging()
        deliveries = self._source.read(timeout)
        now, clock, seen = time.time_ns() // 1000, self._clock, _arrivals(deliveries)
        if self._shared:
            clock.start(seen, now)
        stamps = iter(clock.stamp(seen, now, waits=bool(self._feed.wait)))
        other = now if clock.front is None else clock.front
        stamped: list[tuple[int, Delivery]] = [
            (next(stamps) if isinstance(step, list) else other, step) for _, step in deliveries
        ]
        before, self._polled = self._polled, time.monotonic()
        elapsed = self._polled - before if was_caught_up else 0.0
        lagging, others = self._source.lagging(), list[tuple[str, Delivery]]()
        if self._shared and self._partitioned:
            if not lagging:
                # A reader with nothing to read must not hold back the watermark of the others.
                others = self._partitioned.elsewhere()
                seen = sorted(_arrivals(others), key=lambda arrival: arrival.time or 0)
                clock.start(seen, now)
                clock.hear_of(seen, now)
            stamped += [(other, row) for row in self._end(self._partitioned.silence(), not lagging)]
        clock.advance(lagging, round(elapsed * 1e6))
        if self._present:
            self._present.see(_times(step for _, step in others + deliveries), now)
            if (present := self._present.follow(now, not lagging, self._source.mark)) is not None:
                clock.catch_up(present, lagging)
        self._quiet = 0.0 if deliveries or lagging else self._quiet + elapsed
        if not self._shared and (limit := self._feed.idle_limit) is not None:
            silence = self._partitioned.silence() if self._partitioned else self._quiet
            self._ended = min(self._quiet, silence) > limit.total_seconds()
        return stamped

    def _end(self, silence: float, caught_up: bool) -> list[RejectedRecord]:
        """Each reader sees for itself that the whole source is idle, and then reads its rest.

        An event that comes at that very moment could end one reader and not another. So a reader
        watches for a little longer, and reports any event that came.
        """
        if self._feed.idle_limit is None and not self._ending:
            return []
        idle = silence > (self._feed.idle_limit or timedelta(0)).total_seconds()
        if idle and not self._ending:
            self._ending, self._ending_since = True, self._polled
        self._disturbed |= self._ending and not idle
        if self._ended or not (self._ending and caught_up):
            return []
        self._ended = self._polled > self._ending_since + END_MARGIN
        reason = (
            "the input ended at --stop-when-idle, but messages came later, and some of them may "
            "not have been read. Raise --stop-when-idle, and run again."
        )
        return [reject(self._feed.source.kind, None, "", reason)] * (
            self._ended and self._disturbed
        )

    def _poll_history(self, done: int) -> list[tuple[int, Delivery]]:
        """All history bears the time at which it ends, and the watermark waits for the live source.

        So each case in it has one whole time-out in which to go on.
        """
        now, clock = time.time_ns() // 1000, self._clock
        if self._history is None:
            logs, filtered = self._feed.history, None if done else self._filtered
            rows = [logs.rows(source, filtered) for source in logs.sources] if logs else []
            self._history = by_case(chain.from_iterable(rows))
            size = sum(len(step) if isinstance(step, list) else 1 for step in self._history)
            if done and self._history_size not in (None, size):
                raise InputError(
                    f"the job was stopped while it read its history, which then had "
                    f"{self._history_size:,} rows and now has {size:,}. Give the same files again, "
                    "or start anew."
                )
            self._history_size = size
            if not done:
                cases = [_arrival("", step) for step in self._history if isinstance(step, list)]
                clock.stamp(cases, now, waits=True)
                if self._present:
                    self._present.see_history(_times(self._history), now)
        steps = take(self._history, done)
        self._history_done = done + len(steps)
        stamped = [(self._history_stamp(step, now), step) for step in steps]
        if not steps:
            self._history_done = self._history = None
            self._polled = time.monotonic()
            self._split_from = self._polled + PAUSE_AFTER_HISTORY
        return stamped

    def _history_stamp(self, step: Delivery, now: int) -> int:
        """The clock trails a sparse history, and its newest cases must not look silent for that."""
        clock = self._clock
        front = now if clock.front is None else clock.front
        latest = _latest(step) if isinstance(step, list) and not self._feed.wait else None
        return front if latest is None or latest > now else max(front, latest + clock.shift)

    def split(self, readers: int) -> list[bytes] | None:
        if self._history_done is not None or self._split_from is None or not self._partitioned:
            return None
        positions = self._partitioned.split(readers)
        if positions is not None and len(positions) < 2:
            return None
        if positions is None or time.monotonic() < self._split_from:
            return []
        shared = self._saved() | {"shared": True}
        return [orjson.dumps(shared | {"position": position}) for position in positions]

    def watermark(self) -> int | None:
        return self._clock.watermark

    def finished(self) -> bool:
        return self._ended

    def present(self) -> Present | None:
        clock = self._clock
        if self._present is None or (clock.watermark is None and not self._ended):
            return None
        share = self._partitioned.share() if self._partitioned else (0, 1)
        return self._present.news(share, clock.watermark or 0, clock.shift, is_last=self._ended)

    def counts(self) -> Mapping[str, int]:
        filtered = self._filtered.copy()
        filtered.update(getattr(self._source, "filtered", ()))
        total = Counter({FILTERED + reason: n for reason, n in filtered.items()})
        total.update(COLUMNS + line for line in getattr(self._source, "columns_used", ()))
        new, self._counted = total - self._counted, total
        return dict(new)

    def lag(self) -> Mapping[str, int]:
        return self._partitioned.lag() if self._partitioned else {}

    def checkpoint(self) -> bytes:
        return orjson.dumps(self._saved())

    def _saved(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "kind": self._feed.source.kind,
            "position": self._source.position(),
            "history": self._history_done,
            "clock": {name: value for name, value in vars(self._clock).items() if name != "step"},
            "history_files": self._history_files,
            "history_size": self._history_size,
            "shards": self._feed.shards,
            "shared": self._shared,
            "ending": self._ending,
            **({"present": self._present.to_json()} if self._present else {}),
        }

    def close(self) -> None:
        self._source.close()

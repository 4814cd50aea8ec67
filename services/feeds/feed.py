"""What a live source looks like to the runners, which each have their own way to pull it."""

import time
from collections.abc import Mapping
from typing import Protocol, TypeAlias

from ...schemas.batch import Batch, StampedEvents
from ...schemas.event import Event
from ...schemas.news import Present
from ...schemas.records import RejectedRecord

Delivery: TypeAlias = list[Event] | RejectedRecord
"""The events of one step (see schemas/batch.py), or one unreadable row."""

BATCH_SECONDS = 0.2
"""Reading stops after this long, so that the runner can pass events on and take a checkpoint."""

BATCH_EVENTS = 8000
"""Reading also stops after this many events. A checkpoint waits for all of them to be aligned."""


class FeedReader(Protocol):
    """An open feed. All times are microseconds since 1970."""

    def poll(self, timeout: float) -> list[tuple[int, Delivery]]:
        """A bounded number of deliveries with their Beam timestamps, waiting `timeout` s at most.

        No timestamp lies before the watermark as it stood before the call.
        """
        ...

    def watermark(self) -> int | None:
        """The stream's event clock, which never goes back. None until it is known."""
        ...

    def finished(self) -> bool:
        """Whether the input has ended, which only a feed with an idle limit ever does."""
        ...

    def present(self) -> Present | None:
        """What time it is for deadlines, if the job has some and that has changed."""
        ...

    def checkpoint(self) -> bytes:
        """Versioned, portable bytes from which `Feed.open` resumes after the last poll."""
        ...

    def split(self, readers: int) -> list[bytes] | None:
        """Checkpoints from which up to so many readers go on in place of this one.

        None if this one is to read on, for now. An empty list if it is to wait, without polling.
        """
        ...

    def counts(self) -> Mapping[str, int]:
        """What it has to add to the job's counters since the last call."""
        ...

    def lag(self) -> Mapping[str, int]:
        """The unread messages per partition, as far as they are known."""
        ...

    def close(self) -> None: ...


class Listener(Protocol):
    """Is told which checkpoints of a feed's readers the runner has stored. It never waits."""

    def stored(self, checkpoint: bytes) -> None: ...

    def close(self) -> None: ...


class Feed(Protocol):
    """The picklable description of a live source."""

    def open(self, checkpoint: bytes | None) -> FeedReader: ...

    @property
    def has_listener(self) -> bool:
        """Whether something outside the job is to know how far it has come."""
        ...

    def listener(self) -> Listener: ...


def read_batch(reader: FeedReader, timeout: float) -> Batch:
    """Poll at least once, and on until the feed has nothing more or the batch is full."""
    steps: list[StampedEvents] = []
    rejected: list[RejectedRecord] = []
    size, deadline = 0, time.monotonic() + BATCH_SECONDS
    while size < BATCH_EVENTS:
        polled = reader.poll(0 if size else timeout)
        for stamp, delivery in polled:
            if isinstance(delivery, list):
                steps.append((stamp, delivery))
                size += len(delivery)
            else:
                rejected.append(delivery)
                size += 1
        if not polled or reader.finished() or time.monotonic() > deadline:
            break
    return Batch(steps, rejected, reader.counts(), present=reader.present())

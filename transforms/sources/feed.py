"""What a live source looks like to the runners, which each have their own way to pull it."""

from typing import Protocol, TypeAlias

from ...schemas.event import Event
from ...schemas.records import RejectedRecord

Delivery: TypeAlias = list[Event] | RejectedRecord
"""Events that `AlignCases` takes in one step, or one unreadable row.

A replay must cut the same steps, or it would number its revisions differently: a step is one
Kafka message or a fixed part of a file, never whatever one poll happened to return.
"""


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

    def checkpoint(self) -> bytes:
        """Versioned, portable bytes from which `Feed.open` resumes after the last poll."""
        ...

    def close(self) -> None: ...


class Feed(Protocol):
    """The picklable description of a live source."""

    def open(self, checkpoint: bytes | None) -> FeedReader: ...

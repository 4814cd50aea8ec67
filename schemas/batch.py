"""What sources hand on: many events in one element, since Beam's cost is per element."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from .event import Event
from .news import Present
from .records import RejectedRecord

StampedEvents: TypeAlias = tuple[int, list[Event]]
"""A Beam timestamp in microseconds, and the events that their cases take in one step.

A replay must cut the same steps, or it would number its revisions differently. So a step is one
Kafka message or a fixed part of a file, never whatever one poll happened to return.
"""


@dataclass(frozen=True)
class Batch:
    steps: Sequence[StampedEvents]
    rejected: Sequence[RejectedRecord] = ()
    counts: Mapping[str, int] = field(default_factory=dict[str, int])
    """What the source adds to the job's counters; see metrics.py."""
    shares: Sequence[str] = ()
    """The checkpoints of the readers that a live source is handed over to."""
    reached: Sequence[str] | None = None
    """A name for a live source's reader, and the checkpoint that it has come to."""
    present: Present | None = None
    """In a job with deadlines, a few times a second."""

"""What a stream passes on beside its three usual tables: violations, and causes for alerts."""

from typing import NamedTuple

from .records import Record, Table

INPUT_ENDED = 2**62
"""The `read_until` of a reader that has read all there will be."""


class News(NamedTuple):
    """A violation record, or the record with which a case has begun or ceased to deviate."""

    table: Table
    record: Record
    turn: int | None
    """How often the violation, or the case's deviating, has begun or been withdrawn: an odd number
    says that it stands. None if the record is no such turn, or is to cause no alert."""
    began_in_history: bool = False


class Present(NamedTuple):
    """What one reader of a live source knows of the time. All are microseconds since 1970."""

    reader: int
    readers: int
    watermark: int
    """The reader's own, after the events that this covers."""
    read_until: int
    """It has delivered all that its part of the source held at this time of the wall clock."""
    time: int
    """The deadlines before this have passed."""
    history_until: int
    """The deadlines before this had passed when the job began."""

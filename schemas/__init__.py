"""The shape of events, records and stored state."""

from .event import Event
from .records import AlignmentRecord, CaseRecord, RejectedRecord, ViolationRecord

__all__ = ["AlignmentRecord", "CaseRecord", "Event", "RejectedRecord", "ViolationRecord"]

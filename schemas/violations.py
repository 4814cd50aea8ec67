"""A violation of a rule, as its case holds it."""

from typing import NamedTuple

from .event import from_micros, to_micros
from .records import Record, ViolationRecord
from .trace import NO_TIME

LATE, MISSING, BROKEN, WITHDRAWN = "late", "missing", "broken", "withdrawn"


class Violation(NamedTuple):
    """Times are microseconds since 1970, or `NO_TIME`. The order of the fields is stored."""

    rule: str
    due: int
    status: str
    first_activity: str
    first_time: int
    second_activity: str | None = None
    second_time: int = NO_TIME
    value: str | None = None

    @classmethod
    def of(cls, record: Record) -> "Violation":
        due, first, second = (
            NO_TIME if record[name] is None else to_micros(record[name])
            for name in ("due", "first_timestamp", "second_timestamp")
        )
        events = record["first_activity"], first, record["second_activity"], second
        return cls(record["rule"], due, record["status"], *events, record["value"])

    @property
    def time(self) -> int:
        """When the rule was broken."""
        return self.second_time if self.due == NO_TIME else self.due

    def record(
        self, case_id: str, opened_at: int | None, process: str | None, revision: int = 0
    ) -> ViolationRecord:
        times = opened_at, self.due, self.first_time, self.second_time
        opened, due, first, second = (
            None if time is None or time == NO_TIME else from_micros(time) for time in times
        )
        return {
            "case_id": case_id,
            "opened_at": opened,
            "rule": self.rule,
            "status": self.status,
            "due": due,
            "revision": revision,
            "first_activity": self.first_activity,
            "first_timestamp": first,
            "second_activity": self.second_activity,
            "second_timestamp": second,
            "value": self.value,
            "process": process,
        }

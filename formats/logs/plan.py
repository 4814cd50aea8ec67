"""The plan: all that detection has settled about a log, as plain data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .changes import Changes
from .columns import Columns, Names, spelled
from .engines import History


@dataclass(frozen=True)
class Plan:
    """With the log's options, it gives each row's event. No row is read by what another holds.

    `detect/` makes a plan, and `maker.py` applies it.
    """

    columns: Columns
    history: History | None = None
    changes: Changes | None = None
    conditions: dict[str, list[str]] = field(default_factory=dict[str, list[str]])
    """For each column of --where, the values that it may have."""
    attributes: dict[str, str] = field(default_factory=dict[str, str])
    """The column of each attribute that is carried."""
    clock_width: int = 6
    """The digits of a time of day that is a bare number: 4 if 1530 is 15:30, and 6 if 00:15:30."""
    time_format: str | None = None
    """None if each time is to be read on its own."""
    orders_by_start: bool = False
    """Whether the order column is the start of an activity whose end is the time."""
    awaited: Names = ()
    """Columns that were empty, and might hold the stage or a better time. A file or a message that
    fills one needs another plan.
    """
    selectors: dict[str, str] | None = None
    """With several models: the column for each that their entries name, and for "" that which
    names the process."""
    doubts: dict[str, str] = field(default_factory=dict[str, str], compare=False)
    """Warnings from detection, by topic."""

    @cached_property
    def names(self) -> list[str | None]:
        """The columns to read: case, activity, time, stage and event id, and then any others."""
        roles = self.columns
        more = [
            *(name for role in roles[:5] for name in role[1:]),
            *roles.order,
            *roles.start,
            *self.conditions,
            *self.attributes.values(),
            *(self.selectors or {}).values(),
            *(self.history.fields.values() if self.history else ()),
            *(name for names in self.changes or () for name in names),
        ]
        return [*(role[0] if role else None for role in roles[:5]), *dict.fromkeys(more)]

    @property
    def is_plain(self) -> bool:
        """Whether only five columns and the selectors are read, so that no cells need joining."""
        return len(replace(self, selectors=None).names) == 5

    @property
    def is_plain_but_for_attributes(self) -> bool:
        return self.selectors is None and len(replace(self, attributes={}).names) == 5

    def describe(self, untimed: str) -> str:
        """The columns in use, as a line for the summary."""
        roles = self.columns
        parts = [f"case {spelled(roles.case)}", f"activity {spelled(roles.activity)}"]
        parts.append(f"time {spelled(roles.time) if roles.time else untimed}")
        if roles.time and roles.start:
            parts[-1] += f" or else {spelled(roles.start)}"
        more = {"order": roles.order, "stage": roles.lifecycle, "event id": roles.event_id}
        parts += [f"{role} {spelled(names)}" for role, names in more.items() if names]
        return ", ".join(parts) + (f" ({self.history.engine} history)" if self.history else "")

    def to_json(self) -> dict[str, object]:
        """As a checkpoint stores it: see docs/state.md."""
        return {
            "columns": self.columns._asdict(),
            "history": self.history and self.history._asdict(),
            "changes": self.changes and self.changes._asdict(),
            "conditions": self.conditions,
            "attributes": self.attributes,
            "clock_width": self.clock_width,
            "time_format": self.time_format,
            "orders_by_start": self.orders_by_start,
            "awaited": self.awaited,
            "selectors": self.selectors,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plan":
        def as_tuples(key: str) -> dict[str, tuple[str, ...]]:
            return {role: tuple(names) for role, names in stored[key].items()}

        return cls(
            Columns(**as_tuples("columns")),
            History(**stored["history"]) if stored["history"] else None,
            Changes(**as_tuples("changes")) if stored["changes"] else None,
            stored["conditions"],
            stored["attributes"],
            stored["clock_width"],
            stored["time_format"],
            stored["orders_by_start"],
            tuple(stored["awaited"]),
            stored.get("selectors"),
        )

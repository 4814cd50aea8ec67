"""Change records, as Debezium and Delta's change feed write them: which of them are no events."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .columns import Names, leaf
from .table import LeftOut

_UNCHANGED = LeftOut("changes to other fields")
_DELETED = LeftOut("deletions")
_MARKS = {
    "d": _DELETED,
    "true": _DELETED,
    "delete": _DELETED,
    "update_preimage": LeftOut("rows as they were before a change"),
}


class Changes(NamedTuple):
    marks: Names
    """The columns that tell the kind of change."""
    before: Names = ()
    """The column with the activity as it was."""

    def why_no_event(self, row: Mapping[str | None, object], activity: object) -> LeftOut | None:
        for name in self.marks:
            if reason := _MARKS.get(str(row[name]).lower()):
                return reason
        if self.before and activity is not None and row[self.before[0]] == activity:
            return _UNCHANGED
        return None


def as_deletion(message: Mapping[str, object]) -> LeftOut | None:
    """A deletion has none of the `after` fields that options may name."""
    return _DELETED if message.get("op") == "d" and "before" in message else None


def find_changes(header: Sequence[str], activity: Names) -> Changes | None:
    if len(activity) == 1:
        outer, found, inner = f".{activity[0]}".rpartition(".after.")
        if found:
            return Changes((f"{outer}.op"[1:],), (f"{outer}.before.{inner}"[1:],))
        # A deletion has only the row as it was.
        outer, found, _ = f".{activity[0]}".rpartition(".before.")
        if found and (operation := f"{outer}.op"[1:]) in header:
            return Changes((operation,))
    marks = [name for name in header if leaf(name) in ("__op", "__deleted", "_change_type")]
    if "op" in header and any(name.partition(".")[0] == "before" for name in header):
        marks.append("op")
    return Changes(tuple(marks)) if marks else None

"""The history of a BPMN engine: which of its rows are events, and of which activity.

Camunda 7 and Flowable keep a row per activity instance, in the table ACT_HI_ACTINST and, under
other names, in their REST replies. Zeebe exports a record for each step in an element's life.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ...alignment.net import normalise_label
from ...schemas.event import to_micros
from .columns import Columns, Names, matches
from .options import LogOptions
from .table import LeftOut
from .times.parsing import Times
from .values import is_null, simplify, to_attribute, to_number

_CANCELLED = "2"
"""Camunda's ActivityInstanceState.CANCELED."""
NO_TASK = re.compile(r"event|^boundary|^intermediate|process$|^transaction$")

OTHER_PROCESSES = LeftOut("other processes")
_OTHER_RECORDS = LeftOut("other engine records")
_UNFINISHED = LeftOut("not completed")
_CANCELLATIONS = LeftOut("cancelled")
_ROUTING = LeftOut("gateways and flows")
_SCOPES = LeftOut("BPMN events and scopes")

Cells = Mapping[str | None, object]
"""A row by column name."""


class History(NamedTuple):
    """What detection has found out about an engine's history."""

    engine: str
    fields: dict[str, str]
    """The column for each thing that the log has. detect/engines.py lists the keys."""
    owners: dict[str, str | None]
    """The case of each instance that is not its own: its caller, or None if it is foreign."""

    def columns(self) -> Columns:
        def names(*keys: str) -> Names:
            return tuple(self.fields[key] for key in keys if key in self.fields)

        order = names("counter") or names("start", "step")
        return Columns(names("instance"), names("element"), names("end"), (), names("id"), order)


class Engine:
    """Reads the rows of a history."""

    def __init__(self, history: History, options: LogOptions, time_format: str | None) -> None:
        self.fields = fields = history.fields
        self.columns = history.columns()
        self._elements = dict(options.elements)
        self._labels = frozenset(options.activities)
        self._times = Times(time_format, options.timezone)
        # A model that was drawn apart from the engine has other ids, so --where may overrule it.
        own = [fields[key] for key in ("process", "definition") if key in fields]
        overruled = any(matches(own, column) for column in options.conditions())
        self.processes: Sequence[str] = () if overruled else options.processes
        self._owners = history.owners
        self._merges = any(history.owners.values())

    def get(self, row: Cells, key: str) -> str:
        value = row.get(self.fields.get(key))
        return "" if is_null(value) else to_attribute(value)

    def process_of(self, row: Cells) -> str:
        """A definition's id is key:version:number, or only the number if that would be too long."""
        definition = self.get(row, "definition").rsplit(":", 2)
        return self.get(row, "process") or (definition[0] if definition[1:] else "")

    def case_of(self, row: Cells) -> object:
        """The instance, or the one that called it. A LeftOut if the row is no event."""
        get = self.get
        if "intent" in self.fields:
            kind = get(row, "subject") or "PROCESS_INSTANCE", get(row, "record") or "EVENT"
            if kind != ("PROCESS_INSTANCE", "EVENT"):
                return _OTHER_RECORDS
        instance, process = get(row, "instance"), self.process_of(row)
        if instance in self._owners:
            return self._owners[instance] or OTHER_PROCESSES
        if not self.processes or process == self.processes[0]:
            return row.get(self.fields["instance"])
        # Without a survey, the row of its call activity stands for a called instance.
        return OTHER_PROCESSES if process or self.caller(row) else instance

    def caller(self, row: Cells) -> str:
        caller = self.get(row, "caller") or self.get(row, "root")
        return "" if caller in ("-1", self.get(row, "instance")) else caller

    def activity_of(self, row: Cells) -> object:
        """The label, or a LeftOut."""
        get = self.get
        element, kind = get(row, "element"), simplify(get(row, "type"))
        if kind.endswith(("gateway", "sequenceflow")):
            return _ROUTING
        if reason := self._why_not_completed(row):
            return reason
        # The body of a multi-instance activity has a row beside those of its instances. Flowable
        # starts a boundary event's row with its activity, whether or not the event then fires.
        waited = kind == "boundaryevent" and "intent" not in self.fields
        if waited or kind in ("multiinstancebody", "process") or "#multiInstanceBody" in element:
            return _SCOPES
        if self._owners.get(get(row, "called")):
            return _SCOPES  # The rows of the called instance stand for it.
        if element in self._elements:
            return self._elements[element] or (_SCOPES if kind else _ROUTING)
        name = row.get(self.fields.get("name"))
        label = element if is_null(name) else name
        if NO_TASK.search(kind) and normalise_label(str(label)) not in self._labels:
            return _SCOPES
        return label

    def _why_not_completed(self, row: Cells) -> LeftOut | None:
        get = self.get
        if "intent" in self.fields:
            if (intent := get(row, "intent")) != "ELEMENT_COMPLETED":
                return _CANCELLATIONS if intent == "ELEMENT_TERMINATED" else _UNFINISHED
        elif "end" in self.fields and not get(row, "end"):
            return _UNFINISHED
        flagged = get(row, "cancelled").casefold() in ("true", "t", "1")
        cancelled = flagged or get(row, "reason") or get(row, "state") == _CANCELLED
        return _CANCELLATIONS if cancelled else None

    def sequence_of(self, row: Cells) -> object:
        if "counter" in self.fields and not (self._merges and "start" in self.fields):
            return row.get(self.fields["counter"])
        # Flowable counts anew in each transaction, and a called instance has its own counter.
        # So of two activities that end at once, the start decides.
        with suppress(ValueError):
            start = to_micros(self._times.read(row.get(self.fields.get("start")))) // 1000
            step = to_number(self.get(row, "step") or self.get(row, "counter") or 0)
            return max(min(start * 10**6 + int(step), 2**63 - 1), 0)
        return row.get(self.fields.get("step"))

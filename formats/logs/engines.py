"""The history of a BPMN engine: which of its rows are events, and of which activity.

Camunda 7 and Flowable keep a row per activity instance, in the table ACT_HI_ACTINST and, under
other names, in their REST replies. Zeebe exports a record for each step in an element's life.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ...alignment.net import normalise_label
from ...schemas.event import to_micros
from .columns import Columns, Names, current, leaf, matches, parent, simplify
from .options import LogOptions
from .table import LeftOut
from .times.parsing import Times
from .values import is_null, to_attribute, to_number

_HISTORY = {
    "instance": "procinstid processinstanceid",
    "element": "actid activityid",
    "name": "actname activityname",
    "type": "acttype activitytype",
    "start": "starttime",
    "end": "endtime",
    "id": "id",
    "counter": "sequencecounter",
    "step": "transactionorder",
    "state": "actinststate activityinstancestate",
    "cancelled": "canceled",
    "reason": "deletereason",
    "process": "procdefkey processdefinitionkey",
    "definition": "procdefid processdefinitionid",
    "root": "rootprocinstid rootprocessinstanceid",
    "called": "callprocinstid calledprocessinstanceid",
}
_ZEEBE = {
    "instance": "value.processInstanceKey",
    "element": "value.elementId",
    "type": "value.bpmnElementType",
    "process": "value.bpmnProcessId",
    "caller": "value.parentProcessInstanceKey",
    "end": "timestamp",
    "counter": "position",
    "id": "position",
    "intent": "intent",
    "record": "recordType",
    "subject": "valueType",
}
_CANCELLED = "2"
"""Camunda's ActivityInstanceState.CANCELED."""
_NO_TASK = re.compile(r"event|^boundary|^intermediate|process$|^transaction$")

OTHER_PROCESSES = LeftOut("other processes")
_OTHER_RECORDS = LeftOut("other engine records")
_UNFINISHED = LeftOut("not completed")
_CANCELLATIONS = LeftOut("cancelled")
_ROUTING = LeftOut("gateways and flows")
_SCOPES = LeftOut("BPMN events and scopes")

Cells = Mapping[Any, Any]
"""A row by column name."""


class Engine:
    """`fields` gives the column for each key of _HISTORY or _ZEEBE that the log has."""

    def __init__(self, name: str, fields: dict[str, str], options: LogOptions) -> None:
        self.name = name
        self.fields = fields
        self._elements = dict(options.elements)
        self._labels = frozenset(options.activities)
        self._times = Times(options.time_format, options.timezone)
        # A model that was drawn apart from the engine has other ids, so --where may overrule it.
        own = [fields[key] for key in ("process", "definition") if key in fields]
        overruled = any(matches(own, column) for column in options.conditions())
        self._processes: Sequence[str] = () if overruled else options.processes
        self._owners: dict[str, str | None] = {}
        self._merges = False

    def read_times_as(self, name: str, zone: str | None) -> None:
        self._times = Times(name, zone)

    def columns(self) -> Columns:
        def names(*keys: str) -> Names:
            return tuple(self.fields[key] for key in keys if key in self.fields)

        order = names("counter") or names("start", "step")
        return Columns(names("instance"), names("element"), names("end"), (), names("id"), order)

    def _get(self, row: Cells, key: str) -> str:
        value = row.get(self.fields.get(key))
        return "" if is_null(value) else to_attribute(value)

    def process_of(self, row: Cells) -> str:
        """A definition's id is key:version:number, or only the number if that would be too long."""
        definition = self._get(row, "definition").rsplit(":", 2)
        return self._get(row, "process") or (definition[0] if definition[1:] else "")

    def case_of(self, row: Cells) -> Any:
        """The instance, or the one that called it. A LeftOut if the row is no event."""
        get = self._get
        if "intent" in self.fields:
            kind = get(row, "subject") or "PROCESS_INSTANCE", get(row, "record") or "EVENT"
            if kind != ("PROCESS_INSTANCE", "EVENT"):
                return _OTHER_RECORDS
        instance, process = get(row, "instance"), self.process_of(row)
        if instance in self._owners:
            return self._owners[instance] or OTHER_PROCESSES
        if not self._processes or process == self._processes[0]:
            return row.get(self.fields["instance"])
        # Without a survey, the row of its call activity stands for a called instance.
        return OTHER_PROCESSES if process or self._caller(row) else instance

    def _caller(self, row: Cells) -> str:
        caller = self._get(row, "caller") or self._get(row, "root")
        return "" if caller in ("-1", self._get(row, "instance")) else caller

    def activity_of(self, row: Cells) -> Any:
        """The label, or a LeftOut."""
        get = self._get
        element, kind = get(row, "element"), simplify(get(row, "type"))
        if kind.endswith(("gateway", "sequenceflow")):
            return _ROUTING
        if "intent" in self.fields:
            if (intent := get(row, "intent")) != "ELEMENT_COMPLETED":
                return _CANCELLATIONS if intent == "ELEMENT_TERMINATED" else _UNFINISHED
        elif "end" in self.fields and not get(row, "end"):
            return _UNFINISHED
        flagged = get(row, "cancelled").casefold() in ("true", "t", "1")
        if flagged or get(row, "reason") or get(row, "state") == _CANCELLED:
            return _CANCELLATIONS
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
        if _NO_TASK.search(kind) and normalise_label(str(label)) not in self._labels:
            return _SCOPES
        return label

    def sequence_of(self, row: Cells) -> Any:
        if "counter" in self.fields and not (self._merges and "start" in self.fields):
            return row.get(self.fields["counter"])
        # Flowable counts anew in each transaction, and a called instance has its own counter.
        # So of two activities that end at once, the start decides.
        with suppress(ValueError):
            start = to_micros(self._times.read(row.get(self.fields.get("start")))) // 1000
            step = to_number(self._get(row, "step") or self._get(row, "counter") or 0)
            return max(min(start * 10**6 + int(step), 2**63 - 1), 0)
        return row.get(self.fields.get("step"))

    def needs_survey(self, rows: Iterable[Cells]) -> bool:
        """Whether a row alone may not tell which case it belongs to."""
        if not (self._elements and self._processes):
            return False
        unnamed = (self._get(row, "element") and not self.process_of(row) for row in rows)
        return len(self._processes) > 1 or ("intent" not in self.fields and any(unnamed))

    def survey(self, rows: Iterable[Cells]) -> None:
        """Find, in a whole file, which instances are the model's and which called which."""
        processes: dict[str, str] = {}
        callers: dict[str, str] = {}
        known: dict[str, Counter[str]] = defaultdict(Counter)
        for row in rows:
            instance, element = self._get(row, "instance"), self._get(row, "element")
            processes[instance] = self.process_of(row) or processes.get(instance, "")
            if called := self._get(row, "called"):
                callers[called] = instance
            if caller := self._caller(row):
                callers.setdefault(instance, caller)
            if not processes[instance]:
                # Modellers give every start event the same id, so only a task is proof.
                task = not _NO_TASK.search(simplify(self._get(row, "type")))
                ours = "task" if task and self._elements.get(element) else "shared"
                known[instance][ours if element in self._elements else "foreign"] += 1
                known[instance]["name"] += normalise_label(self._get(row, "name")) in self._labels
        # A model that was drawn apart from the engine shares only its names with it.
        proof = "task" if any(seen["task"] for seen in known.values()) else "name"

        def owner(instance: str, depth: int = 0) -> str | None:
            process, seen = processes.get(instance), known.get(instance)
            if process is None:
                return None
            if process == self._processes[0]:
                return instance
            if process and process not in self._processes:
                return None
            if not process and seen and not seen[proof] and seen["foreign"] >= seen["shared"]:
                return None
            if instance not in callers:
                return None if process else instance
            expanded = len(self._processes) > 1 and depth < 50
            return owner(callers[instance], depth + 1) if expanded else None

        self._owners = {i: found for i in processes if i and (found := owner(i)) != i}
        self._merges = any(self._owners.values())


def find_engine(header: Sequence[str], options: LogOptions, open_ended: bool) -> Engine | None:
    """`open_ended` is for JSON, in which a field without a value may be absent."""
    names = current(header)
    engine = _zeebe(names, options) or _history(names, options, open_ended)
    if engine and options.activity_column is not None:
        own = [engine.fields[key] for key in ("element", "name") if key in engine.fields]
        return engine if matches(own, options.activity_column) else None
    return engine


def _zeebe(header: Sequence[str], options: LogOptions) -> Engine | None:
    for intent in (name for name in header if simplify(leaf(name)) == "intent"):
        prefix = intent.removesuffix(leaf(intent))
        simple = {simplify(n.removeprefix(prefix)): n for n in header if n.startswith(prefix)}
        found = {
            key: simple.get(simplify(name)) or simple.get(simplify(leaf(name)))
            for key, name in _ZEEBE.items()
        }
        if (found["subject"] and found["record"]) or (found["instance"] and found["element"]):
            fields = {key: name or prefix + _ZEEBE[key] for key, name in found.items()}
            return Engine("Zeebe", fields, options)
    return None


def _history(header: Sequence[str], options: LogOptions, open_ended: bool) -> Engine | None:
    for element in (n for n in header if simplify(leaf(n)) in _HISTORY["element"].split()):
        simple = {simplify(leaf(n)): n for n in header if parent(n) == parent(element)}
        fields = {
            key: simple[name]
            for key, names in _HISTORY.items()
            for name in names.split()
            if name in simple
        }
        marks = fields.keys() & {"type", "process", "definition", "counter", "step"}
        if open_ended and marks and "start" in fields and options.time_column is None:
            fields.setdefault("end", element.removesuffix(leaf(element)) + "endTime")
        # A log with a plain activity column is someone's own table, whatever else it holds.
        plain = {"activity", "conceptname"} & simple.keys()
        if {"instance", "end"} <= fields.keys() and (marks or options.elements) and not plain:
            return Engine("Camunda 7 or Flowable", fields, options)
    return None

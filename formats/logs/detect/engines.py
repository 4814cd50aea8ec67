"""Whether a log is a BPMN engine's history, and which of its instances are the model's cases."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ....alignment.net import normalise_label
from ....cases.choice import Choice
from ...limits import SAMPLE
from ..columns import current, leaf, matches, parent
from ..engines import NO_TASK, PROCESS_COLUMNS, Cells, Engine, History, kind_of
from ..options import LogOptions
from ..table import Table
from ..values import simplify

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
    **PROCESS_COLUMNS,
    "parent": "parentactinstid",
    "execution": "executionid",
    "root": "rootprocinstid rootprocessinstanceid",
    "called": "callprocinstid calledprocessinstanceid",
}
_ZEEBE = {
    "instance": "value.processInstanceKey",
    "element": "value.elementId",
    "type": "value.bpmnElementType",
    "process": "value.bpmnProcessId",
    "version": "value.version",
    "caller": "value.parentProcessInstanceKey",
    "end": "timestamp",
    "counter": "position",
    "id": "position",
    "intent": "intent",
    "record": "recordType",
    "subject": "valueType",
}
_MAY_CANCEL = re.compile("boundary|event.*gateway|subprocess|transaction|terminate|multi|flow")
"""Types of rows. Flowable's, which have flows among them, do not show all that can cancel."""


def find_engine(header: Sequence[str], options: LogOptions, open_ended: bool) -> History | None:
    """`open_ended` is for JSON, in which a field without a value may be absent."""
    names = current(header)
    engine = _zeebe(names) or _history(names, options, open_ended)
    if engine and options.activity_column is not None:
        own = [engine.fields[key] for key in ("element", "name") if key in engine.fields]
        return engine if matches(own, options.activity_column) else None
    return engine


def _zeebe(header: Sequence[str]) -> History | None:
    for intent in (name for name in header if simplify(leaf(name)) == "intent"):
        prefix = intent.removesuffix(leaf(intent))
        simple = {simplify(n.removeprefix(prefix)): n for n in header if n.startswith(prefix)}
        found = {
            key: simple.get(simplify(name)) or simple.get(simplify(leaf(name)))
            for key, name in _ZEEBE.items()
        }
        if (found["subject"] and found["record"]) or (found["instance"] and found["element"]):
            fields = {key: name or prefix + _ZEEBE[key] for key, name in found.items()}
            return History("Zeebe", fields, {})
    return None


def _history(header: Sequence[str], options: LogOptions, open_ended: bool) -> History | None:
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
            return History("Camunda 7 or Flowable", fields, {})
    return None


class Survey:
    """What a history's rows tell of its instances."""

    def __init__(self, history: History, table: Table, options: LogOptions) -> None:
        self._history, self._table, self._options = history, table, options
        self._engine, self._names = Engine(history, options, None), list(history.fields.values())
        self._first = list(_by_name(self._names, table.sampled(self._names)))

    def processes(self) -> list[str]:
        """Those of the first rows."""
        return sorted(set(map(self._engine.process_of, self._first)) - {""})

    def history(self) -> History:
        """The whole file is read, but only if a row alone may not tell its case."""
        history, engine, options = self._history, self._engine, self._options
        if self._table.live or not (options.elements and engine.processes):
            return history
        if (choice := options.choice) and choice.name is not None:
            has_calls = any(entry.outline.called_labels for entry in choice.entries)
            if len(engine.processes) == 1 or not has_calls:
                return history
            owners, callers = self._instances().called_in(choice)
            return history._replace(owners=owners, callers=callers)
        # `History.definitions` tell the process of a row that has a bare id.
        untold = (row for row in self._first if not (choice and engine.get(row, "definition")))
        unnamed = (engine.get(row, "element") and not engine.process_of(row) for row in untold)
        if len(engine.processes) == 1 and ("intent" in history.fields or not any(unnamed)):
            return history
        return history._replace(owners=self._instances().owners(history.definitions or {}))

    def may_hide_cancelled(self) -> bool:
        """Not if all its instances are seen to end, with no element that can cancel another."""
        if self._history.tells_cancelled:
            return False
        seen = self._types()
        ended = {instance for instance, kind in seen if kind_of(kind) == "end"}
        has_more = self._table.live or self._table.size >= SAMPLE
        return has_more or any(name not in ended or _MAY_CANCEL.search(kind) for name, kind in seen)

    def has_flows(self) -> bool:
        """Whether the first rows have flows, and the model can tell what they leave."""
        kinds = (kind_of(kind) for _, kind in self._types())
        return bool(self._options.elements) and "flow" in kinds

    def _types(self) -> set[tuple[str, str]]:
        """The instance and the type of each of the first rows."""
        get = self._engine.get
        return {(get(row, "instance"), simplify(get(row, "type"))) for row in self._first}

    def _instances(self) -> "_Instances":
        return _Instances(self._engine, self._options, rows_of(self._history, self._table))


def rows_of(history: History, table: Table) -> Iterable[Cells]:
    names = list(history.fields.values())
    return _by_name(names, (c for _, c, _ in table.rows(names, None) if not isinstance(c, str)))


def _by_name(names: Sequence[str | None], rows: Iterable[Sequence[object]]) -> Iterable[Cells]:
    return (dict(zip(names, cells, strict=True)) for cells in rows)


class _Instances:
    """Each instance's process and caller or, if no column names its process, its elements."""

    def __init__(self, engine: Engine, options: LogOptions, rows: Iterable[Cells]) -> None:
        self._ours = engine.processes
        self._processes: dict[str, str] = {}
        self._callers: dict[str, str] = {}
        self._definitions: dict[str, str] = {}
        self._signs: dict[str, Counter[str]] = defaultdict(Counter)
        get, elements, labels = engine.get, dict(options.elements), set(options.activities)
        for row in rows:
            instance, element = get(row, "instance"), get(row, "element")
            process = engine.process_of(row) or self._processes.get(instance, "")
            self._processes[instance] = process
            if called := get(row, "called"):
                self._callers[called] = instance
            if caller := engine.caller(row):
                self._callers.setdefault(instance, caller)
            if not process:
                self._definitions[instance] = get(row, "definition")
                # Modellers give every start event the same id, so only a task is proof.
                task = not NO_TASK.search(simplify(get(row, "type")))
                sign = "task" if task and elements.get(element) else "shared"
                self._signs[instance][sign if element in elements else "foreign"] += 1
                self._signs[instance]["name"] += normalise_label(get(row, "name")) in labels
        # A model that was drawn apart from the engine shares only its names with it.
        self._proof = "task" if any(signs["task"] for signs in self._signs.values()) else "name"

    def owners(self, definitions: Mapping[str, bool]) -> dict[str, str | None]:
        for instance, definition in self._definitions.items():
            if definitions.get(definition):
                self._processes[instance] = self._ours[0]
        return {i: owner for i in self._processes if i and (owner := self._owner(i)) != i}

    def called_in(self, choice: Choice) -> tuple[dict[str, str | None], dict[str, str]]:
        """`History.owners` and `callers`. An instance is a case of its own, unless every model of
        its caller's process has its process in it."""
        inside: dict[str, set[str]] = {}
        for entry in choice.entries:
            called = set(entry.outline.called_labels)
            inside[entry.process] = inside.get(entry.process, called) & called
        inside.pop("", None)

        def top(instance: str, depth: int = 0) -> str:
            caller = self._callers.get(instance, "")
            owner = top(caller, depth + 1) if caller in self._processes and depth < 50 else ""
            is_part = self._processes[instance] in inside.get(self._processes.get(owner, ""), ())
            return owner if is_part else instance

        owners = {i: owner for i in self._processes if i and (owner := top(i)) != i}
        return {**owners}, {owner: self._processes[owner] for owner in owners.values()}

    def _owner(self, instance: str, depth: int = 0) -> str | None:
        process, signs = self._processes.get(instance), self._signs.get(instance)
        if process == self._ours[0]:
            return instance
        if process is None or (process and process not in self._ours):
            return None
        if not process and signs and not signs[self._proof] and signs["foreign"] >= signs["shared"]:
            return None
        if instance not in self._callers:
            return None if process else instance
        expanded = len(self._ours) > 1 and depth < 50
        return self._owner(self._callers[instance], depth + 1) if expanded else None

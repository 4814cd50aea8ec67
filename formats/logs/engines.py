"""The history of a BPMN engine, row by row: whose a row is, and whether it is an event.

Camunda 7 and Flowable keep a row per activity instance, in the table ACT_HI_ACTINST and, under
other names, in their REST replies. Zeebe exports a record for each step in an element's life.
`cases/instance.py` puts the rows of one instance together.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple
from zlib import crc32

from ...alignment.net import normalise_label
from ...cases.choice import OTHER_PROCESSES, UNNAMED, Choice, Entry, Origin
from ...schemas.event import to_micros
from ...schemas.history import Kind, Labels, Outline, Row, State
from ...schemas.metrics import NOT_COMPLETED
from ...schemas.trace import NO_TIME
from .columns import Columns, Names, leaf, matches
from .options import LogOptions
from .table import LeftOut
from .times.parsing import Times
from .values import is_null, simplify, to_attribute, to_number

PROCESS_COLUMNS = {
    "process": "procdefkey processdefinitionkey",
    "definition": "procdefid processdefinitionid",
}

_CANCELLED = "2"
"""Camunda's ActivityInstanceState.CANCELED."""
_LAST_INSTANCE = "MI_END"
_BY_THE_PROCESS = re.compile(
    "boundary event|event subprocess|event based gateway|terminate end event|transaction canceled"
    "|MI_END|ERROR_EVENT"
)
"""Flowable's delete reasons for work that an instance cancels in order to go on."""
_ID_PREFIX = "PRC-"
NO_TASK = re.compile(r"event|boundary|^intermediate|process$|^transaction$|innerinstance$")
_KINDS: dict[Kind, str] = {
    "process": r"^process$",
    "flow": r"sequenceflow$",
    "scope": r"subprocess|^transaction$|multiinstancebody",
    "start": r"start.*event$",
    "end": r"endevent$",
    "boundary": r"boundary",
    "other": f"gateway$|{NO_TASK.pattern}",
}
_ZEEBE_STATES: dict[str, State] = {"ELEMENT_COMPLETED": "done", "ELEMENT_TERMINATED": "interrupted"}

_OTHER_RECORDS = LeftOut("other engine records")
_UNFINISHED = LeftOut(NOT_COMPLETED)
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
    callers: dict[str, str] | None = None
    """With several models, the process of each such caller."""
    definitions: dict[str, bool] | None = None
    """Whether each bare definition id is of the one model, if a survey has shown it."""

    @property
    def tells_cancelled(self) -> bool:
        return not self.fields.keys().isdisjoint(("intent", "state", "cancelled", "reason"))

    def columns(self) -> Columns:
        def names(*keys: str) -> Names:
            return tuple(self.fields[key] for key in keys if key in self.fields)

        order = names("counter") or names("start", "step")
        return Columns(names("instance"), names("element"), names("end"), (), names("id"), order)


class Reading(NamedTuple):
    case: object
    activity: object
    """A LeftOut if the row is no event."""
    label: object
    """Of its event, if it should turn out to have completed. Otherwise a LeftOut too."""
    is_label_open: bool
    state: State
    origin: str | None


def names_a_process(column: str) -> bool:
    names = f"{' '.join(PROCESS_COLUMNS.values())} bpmnprocessid".split()
    return simplify(leaf(column)) in names


@lru_cache(maxsize=256)
def kind_of(type_name: str) -> Kind:
    for kind, pattern in _KINDS.items():
        if re.search(pattern, type_name):
            return kind
    return "task"


@lru_cache(maxsize=4096)
def _text(cell: str) -> str:
    return "" if is_null(cell) else to_attribute(cell)


class Engine:
    """Reads the rows of a history. They are `live` if nothing is known of the rows to come."""

    def __init__(
        self, history: History, options: LogOptions, time_format: str | None, *, live: bool = False
    ) -> None:
        self.fields = fields = history.fields
        self.columns = history.columns()
        self.versions: defaultdict[str, set[str]] = defaultdict(set)
        """For each process, the versions in its rows that no entries tell apart."""
        self.has_bad_clock = False
        """Whether a row ends before it starts, with no counter to tell the order."""
        self.has_bare_ids = False
        """Whether, with one model, only its case can tell a row's process."""
        self._history = history
        outline = Outline(options.processes, dict(options.elements))
        self._choice = options.choice or Choice([Entry(outline)])
        self._labels = frozenset(options.activities)
        self._times = Times(time_format, options.timezone)
        self._keeps_order = options.order_column not in (None, "none")
        self._has_counter = "counter" in fields and options.order_column is None
        # A model that was drawn apart from the engine has other ids, so --where may overrule it.
        own = [fields[key] for key in ("process", "definition") if key in fields]
        overruled = any(matches(own, column) for column in options.conditions())
        self.processes: Sequence[str] = () if overruled else options.processes
        self._known = {name for entry in self._choice.entries for name in entry.outline.processes}
        self._owners = history.owners
        self._merges = any(history.owners.values())
        self._definitions = history.definitions or {}
        self._may_defer = live or options.choice is not None
        self._tells_cancelled = history.tells_cancelled

    def get(self, row: Cells, key: str) -> str:
        value = row.get(self.fields.get(key))
        if type(value) is str:
            return _text(value) if len(value) < 200 else to_attribute(value)
        return "" if is_null(value) else to_attribute(value)

    def process_of(self, row: Cells) -> str:
        """A definition's id is key:version:number, or only the number if that would be too long."""
        if process := self.get(row, "process"):
            return process
        key, *rest = self.get(row, "definition").rsplit(":", 2)
        return "" if not rest else key if key in self._known else key.removeprefix(_ID_PREFIX)

    def version_of(self, row: Cells) -> str:
        """Its number or, failing that, the bare id of its definition."""
        parts = self.get(row, "definition").rsplit(":", 2)
        return self.get(row, "version") or parts[len(parts) > 1]

    def caller(self, row: Cells) -> str:
        caller = self.get(row, "caller") or self.get(row, "root")
        return "" if caller in ("-1", self.get(row, "instance")) else caller

    def read(self, row: Cells, values: Mapping[str, str]) -> Reading | LeftOut:
        """`values` are those that entries ask for. A LeftOut if the row is of no case."""
        get, choice = self.get, self._choice
        if "intent" in self.fields:
            kind = get(row, "subject") or "PROCESS_INSTANCE", get(row, "record") or "EVENT"
            if kind != ("PROCESS_INSTANCE", "EVENT"):
                return _OTHER_RECORDS
        instance, process, origin = get(row, "instance"), self.process_of(row), None
        owner, entries = self._owners.get(instance, ""), choice.entries
        if choice.name is not None:
            of_case = (self._history.callers or {})[owner] if owner else process or UNNAMED
            origin = Origin(of_case, values).text()
            if not (entries := [entries[n] for n in choice.route(origin).entries]):
                return LeftOut(choice.why_left_out)
        elif owner is None:
            return LeftOut(OTHER_PROCESSES)
        elif self.processes and not owner and process != self.processes[0]:
            # Without a survey, the row of its call activity stands for a called instance.
            is_ours = self._definitions.get(definition := get(row, "definition"))
            if process or self.caller(row) or is_ours is False:
                return LeftOut(OTHER_PROCESSES)
            if definition and is_ours is None and self._may_defer:
                origin, self.has_bare_ids = Origin(UNNAMED, values).text(), True
        version = self.version_of(row)
        possible = [entry for entry in entries if owner or entry.version in (None, version)]
        is_sole = bool(possible) and (possible[0].version, possible[0].since) == (None, None)
        # A survey has shown that a row which names no process is of the model's.
        named = process or ("" if origin or owner else "".join(self.processes[:1]))
        if version and named and (owner or is_sole):
            self.versions[named].add(version)
        outlines = [entry.outline for entry in possible or entries]
        known = [outline.called_labels.get(process, outline.labels) for outline in outlines]
        is_unnamed = bool(origin) and not process
        if is_unnamed:  # Its own name must then reach its case too.
            known = [dict[str, str | None]()]
        labels = [self._label_of(row, own) for own in known]
        label = next((each for each in labels if not isinstance(each, LeftOut)), labels[0])
        is_label_open = not owner and (is_unnamed or any(each != label for each in labels))
        state = self._state(row, outlines)
        reason = _UNFINISHED if state == "open" else _CANCELLATIONS
        activity = label if state in ("done", "unproved") or label is _ROUTING else reason
        return Reading(
            owner or row.get(self.fields["instance"]), activity, label, is_label_open, state, origin
        )

    def _label_of(self, row: Cells, labels: Labels) -> object:
        get = self.get
        element, kind = get(row, "element"), simplify(get(row, "type"))
        if kind.endswith(("gateway", "sequenceflow")):
            return _ROUTING
        # The body of a multi-instance activity has a row beside those of its instances.
        is_body = kind in ("multiinstancebody", "process") or kind.endswith("innerinstance")
        if is_body or self._only_waited(kind) or "#multiInstanceBody" in element:
            return _SCOPES
        if self._owners.get(get(row, "called")):
            return _SCOPES  # The rows of the called instance stand for it.
        if element in labels:
            return labels[element] or (_SCOPES if kind else _ROUTING)
        name = row.get(self.fields.get("name"))
        label = element if is_null(name) else name
        if NO_TASK.search(kind) and normalise_label(str(label)) not in self._labels:
            return _SCOPES
        return label

    def _only_waited(self, kind: str) -> bool:
        """Flowable starts a boundary event's row with its activity, whether or not it fires."""
        return kind == "boundaryevent" and "intent" not in self.fields

    def _state(self, row: Cells, outlines: list[Outline]) -> State:
        get = self.get
        if "intent" in self.fields:
            return _ZEEBE_STATES.get(get(row, "intent"), "open")
        if "end" in self.fields and not get(row, "end"):
            return "open"
        if (reason := get(row, "reason")) == _LAST_INSTANCE:
            # Flowable gives this to the last of instances that run in turn, which did complete.
            element = get(row, "element")
            in_turn = [element in own.sequential for own in outlines if element in own.labels]
            if any(in_turn) or not in_turn:
                return "done"
        if reason:
            return "interrupted" if _BY_THE_PROCESS.match(reason) else "cancelled"
        if (
            get(row, "cancelled").casefold() in ("true", "t", "1")
            or get(row, "state") == _CANCELLED
        ):
            return "cancelled"
        return "done" if self._tells_cancelled else "unproved"

    def facts(self, row: Cells, reading: Reading) -> Row | None:
        """None if the row tells nothing of its instance."""
        get, type_name = self.get, simplify(self.get(row, "type"))
        kind, element, instance = kind_of(type_name), get(row, "element"), get(row, "instance")
        state = reading.state
        is_zeebe, is_called = "intent" in self.fields, bool(self._owners.get(instance))
        # Zeebe has a record for the instance itself, so its elements' beginnings add nothing.
        is_redundant = is_zeebe and state == "open" and kind != "process"
        if is_redundant or self._only_waited(type_name) or not element:
            return None
        end = self._time(row, "end")
        start = self._time(row, "start") if "start" in self.fields else end
        counter = None
        with suppress(ValueError):
            counter = int(to_number(get(row, "counter"))) if self._has_counter else None
        self.has_bad_clock |= counter is None and NO_TIME < end < start
        thread = "all" if is_zeebe else get(row, "execution")
        return Row(
            state=state,
            kind=kind,
            element=element,
            has_label=not isinstance(reading.label, LeftOut),
            is_label_open=reading.is_label_open,
            key=get(row, "id") or f"{element} {start}",
            parent=get(row, "parent") if counter is not None else "",
            start=start,
            end=end,
            counter=counter,
            thread=crc32(thread.encode()) if thread else None,
            version="" if is_called else self.version_of(row),
            instance=instance if is_called else "",
            calls=get(row, "called") if self._merges else "",
            keeps_order=self._keeps_order,
        )

    def _time(self, row: Cells, key: str) -> int:
        with suppress(ValueError):
            if not is_null(value := row.get(self.fields.get(key))):
                return to_micros(self._times.read(value))
        return NO_TIME

    def sequence_of(self, row: Cells) -> object:
        """The likeliest order of equal times. `cases/instance.py` knows where it is certain."""
        if "counter" in self.fields and not (self._merges and "start" in self.fields):
            return row.get(self.fields["counter"])
        # Flowable counts anew in each transaction, and a called instance has its own counter.
        # So of two activities that end at once, the start decides.
        with suppress(ValueError):
            start = to_micros(self._times.read(row.get(self.fields.get("start")))) // 1000
            step = to_number(self.get(row, "step") or self.get(row, "counter") or 0)
            return max(min(start * 10**6 + int(step), 2**63 - 1), 0)
        return row.get(self.fields.get("step"))

"""A BPMN file: its processes, its layout, and the references between its elements."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from ....alignment.errors import InputError
from ....alignment.net import normalise_label
from ...markup import Element
from .graph import Trigger, some

SUBPROCESSES = ("subProcess", "adHocSubProcess", "transaction")


def is_activity(element: Element) -> bool:
    return element.tag in ("task", "callActivity", *SUBPROCESSES) or element.tag.endswith("Task")


def flow_nodes(container: Element) -> list[Element]:
    """Sorted, so that the net does not depend on the order of the file."""
    nodes = (
        child
        for child in container.children
        if is_activity(child) or child.tag.endswith(("Event", "Gateway"))
    )
    return sorted(nodes, key=lambda node: node.get("id"))


def within(container: Element) -> Iterator[Element]:
    """The flow nodes of a process or subprocess, at any depth."""
    for node in flow_nodes(container):
        yield node
        yield from within(node)


def name_of(element: Element) -> str:
    return normalise_label(element.get("name"))


def title(element: Element) -> str:
    name = f"{name_of(element)!r}, " if name_of(element) else ""
    return f"{element.tag} {element.get('id')!r} ({name}line {element.line})"


def flag(element: Element, attribute: str, default: bool = False) -> bool:
    value = element.get(attribute).strip().lower()
    return value in ("true", "1") if value else default


def whole_number(text: str) -> int | None:
    """The value of an expression that is only a number, in any engine's syntax."""
    found = re.fullmatch(r"\s*(?:[$#]\{|=)?\s*([0-9]{1,9})\s*\}?\s*", text)
    return int(found[1]) if found else None


def _name_by_ids(nodes: list[Element]) -> None:
    """An unnamed task is silent, unless no task has a name."""
    tasks = [node for node in nodes if is_activity(node) and not flow_nodes(node)]
    if not any(map(name_of, tasks)):
        for task in tasks:
            task.attributes["name"] = task.get("id")


class Document:
    def __init__(self, root: Element) -> None:
        self._root = root
        self.processes = root.all("process")
        self.others: Mapping[str, Document] = {}
        """The files in which calls may find a process, by its id."""
        _name_by_ids([node for process in self.processes for node in within(process)])
        self._by_id = {p.get("id"): p for p in reversed(self.processes) if p.get("id")}
        self._associations: list[Element] = []
        todo = [root]
        for element in todo:
            todo += [c for c in element.children if c.tag not in ("extensionElements", "BPMNPlane")]
            if element.get("id"):
                self._by_id.setdefault(element.get("id"), element)
            if element.tag == "association":
                self._associations.append(element)
        self._shapes: dict[Element | None, list[tuple[Element, Element]]] = defaultdict(list)
        for plane in (p for diagram in root.all("BPMNDiagram") for p in diagram.all("BPMNPlane")):
            for shape in plane.all("BPMNShape"):
                self._shapes[self.find(shape.get("bpmnElement"))].append((plane, shape))
        self.has_layout = bool(self._shapes)

    def find(self, reference: str) -> Element | None:
        """A reference is an id, with or without a namespace prefix."""
        reference = reference.strip()
        return self._by_id.get(reference) or self._by_id.get(reference.rpartition(":")[2])

    def choose(self, wanted: str | None) -> Element:
        """The process with this id or name, or its pool's. Without one, the only likely process."""
        if wanted is not None:
            return self._named(wanted)
        found = [process for process in self.processes if flow_nodes(process)]
        if not found:
            raise InputError(
                "it holds no process with tasks or events. Export a process or collaboration "
                "diagram; choreographies and empty pools cannot be aligned."
            )
        found = [p for p in found if any(map(is_activity, flow_nodes(p)))] or found
        found = [p for p in found if flag(p, "isExecutable")] or found
        called = {q for p in found for node in within(p) if (q := self.called(node)) is not p}
        found = [p for p in found if p not in called] or found
        if len(found) > 1:
            listed = [p for p in self.processes if flow_nodes(p)]
            raise InputError(
                f"it holds {len(listed)} processes: {self._list(listed)}. Choose one with "
                "--process, by its id or name."
            )
        return found[0]

    def _named(self, wanted: str) -> Element:
        found = [p for p in self.processes if p.get("id") == wanted] or [
            process
            for process in self.processes
            for e in (process, *self._pools(process))
            if wanted and (e.get("id") == wanted or name_of(e) == normalise_label(wanted))
        ]
        found = [p for p in dict.fromkeys(found) if flow_nodes(p)] or found[:1]
        if len(found) > 1:
            raise InputError(
                f"--process {wanted!r} names {len(found)} processes: {self._list(found)}. "
                "Give an id."
            )
        if not found:
            raise InputError(
                f"--process {wanted!r} names none of its processes: "
                f"{self._list(self.processes) or 'it has none'}. Give the id or name of one."
            )
        return found[0]

    def _pools(self, process: Element) -> list[Element]:
        pools = (p for c in self._root.all("collaboration") for p in c.all("participant"))
        return [pool for pool in pools if self.find(pool.get("processRef")) is process]

    def _list(self, processes: list[Element]) -> str:
        def entry(process: Element) -> str:
            name = next((name_of(e) for e in (*self._pools(process), process) if name_of(e)), "")
            return repr(process.get("id")) + (f" ({name!r})" if name else "")

        return some([entry(process) for process in processes], 30)

    def called(self, node: Element) -> Element | None:
        """The process of a call activity, if it is at hand and not empty."""
        if node.tag != "callActivity":
            return None
        zeebe = (c for e in node.all("extensionElements") for c in e.all("calledElement"))
        name = node.get("calledElement") or "".join(c.get("processId") for c in zeebe)
        targets = (document.find(name) for document in (self, self.others.get(name.strip(), self)))
        return next((t for t in targets if t and t.tag == "process" and flow_nodes(t)), None)

    def home_of(self, process: Element) -> "Document":
        return self if process in self.processes else self.others[process.get("id")]

    def is_collapsed(self, subprocess: Element) -> bool | None:
        """None if it is not drawn. Some tools never write `isExpanded`."""
        inside = {plane for node in flow_nodes(subprocess) for plane, _ in self._shapes[node]}
        shapes = self._shapes[subprocess]
        collapsed = (not flag(shape, "isExpanded", plane in inside) for plane, shape in shapes)
        return any(collapsed) if shapes else None

    def definitions(self, event: Element) -> list[Element]:
        shared = (self.find(reference.text) for reference in event.all("eventDefinitionRef"))
        return [d for d in (*event.children, *shared) if d and d.tag.endswith("EventDefinition")]

    def definition(self, event: Element, kind: str) -> Element | None:
        return next((d for d in self.definitions(event) if d.tag == f"{kind}EventDefinition"), None)

    def triggers(self, event: Element) -> tuple[Trigger, ...]:
        return tuple(map(self._trigger, self.definitions(event)))

    def _trigger(self, definition: Element) -> Trigger:
        kind = definition.tag.removesuffix("EventDefinition")
        if kind == "terminate":  # Flowable can end the whole case from inside a subprocess.
            names = (name for name in definition.attributes if name.endswith(":terminateAll"))
            return Trigger(kind, "all" if any(flag(definition, name) for name in names) else "")
        code = reference = definition.get(f"{kind}Ref")
        if target := self.find(reference):
            code = target.get(f"{kind}Code") or target.get("id")
        return Trigger(kind, "" if re.match(r"=|.*[$#]\{", code) else code)

    def associated(self, element: Element) -> Iterator[Element]:
        """Tools draw an association in either direction."""
        for association in self._associations:
            ends = [self.find(association.get(end)) for end in ("sourceRef", "targetRef")]
            if element in ends:
                yield from (end for end in ends if end and end is not element)

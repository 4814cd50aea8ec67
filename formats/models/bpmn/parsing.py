"""A process's XML as a graph."""

import re
from collections.abc import Iterator

from ....alignment.errors import InputError
from ....alignment.net import MAX_NODES
from ...markup import Element
from .compensation import Compensation, tasks_in
from .document import SUBPROCESSES, Document, flag, is_activity, name_of, title
from .graph import Flow, Kind, Node, Remarks, Scope, Trigger, some, too_large
from .rewriting import with_loop, with_own_row
from .wiring import Wiring

MAX_NESTING = 30
MAX_TIMER_REPEATS = 8

_GATEWAYS: dict[str, Kind] = {
    "parallelGateway": "parallel",
    "inclusiveGateway": "inclusive",
    "complexGateway": "complex",
}
_THROWING = ("endEvent", "intermediateThrowEvent")
_AUTOMATIC = ("serviceTask", "scriptTask", "sendTask", "businessRuleTask")
_ANY_THROW = ("error", "escalation", "cancel")


class Parser:
    """Reads one process. A process that it calls gets a parser of its own."""

    def __init__(
        self,
        document: Document,
        process: Element,
        remarks: Remarks,
        caller: "Parser | None" = None,
        *,
        people_throw: bool = False,
    ) -> None:
        """With `people_throw`, a user task can end with an error or escalation, as in Camunda."""
        self._people_throw: bool = caller._people_throw if caller else people_throw
        self._document = document
        self._remarks = remarks
        self._callers: list[Element] = [*(caller._callers if caller else ()), process]
        self.wirings: list[Wiring] = caller.wirings if caller else []
        """Of the process and of each call that is expanded."""
        self._wiring = Wiring(document, process, remarks)
        self.wirings.append(self._wiring)
        if sum(len(wiring.nodes) for wiring in self.wirings) > MAX_NODES // 4:
            raise too_large()
        self._compensation = Compensation(document, self._wiring, top=caller is None)

    def scope(self, container: Element, depth: int = 0) -> Scope:
        if depth > MAX_NESTING:
            raise InputError(f"subprocesses nest deeper than {MAX_NESTING} levels. Flatten them.")
        wiring = self._wiring
        elements = [
            element
            for element in wiring.contents(container)
            if element in wiring.entered or element not in self._compensation.handlers
        ]
        nodes = {element: self._node(element, depth) for element in elements}
        for element, node in nodes.items():
            self._connect(element, node, nodes)
        handlers = [element for element in elements if self._is_event_subprocess(element)]
        triggers = [t.to(nodes[handler]) for handler in handlers for t in self._triggers(handler)]
        ordinary = {e: node for e, node in nodes.items() if e not in handlers}
        name = container.get("id")
        scope = Scope(name, self._start(container, ordinary), triggers)
        self._warn_of_strays(nodes, set(scope.nodes()))
        scope.listeners = [trigger for trigger in triggers if not trigger.interrupting]
        if interrupting := [trigger for trigger in triggers if trigger.interrupting]:
            # These act as boundary events on all the rest of the scope.
            return Scope(name, Node("scope", inner=scope, boundaries=interrupting))
        return scope

    def _start(self, container: Element, nodes: dict[Element, Node]) -> Node:
        nodes = {
            element: node
            for element, node in nodes.items()
            if element.tag != "boundaryEvent" and not element.get("attachedToRef")
        }
        free = [e for e in nodes if e not in self._wiring.entered]
        starts = [e for e in nodes if e.tag == "startEvent"]
        starts += [e for e in free if flag(e, "instantiate")]
        if starts:
            return Node("exclusive").to(*(nodes[e] for e in starts))
        if nodes and not free:
            self._remarks.approximate(f"{title(container)} has no start, so it may begin anywhere")
            return Node("exclusive").to(*nodes.values())
        return Node("parallel").to(*(nodes[e] for e in free))

    def _warn_of_strays(self, nodes: dict[Element, Node], reached: set[Node]) -> None:
        strays = [
            title(element)
            for element, node in nodes.items()
            if node not in reached and not self._only_compensates(element)
        ]
        if strays:
            self._remarks.warn(
                f"no flow leads from the start to {some(strays)}. What cannot be reached is left "
                "out, and its events count as deviations. Connect or remove it."
            )

    def _only_compensates(self, element: Element) -> bool:
        return (
            element.tag == "boundaryEvent"
            and self._document.definition(element, "compensate") is not None
            and not self._wiring.leaving[element]
        )

    def _connect(self, element: Element, node: Node, nodes: dict[Element, Node]) -> None:
        flows = self._wiring.leaving[element]
        written = [flow for flow, _ in flows if flow]
        default = next(
            (f for f in written if f.get("id") == (element.get("default") or None)), None
        )
        conditional = [f for f in written if f is not default and f.first("conditionExpression")]
        # A default flow implies conditions on the others, even where a tool has dropped them.
        all_optional = node.kind in ("inclusive", "complex") or (default and not conditional)
        for flow, target in flows:
            if flow and flow is default:
                node.out.append(Flow(nodes[target], "default"))
            else:
                optional = all_optional or flow is None or flow in conditional
                node.out.append(Flow(nodes[target], "maybe" if optional else "always"))
        for event in self._wiring.boundaries[element]:
            if not self._only_compensates(event):
                node.boundaries.append(nodes[event])
            if self._document.definition(event, "cancel"):
                nodes[event].undoes = tuple(self._compensation.of(element))

    def _node(self, element: Element, depth: int) -> Node:
        if is_activity(element):
            return self._activity(element, depth)
        if element.tag.endswith("Event"):
            return self._event(element)
        parallel = element.get("eventGatewayType") == "Parallel"
        kind = _GATEWAYS.get(element.tag, "parallel" if parallel else "exclusive")
        return Node(kind, element.get("id"), title=title(element))

    def _event(self, element: Element) -> Node:
        node = Node("event", element.get("id"), name_of(element) or None, title(element))
        if element.tag not in _THROWING:
            node.catches = self._document.triggers(element)
            kinds = {trigger.kind for trigger in node.catches}
            attribute = "isInterrupting" if element.tag == "startEvent" else "cancelActivity"
            node.interrupting = flag(element, attribute, True) or kinds in ({"error"}, {"cancel"})
            node.interrupting &= kinds != {"compensate"}
            node.times = (
                self._times(element) if kinds == {"timer"} and not node.interrupting else None
            )
            return node
        node.throws = self._document.triggers(element)
        if definition := self._document.definition(element, "compensate"):
            node.undoes = self._compensation.thrown_by(element, definition)
            node.waits_for_undoing = flag(definition, "waitForCompletion", True)
        return node

    def _times(self, event: Element) -> int | None:
        timers = self._document.definitions(event)
        settings = [c for timer in timers for c in timer.children if c.tag.startswith("time")]
        if len(settings) != 1 or not settings[0].text:
            return None
        if settings[0].tag != "timeCycle":
            return 1
        repeats = re.match(r"R([1-9][0-9]{0,8})/", settings[0].text)
        if repeats and int(repeats[1]) > MAX_TIMER_REPEATS:
            self._remarks.approximate(f"{title(event)} may fire more than {repeats[1]} times")
        return int(repeats[1]) if repeats and int(repeats[1]) <= MAX_TIMER_REPEATS else None

    def _is_event_subprocess(self, element: Element) -> bool:
        if element.tag != "subProcess" or element in self._wiring.entered:
            return False
        triggered = any(self._document.definitions(start) for start in element.all("startEvent"))
        return flag(element, "triggeredByEvent") or (
            triggered and not self._wiring.leaving[element]
        )

    def _triggers(self, subprocess: Element) -> Iterator[Node]:
        """What starts an event subprocess. The start event's own row comes later, inside it."""
        for start in subprocess.all("startEvent"):
            trigger = self._event(start)
            trigger.label = None
            yield trigger
        if not subprocess.first("startEvent"):
            self._remarks.approximate(
                f"{title(subprocess)} has no start event, so it may interrupt or not, at any time"
            )
            for interrupting in (True, False):
                yield Node("event", catches=(Trigger("unknown"),), interrupting=interrupting)

    def _activity(self, element: Element, depth: int) -> Node:
        if any(
            element.get(q) not in ("", "0", "1") for q in ("startQuantity", "completionQuantity")
        ):
            self._remarks.note(
                f"{title(element)} has a quantity, which is read as 1, as engines do"
            )
        called = self._document.called(element)
        node = Node("task", element.get("id"), title=title(element))
        if called or self._wiring.contents(element):
            node = self._subprocess(node, element, called, depth)
        else:
            node.label = name_of(element) or None
            opaque = element.tag in ("callActivity", *SUBPROCESSES)
            node.raises = _ANY_THROW if opaque else ("error",) if element.tag in _AUTOMATIC else ()
            if self._people_throw and element.tag == "userTask":
                node.raises = ("error", "escalation")
            node.compensable = element in self._compensation.counted
            if node.label is None:
                self._remarks.note(f"{node.title} has no name, so it is silent")
        return with_loop(node, element, self._remarks)

    def _subprocess(self, node: Node, element: Element, called: Element | None, depth: int) -> Node:
        if element.tag == "adHocSubProcess" or called in self._callers:
            why = "calls its own process" if called else "is ad hoc"
            self._remarks.approximate(f"{node.title} {why}: its tasks may come in any order")
            node.kind, node.raises = "any order", _ANY_THROW
            node.tasks = tasks_in(self._document, element)
            return node
        parser = self
        if called:
            parser = Parser(self._document.home_of(called), called, self._remarks, self)
        node.kind, node.inner = "scope", parser.scope(called or element, depth + 1)
        collapsed = True if called else self._document.is_collapsed(element)
        label = row_of(self._document, element)
        if collapsed is False or not label:
            return node
        self._remarks.note(f"a log may show {node.title} as one event, or as its contents")
        return with_own_row(node, label, hides_throws=bool(collapsed))


def row_of(document: Document, activity: Element) -> str:
    """An engine may keep a called process's rows apart, so a call needs a label even if unnamed."""
    called = document.called(activity)
    return name_of(activity) or (name_of(called) or activity.get("id") if called else "")

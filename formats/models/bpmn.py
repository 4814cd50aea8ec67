"""BPMN 2.0 processes as nets.

pm4py translates tasks and exclusive and parallel gateways, and drops or approximates the rest. So
a process is first rewritten in those three, and what cannot be is refused.
"""

from collections import defaultdict
from typing import Any

from ...alignment.errors import InputError
from ...alignment.fusion import without_needless_silence
from ...alignment.net import MAX_NODES, PetriNet, Transition
from ...alignment.soundness import Reachability, reduces_to_one_step
from ..files import File
from ..markup import Element, as_utf8, read_tree
from .pm4py_nets import UUID, convert, pm4py_module

_CONTAINERS = ("subProcess", "adHocSubProcess", "transaction")
_CHOICES = ("exclusiveGateway", "eventBasedGateway")
_PLAIN_EVENTS = ("message", "timer", "signal", "conditional", "link")
_ABRUPT_ENDS = ("terminate", "error")


def read_bpmn(file: File, notes: list[str]) -> PetriNet:
    processes = [p for p in read_tree(file).all("process") if _nodes(p)]
    if len(processes) != 1:
        names = "".join(f", {_named(process)}" for process in processes[:5])
        raise file.fault(f"it holds {len(processes)} processes{names}. Save one on its own.")
    (process,) = processes
    try:
        if refused := _refusals(process, top=True):
            more = f"; and {len(refused) - 10} more" if len(refused) > 10 else ""
            raise InputError(
                f"these cannot be translated faithfully to a Petri net: {'; '.join(refused[:10])}"
                f"{more}. Model them with tasks and exclusive or parallel gateways."
            )
        graph = _Graph(process, notes)
        net = graph.to_net()
        if not graph.may_end_early(net):
            return net
        if abrupt := [n for n in _nodes(process) if set(_triggers(n)) & set(_ABRUPT_ENDS)]:
            raise InputError(
                f"{_named(abrupt[0])} may terminate parallel branches, which a Petri net cannot "
                "do. Join the branches before it."
            )
        notes.append(
            "parallel branches may end without being joined; a case is complete when all have"
        )
        merge = Transition("(ends)", None, {"sink": 2}, {"sink": 1})
        return PetriNet(net.places, (*net.transitions, merge), net.initial, net.finals)
    except InputError as error:
        raise file.fault(str(error)) from None


def describe(
    file: File, net: PetriNet
) -> tuple[dict[str, str | None], tuple[str, ...], bytes | None]:
    """`Model.elements`, `Model.processes` and `Model.diagram`."""
    root = read_tree(file)
    labels = {t.id: t.label for t in net.transitions}
    todo = [p for p in root.all("process") if _nodes(p)]
    processes = tuple(p.get("id") for p in todo)
    elements: dict[str, str | None] = {}
    for container in todo:
        todo += _nodes(container)
        for child in (*_nodes(container), *container.all("sequenceFlow")):
            elements[child.get("id")] = labels.get(child.get("id"))
    drawn = any(plane.children for d in root.all("BPMNDiagram") for plane in d.all("BPMNPlane"))
    return elements, processes, as_utf8(file) if drawn else None


def _is_activity(node: Element) -> bool:
    return node.tag in ("task", "callActivity", *_CONTAINERS) or node.tag.endswith("Task")


def _nodes(container: Element) -> list[Element]:
    return [
        child
        for child in container.children
        if _is_activity(child) or child.tag.endswith(("Event", "Gateway"))
    ]


def _named(node: Element) -> str:
    name = " ".join(node.get("name").split())
    return f"{node.tag} {node.get('id')!r} ({f'{name!r}, ' if name else ''}line {node.line})"


def _triggers(event: Element) -> list[str]:
    tags = (child.tag for child in event.children)
    return [tag.removesuffix("EventDefinition") for tag in tags if "ventDefinition" in tag]


def _refusals(container: Element, top: bool) -> list[str]:
    leaving: dict[str, list[Element]] = defaultdict(list)
    entering: dict[str, list[Element]] = defaultdict(list)
    for flow in container.all("sequenceFlow"):
        leaving[flow.get("sourceRef")].append(flow)
        entering[flow.get("targetRef")].append(flow)
    found: list[str] = []
    for node in _nodes(container):
        name = node.get("id")
        why = _objection(node, leaving[name], entering[name], top)
        if why is not None:
            found.append(f"{_named(node)} {why}".strip())
        found += _refusals(node, top=False)
    return found


def _objection(node: Element, out: list[Element], into: list[Element], top: bool) -> str | None:
    if node.tag in ("boundaryEvent", "adHocSubProcess", "transaction"):
        return ""
    if node.tag in ("inclusiveGateway", "complexGateway") and max(len(out), len(into)) > 1:
        return ""
    allowed = _PLAIN_EVENTS + (_ABRUPT_ENDS if node.tag == "endEvent" else ())
    for trigger in _triggers(node):
        if trigger not in allowed or (trigger == "error" and not top):
            return f"of type {trigger}"
    for flag in ("triggeredByEvent", "isForCompensation"):
        if node.get(flag) in ("true", "1"):
            return f"with {flag}"
    if node.get("eventGatewayType") == "Parallel":
        return "of type Parallel"
    for count in ("startQuantity", "completionQuantity"):
        if node.get(count) not in ("", "1"):
            return f"with a {count}"
    if node.first("multiInstanceLoopCharacteristics"):
        return "with multiple instances"
    if (loop := node.first("standardLoopCharacteristics")) and loop.get("loopMaximum"):
        return "with a loopMaximum"
    conditional = node.get("default") or any(flow.first("conditionExpression") for flow in out)
    if conditional and len(out) > 1 and not node.tag.endswith("Gateway"):
        return "with conditional flows, which make an inclusive choice"
    return None


class _Graph:
    """A process or subprocess in tasks and exclusive and parallel gateways."""

    def __init__(self, container: Element, notes: list[str]) -> None:
        self.kinds: dict[str, str] = {}
        self.labels: dict[str, str] = {}
        self.flows: list[tuple[str, str]] = []
        self._notes = notes
        scope = container.get("id")
        self.start = self._add(f"{scope}:start", "ExclusiveGateway")
        self.end = self._add(f"{scope}:end", "ExclusiveGateway")
        nodes = _nodes(container)
        ports = {node.get("id"): self._translate(node) for node in nodes}
        flows = _flows(container, nodes)
        self.flows += [(ports[source][1], ports[target][0]) for source, target in flows]
        sources, targets = {source for source, _ in flows}, {target for _, target in flows}
        self.flows += [(out, self.end) for name, (_, out) in ports.items() if name not in sources]
        starts = container.all("startEvent")
        first = self.start
        if not starts:
            # Without a start event, all that has no incoming flow starts together.
            first = self._add(f"{scope}:all", "ParallelGateway")
            self.flows.append((self.start, first))
        unreached = [node for node in nodes if node.get("id") not in targets]
        if not unreached:
            raise InputError(f"{_named(container)} has no start. Add a start event.")
        for node in unreached:
            if starts and node.tag != "startEvent":
                raise InputError(f"no flow leads to {_named(node)}. Connect or remove it.")
            self.flows.append((first, ports[node.get("id")][0]))

    def _add(self, name: str, kind: str) -> str:
        if name in self.kinds or not name:
            raise InputError(f"the id {name!r} is empty or used twice. Export the model again.")
        if len(self.kinds) > MAX_NODES // 6:
            raise InputError(f"it makes a net past the limit of {MAX_NODES:,} nodes. Split it.")
        self.kinds[name] = kind
        return name

    def _translate(self, node: Element) -> tuple[str, str]:
        """Add a node; return where its incoming flows arrive and its outgoing flows leave."""
        name = node.get("id")
        if node.tag.endswith("Gateway"):
            self._add(name, "ExclusiveGateway" if node.tag in _CHOICES else "ParallelGateway")
            return name, name
        entry = out = name
        if _nodes(node):
            entry, out = self._inline(node)
        elif _is_activity(node):
            # Diagrams break long names into lines.
            self.labels[self._add(name, "Task")] = " ".join(node.get("name").split())
            if not self.labels[name]:
                self._notes.append(f"{_named(node)} has no name, so it is silent")
        else:
            self._add(name, "ExclusiveGateway")
        if loop := node.first("standardLoopCharacteristics"):
            before = self._add(f"{name}:before", "ExclusiveGateway")
            after = self._add(f"{name}:after", "ExclusiveGateway")
            self.flows += [(before, entry), (out, after), (after, before)]
            if loop.get("testBefore") in ("true", "1"):
                self.flows.append((before, after))
            entry, out = before, after
        # Several flows out of anything but a gateway are all taken.
        split = self._add(f"{name}:out", "ParallelGateway")
        self.flows.append((out, split))
        return entry, split

    def _inline(self, subprocess: Element) -> tuple[str, str]:
        inner = _Graph(subprocess, self._notes)
        if inner.splits() and inner.may_end_early(inner.to_net()):
            raise InputError(
                f"parallel branches in {_named(subprocess)} may end without being joined, which "
                "cannot be translated faithfully. Join them before its end event."
            )
        for name, kind in inner.kinds.items():
            self._add(name, kind)
        self.labels |= inner.labels
        self.flows += inner.flows
        return inner.start, inner.end

    def splits(self) -> bool:
        sources = [source for source, _ in self.flows if self.kinds[source] == "ParallelGateway"]
        return len(set(sources)) < len(sources)

    def may_end_early(self, net: PetriNet) -> bool:
        """Whether one token can reach the end while there are others; True if in doubt."""
        if not self.splits() or reduces_to_one_step(net):
            return False
        graph = Reachability(net, 50_000)
        markings = (dict(graph.markings[number]) for number, _ in graph.explore())
        return any("sink" in m and m != {"sink": 1} for m in markings) or not graph.complete

    def to_net(self) -> PetriNet:
        bpmn = pm4py_module("objects.bpmn.obj").BPMN
        conversion = pm4py_module("objects.conversion.bpmn.variants.to_petri_net")
        diagram = bpmn()
        kinds = self.kinds | {"(start)": "StartEvent", "(end)": "EndEvent"}
        nodes = {
            n: getattr(bpmn, kind)(id=n, name=self.labels.get(n, "")) for n, kind in kinds.items()
        }
        flows = sorted([*self.flows, ("(start)", self.start), (self.end, "(end)")])
        for number, (source, target) in enumerate(flows):
            twin = f"#{number}" if number and flows[number - 1] == (source, target) else ""
            name = f"{source}>{target}{twin}"
            diagram.add_flow(bpmn.SequenceFlow(nodes[source], nodes[target], id=name))
        # pm4py's own reduction depends on the order of sets.
        net, initial, final = conversion.apply(diagram, {"enable_reduction": False})

        def stable(node: Any) -> str:
            if node.name in kinds or not UUID.fullmatch(node.name):
                return node.name
            before = min((arc.source.name for arc in node.in_arcs), default="")
            return f"{before}|{min((arc.target.name for arc in node.out_arcs), default='')}"

        return without_needless_silence(convert(net, initial, final, stable, []))


def _flows(container: Element, nodes: list[Element]) -> list[tuple[str, str]]:
    """Sequence flows, and the jumps that pairs of link events stand for."""
    known = {node.get("id") for node in nodes}
    flows: list[tuple[str, str]] = []
    for flow in container.all("sequenceFlow"):
        ends = flow.get("sourceRef"), flow.get("targetRef")
        if missing := [end for end in ends if end not in known]:
            raise InputError(
                f"{_named(flow)} touches {missing[0]!r}, which is no task, event or gateway of its "
                "process. Connect or remove it."
            )
        flows.append(ends)
    links = [
        (node, link.get("name") or node.get("name"))
        for node in nodes
        if (link := node.first("linkEventDefinition"))
    ]
    for node, name in links:
        if node.tag == "intermediateThrowEvent":
            targets = [n for n, other in links if other == name and n.tag != node.tag]
            if len(targets) != 1:
                raise InputError(f"{_named(node)} links to {len(targets)} events. Give it one.")
            flows.append((node.get("id"), targets[0].get("id")))
    return flows

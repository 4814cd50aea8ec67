"""Which node of a process follows which, however untidily a tool has written that down."""

from collections import defaultdict

from ....alignment.errors import InputError
from ...markup import Element
from .document import Document, flow_nodes, is_activity, name_of, title, within
from .graph import Remarks


class Wiring:
    """The flows and boundary events of one process, with its subprocesses."""

    def __init__(self, document: Document, process: Element, remarks: Remarks) -> None:
        self.document = document
        self._remarks = remarks
        self.process = process
        self.nodes: list[Element] = []
        self._by_id: dict[str, list[Element]] = defaultdict(list)
        self.parent: dict[Element, Element] = {}
        self.boundaries: dict[Element, list[Element]] = defaultdict(list)
        self.leaving: dict[Element, list[tuple[Element | None, Element]]] = defaultdict(list)
        """Each sequence flow with its target. A link has no sequence flow."""
        self.entered: set[Element] = set()
        containers = [process, *within(process)]
        for container in containers:
            for node in flow_nodes(container):
                self._add(node, container)
        for node in self.nodes:
            host = self.find(node.get("attachedToRef"), self.parent[node])
            if host and is_activity(host) and node.tag.endswith("Event"):
                self.boundaries[host].append(node)
                self.parent[node] = self.parent[host]
        self.flows = {flow: c for c in containers for flow in c.all("sequenceFlow")}
        """Each sequence flow, with the process or subprocess that it is written in."""
        for flow in self.flows:
            self._connect(flow)
        self._link()
        for flows in self.leaving.values():
            flows.sort(key=lambda flow: flow[1].get("id"))
        self._contents: dict[Element, list[Element]] = defaultdict(list)
        for node in self.nodes:
            self._contents[self.parent[node]].append(node)

    def contents(self, container: Element) -> list[Element]:
        return self._contents.get(container, [])

    def find(self, reference: str, near: Element) -> Element | None:
        """Tools that copy a subprocess may keep its ids, so the nearby node is preferred."""
        reference = reference.strip()
        found = self._by_id.get(reference) or self._by_id.get(reference.rpartition(":")[2], [])
        return min(found, key=lambda node: self.parent[node] is not near, default=None)

    def _add(self, node: Element, container: Element) -> None:
        if not node.get("id"):
            self._remarks.warn(f"{title(node)} has no id, so it is left out. Give it one.")
            return
        twins = self._by_id[node.get("id")]
        first = next((twin for twin in twins if self.parent[twin] is container), None)
        if first is None:
            twins.append(node)
            self.nodes.append(node)
            self.parent[node] = container
        elif (first.tag, name_of(first)) != (node.tag, name_of(node)):
            raise InputError(
                f"{title(first)} and {title(node)} have the same id. Export the model again."
            )

    def _connect(self, flow: Element) -> None:
        source = self._end(flow, "sourceRef", "outgoing")
        target = self._end(flow, "targetRef", "incoming")
        if not source or not target or self.parent[source] is not self.parent[target]:
            self._remarks.warn(
                f"{title(flow)} does not join two tasks, events or gateways of one process or "
                "subprocess, so it is left out. Connect or remove it."
            )
            return
        written_twice = flow.get("id") and any(
            other and other.get("id") == flow.get("id") and end is target
            for other, end in self.leaving[source]
        )
        if not written_twice:
            self.leaving[source].append((flow, target))
            self.entered.add(target)

    def _end(self, flow: Element, attribute: str, listed_as: str) -> Element | None:
        if flow.get(attribute) or not flow.get("id"):
            return self.find(flow.get(attribute), self.flows[flow])
        listing = (
            node
            for node in self.nodes
            if any(entry.text == flow.get("id") for entry in node.all(listed_as))
        )
        return next(listing, None)

    def _link(self) -> None:
        links = {
            node: link for node in self.nodes if (link := self.document.definition(node, "link"))
        }
        catching = [node for node in links if node.tag == "intermediateCatchEvent"]
        for node, link in links.items():
            if node.tag != "intermediateThrowEvent":
                continue
            near = [other for other in catching if self.parent[other] is self.parent[node]]
            stated = [self.document.find(target.text) for target in link.all("target")]
            name = name_of(link) or name_of(node)
            targets = (
                [other for other in near if other in stated or links[other] in stated]
                or [other for other in near if (name_of(links[other]) or name_of(other)) == name]
                or [other for other in near if name_of(other) == name_of(node)]
            )
            self.leaving[node] += [(None, target) for target in targets]
            self.entered.update(targets)
            if not self.leaving[node]:
                self._remarks.warn(
                    f"{title(node)} links to no event, so its path ends there. Give it a catching "
                    "link event of the same name."
                )

"""Which handlers a compensation event can run."""

from collections.abc import Iterator

from ...markup import Element
from .document import Document, flag, flow_nodes, is_activity, name_of, within
from .graph import Task, Undo
from .wiring import Wiring


class Compensation:
    """The compensation handlers of one process.

    Completions are counted for the plain tasks at the top of the case's own process, which is never
    entered twice. Every other handler may run any number of times.
    """

    def __init__(self, document: Document, wiring: Wiring, *, top: bool) -> None:
        self._document = document
        self._wiring = wiring
        self.handlers: dict[Element, Element] = {}
        """Each handler, with the activity that it undoes, or else the scope that it lies in."""
        for host, events in wiring.boundaries.items():
            for event in (event for event in events if document.definition(event, "compensate")):
                for other in document.associated(event):
                    if other in wiring.parent and is_activity(other) and other is not host:
                        self.handlers[other] = host
        self.counted = {
            host
            for handler, host in self.handlers.items()
            if top and wiring.parent[host] is wiring.process
            if self._is_plain(host) and self._is_plain(handler) and name_of(handler)
        }
        for node in wiring.nodes:
            starts = (document.definition(s, "compensate") for s in node.all("startEvent"))
            if node not in wiring.entered and (flag(node, "isForCompensation") or any(starts)):
                self.handlers.setdefault(node, wiring.parent[node])

    def _is_plain(self, activity: Element) -> bool:
        loops = any(child.tag.endswith("LoopCharacteristics") for child in activity.children)
        return not (loops or flow_nodes(activity) or self._document.called(activity))

    def thrown_by(self, event: Element, definition: Element) -> tuple[Undo, ...]:
        wiring = self._wiring
        scope = wiring.parent[event]
        if flag(scope, "triggeredByEvent"):
            scope = wiring.parent[scope]
        target = wiring.find(definition.get("activityRef"), scope) or scope
        required = wiring.parent[event] is wiring.process
        return tuple(self.of(target, required=required))

    def of(self, activity: Element, *, required: bool = False) -> Iterator[Undo]:
        """The handlers of an activity or process, and of everything in it."""
        reach = {activity, *within(activity)}
        for handler, host in self.handlers.items():
            if host in self.counted and host in reach and self._is_plain(handler):
                if label := name_of(handler):
                    yield Undo(Task(handler.get("id"), label), host.get("id"), required)
            elif host in reach:
                yield from map(Undo, tasks_in(self._document, handler))


def tasks_in(document: Document, activity: Element) -> tuple[Task, ...]:
    """Every row that an activity or process could leave in a log."""
    todo, seen = [activity], {activity}
    for element in todo:
        inner = [*flow_nodes(element), *filter(None, [document.called(element)])]
        todo += [node for node in inner if node not in seen]
        seen.update(inner)
    named = (e for e in todo if name_of(e) and (is_activity(e) or e.tag.endswith("Event")))
    return tuple(Task(element.get("id"), name_of(element)) for element in named)

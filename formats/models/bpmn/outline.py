"""What an engine's history needs to know of a process: see `schemas/history.py`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from ....schemas.history import Outline
from ...markup import Element
from .document import flag, is_activity
from .parsing import row_of
from .wiring import Wiring

_UNORDERED_ROWS = {"link", "compensate", "terminate", "error", "escalation", "cancel"}
_JOINING = ("parallelGateway", "inclusiveGateway", "complexGateway")
_MULTI = "multiInstanceLoopCharacteristics"


def outline_of(wirings: Sequence[Wiring]) -> Outline:
    """The first wiring is that of the process, and the others are of those that it calls."""
    labels = {wiring.process.get("id"): dict(_labels(wiring)) for wiring in wirings}
    own, ends = wirings[0], dict(_ends(wirings[0]))
    return Outline(
        processes=tuple(labels),
        labels={name: label for each in reversed(labels.values()) for name, label in each.items()},
        called_labels=dict(list(labels.items())[1:]),
        sources={
            flow.get("id"): "" if node.first(_MULTI) else node.get("id")
            for wiring in reversed(wirings)
            for node in wiring.nodes
            for flow, _ in wiring.leaving[node]
            if flow
        },
        sequential=frozenset(
            node.get("id")
            for wiring in wirings
            for node in wiring.nodes
            if any(flag(marker, "isSequential") for marker in node.all(_MULTI))
        ),
        ends=ends,
        paths={
            element.get("id"): tuple(frozenset(_reach(own, path) & ends.keys()) for path in paths)
            for element, paths in _paths(own)
        },
        forks=dict(_forks(own)),
        rivals={
            target.get("id"): frozenset(o.get("id") for _, o in flows if o is not target)
            for wiring in wirings
            for node, flows in wiring.leaving.items()
            if node.tag == "eventBasedGateway"
            for _, target in flows
        },
    )


def _labels(wiring: Wiring) -> Iterator[tuple[str, str | None]]:
    for flow in wiring.flows:
        if flow.get("id"):
            yield flow.get("id"), None
    for node in wiring.nodes:
        name = node.get("id")
        yield name, row_of(wiring.document, node) or None if _is_logged(wiring, node) else None
        if node.first(_MULTI):
            yield f"{name}#multiInstanceBody", None  # Camunda 7's row for all instances together.


def _is_logged(wiring: Wiring, node: Element) -> bool:
    """Not if engines write its row although it never fired, or at no fixed point in the order."""
    if is_activity(node):
        return not wiring.contents(node)
    if node.tag == "startEvent":
        return not flag(wiring.parent[node], "triggeredByEvent")
    kinds = {trigger.kind for trigger in wiring.document.triggers(node)}
    return (
        node.tag.endswith("Event") and node.tag != "boundaryEvent" and not kinds & _UNORDERED_ROWS
    )


def _ends(wiring: Wiring) -> Iterator[tuple[str, bool]]:
    for node in wiring.nodes:
        is_at_top = wiring.parent[node] is wiring.process
        stops = [t for t in wiring.document.triggers(node) if t.kind == "terminate"]
        if stops and (is_at_top or stops[0].code):
            yield node.get("id"), True
        elif is_at_top and flag(node, "triggeredByEvent"):
            if any(flag(start, "isInterrupting", True) for start in node.all("startEvent")):
                yield node.get("id"), True
        elif is_at_top and node in wiring.entered and not wiring.leaving[node]:
            yield node.get("id"), False


def _paths(wiring: Wiring) -> Iterator[tuple[Element, list[list[Element]]]]:
    """Each element whose row shows that paths have begun, and where each of those may go first."""
    for node in wiring.contents(wiring.process):
        flows = wiring.leaving[node]
        is_choice = node.tag in ("exclusiveGateway", "eventBasedGateway")
        is_split = len(flows) > 1 and not is_choice
        if not (is_split or _adds_paths(node, len(flows)) or node.tag == "startEvent"):
            continue
        targets = [target for _, target in flows]
        is_optional = node.tag == "inclusiveGateway" or any(
            flow and flow.first("conditionExpression") for flow, _ in flows
        )
        yield node, [targets] if is_optional else [[target] for target in targets]
        # Flowable has a row for each flow that is taken, and all engines have one for its target.
        for flow, target in flows:
            if flow:
                yield flow, [[target]]
            if is_optional and len(wiring.leaving[target]) < 2:
                yield target, [[target]]


def _forks(wiring: Wiring) -> Iterator[tuple[str, int]]:
    arrivals = Counter(target for flows in wiring.leaving.values() for _, target in flows)
    joins = {n.get("id") for n, count in arrivals.items() if count > 1 and n.tag in _JOINING}
    for node in wiring.contents(wiring.process):
        flows = wiring.leaving[node]
        if not _adds_paths(node, len(flows)):
            continue
        alone = [flow for flow, target in flows if joins.isdisjoint(_reach(wiring, [target]))]
        if node.tag == "boundaryEvent":
            yield from ((each.get("id"), 1) for each in (node, *alone[:1]) if each and alone)
        elif alone and arrivals[node] < 2:
            yield node.get("id"), len(alone) - (len(alone) == len(flows))


def _adds_paths(node: Element, flows: int) -> bool:
    if node.tag == "boundaryEvent":
        return not flag(node, "cancelActivity", True)
    return node.tag == "parallelGateway" and flows > 1


def _reach(wiring: Wiring, nodes: Iterable[Element]) -> set[str]:
    todo = list(nodes)
    seen = set(todo)
    for node in todo:
        events = (e for e in wiring.boundaries[node] if flag(e, "cancelActivity", True))
        onward = {*(target for _, target in wiring.leaving[node]), *events} - seen
        todo += onward
        seen |= onward
    return {node.get("id") for node in seen}

"""A BPMN file as a net, with what else a job needs to know about it."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from ....alignment.analysis.fusion import without_needless_silence
from ....alignment.errors import InputError
from ....alignment.net import PetriNet, Transition
from ....schemas.history import Outline
from ...files import File
from ...markup import Element, as_utf8, read_tree
from .concurrency import Concurrency
from .document import Document, is_activity, name_of, title
from .graph import Remarks, Scope, some
from .lowering import Lowered, lower
from .outline import outline_of
from .parsing import Parser
from .skeleton import ElementTransition, Skeleton
from .translation import Translation
from .wiring import Wiring


class Bpmn(NamedTuple):
    """See `Model` for the fields."""

    net: PetriNet
    notes: list[str]
    warnings: list[str]
    outline: Outline
    for_histories: PetriNet | None
    diagram: bytes | None
    optional: frozenset[str]


def open_bpmn(file: File) -> Document:
    return Document(read_tree(file))


def read_bpmn(file: File, process: str | None, document: Document | None = None) -> Bpmn:
    document, remarks = document or open_bpmn(file), Remarks()
    try:
        chosen = document.choose(process)
        if process is None and len(document.processes) > 1:
            remarks.note(f"{title(chosen)} is used; --process chooses another")
        parser = Parser(document, chosen, remarks)
        net = _to_net(parser.scope(chosen), remarks)
        other = _for_histories(document, chosen, parser.wirings)
    except InputError as error:
        raise file.fault(str(error)) from None
    wirings = list({wiring.process: wiring for wiring in parser.wirings}.values())
    _warn_of_a_map(wirings[0], remarks)
    tasks = {
        name_of(node)
        for wiring in wirings
        for node in wiring.nodes
        if is_activity(node) and not wiring.contents(node) and not wiring.document.called(node)
    }
    return Bpmn(
        net,
        list(remarks.notes),
        list(remarks.warnings),
        outline_of(wirings),
        None if other == net else other,
        as_utf8(file) if document.has_layout else None,
        net.labels - tasks,
    )


def _for_histories(document: Document, process: Element, wirings: list[Wiring]) -> PetriNet | None:
    """An engine lets a user task throw what the diagram throws elsewhere."""
    nodes = [(wiring.document, node) for wiring in wirings for node in wiring.nodes]
    kinds = {trigger.kind for home, node in nodes for trigger in home.triggers(node)}
    if kinds.isdisjoint(("error", "escalation")) or all(n.tag != "userTask" for _, n in nodes):
        return None
    remarks = Remarks()
    return _to_net(Parser(document, process, remarks, people_throw=True).scope(process), remarks)


def _to_net(scope: Scope, remarks: Remarks) -> PetriNet:
    translation = Translation(remarks)
    top = translation.skeleton(scope)
    for step in top.steps:
        step.exit = step.exit and top.end
    if _needs_no_supervision(top):
        remarks.note("several tokens can take one path; a case is complete when all have ended")
        top.add("", ["sink"] * 2, ["sink"])
        entry, steps = Lowered(Counter([top.start]), top.steps)
    else:
        entry, steps = lower(top, translation.names, remarks)
    counts = translation.undoing.counts.values()
    unused = Counter(count.none for count in counts)
    steps.append(ElementTransition("", None, Counter(["source"]), entry + unused))
    for count in counts:
        for place in (count.one, count.many):
            steps.append(
                ElementTransition(
                    "", None, Counter([top.end, place]), Counter([top.end, count.none])
                )
            )
    steps.append(ElementTransition("", None, Counter([top.end]) + unused, Counter(["sink"])))
    return _assemble(steps)


def _needs_no_supervision(top: Skeleton) -> bool:
    """Whether it is an ordinary net that is not safe. That is left as it is, bounded or not."""
    special = (s.empty or s.exit or s.outer_take or s.relays for s in top.steps)
    if top.children or top.endless or any(special) or not all(step.give for step in top.steps):
        return False
    return bool(set(Concurrency(top).unsafe()) - {top.end})


def _assemble(steps: list[ElementTransition]) -> PetriNet:
    distinct = {
        (
            s.element if s.label else "",
            s.label,
            frozenset(s.take.items()),
            frozenset(s.give.items()),
        ): s
        for s in reversed(steps)
        if s.label or s.take != s.give
    }
    transitions = [
        Transition(f"{step.element}#{number:05}", step.label, step.take, step.give)
        for number, step in enumerate(reversed(distinct.values()))
    ]
    places = {place for step in steps for place in (*step.take, *step.give)}
    net = without_needless_silence(PetriNet(places, transitions, {"source": 1}, [{"sink": 1}]))
    # An element's own id goes to its first visible transition.
    copies = Counter([""])
    named: list[Transition] = []
    for t in sorted(net.transitions, key=lambda t: t.label is None):
        element = t.id.rpartition("#")[0]
        copies[element] += 1
        named.append(
            replace(t, id=f"{element}#{copies[element]}" if copies[element] > 1 else element)
        )
    return PetriNet(net.places, named, net.initial, net.finals)


def _warn_of_a_map(wiring: Wiring, remarks: Remarks) -> None:
    nodes = wiring.nodes
    if any(node.tag.endswith("Gateway") for node in nodes):
        return
    splits = [
        title(node)
        for node in nodes
        if not node.get("default")
        and sum(bool(f and not f.first("conditionExpression")) for f, _ in wiring.leaving[node]) > 1
    ]
    arrivals = Counter(target for node in nodes for _, target in wiring.leaving[node])
    if splits and max(arrivals.values()) > 1:
        remarks.warn(
            "it looks like a directly-follows map: it has no gateways, and several flows leave "
            f"{some(splits, 3)}. BPMN takes all such flows in parallel, so a case that takes only "
            "one deviates. If they are alternatives, add exclusive gateways, or use "
            "`alignstream discover LOG`."
        )

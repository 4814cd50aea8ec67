"""The border with pm4py: importing it quietly, and taking its nets with ids that do not vary."""

import hashlib
import re
import warnings
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ...alignment.errors import InputError
from ...alignment.net import MAX_NODES, PetriNet, Transition
from .markings import with_markings

UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def pm4py_module(name: str) -> Any:
    """pm4py prints its banner only when `__main__` itself imports it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return import_module(f"pm4py.{name}")


def from_triple(triple: Any, notes: list[str]) -> PetriNet:
    """A user's net keeps its names, unless they repeat or pm4py made them up."""
    try:
        net, initial, final = triple
        nodes = [*net.places, *net.transitions]
        marked = [*initial, *(final or ())]
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"the model is a {type(triple).__name__}. Give a path, or pm4py's (net, initial, "
            "final); pm4py.convert_to_petri_net makes that from its other models."
        ) from None
    if any(place not in net.places for place in marked):
        raise InputError("a marking holds something that is no place of the net. Fix it.")
    if len(nodes) > MAX_NODES:
        raise InputError(f"the net has more than the limit of {MAX_NODES:,} nodes. Split it.")
    # pm4py's PNML reader tags what it reads, and those ids are the file's.
    made_up = any(
        UUID.fullmatch(str(t.name)) and "trans_name_tag" not in t.properties
        for t in net.transitions
    )
    unique = all(len({str(n.name) for n in g}) == len(g) for g in (net.places, net.transitions))
    if unique and not made_up:
        return convert(net, initial, final or {}, lambda node: str(node.name), notes)
    names = _by_structure(net, initial, final or {})
    return convert(net, initial, final or {}, names.__getitem__, notes)


def convert(
    net: Any, initial: Any, final: Any, name: Callable[[Any], str], notes: list[str]
) -> PetriNet:
    transitions: list[Transition] = []
    for t in net.transitions:
        consumes, produces = Counter[str](), Counter[str]()
        for arc in (*t.in_arcs, *t.out_arcs):
            kind = str(arc.properties.get("arctype") or type(arc).__name__).lower()
            if special := re.match("inhibitor|reset", kind):
                raise InputError(
                    f"the arc from {arc.source.name!r} to {arc.target.name!r} is of type "
                    f"{special[0]!r}, which cannot be aligned. Model it with ordinary arcs."
                )
            if arc.target is t:
                consumes[name(arc.source)] += arc.weight
            else:
                produces[name(arc.target)] += arc.weight
        label = None if t.label is None else str(t.label).strip() or None
        transitions.append(Transition(name(t), label, consumes, produces))
    start, end = ({name(place): count for place, count in m.items()} for m in (initial, final))
    return with_markings([name(place) for place in net.places], transitions, start, [end], notes)


def _by_structure(net: Any, initial: Any, final: Any) -> dict[Any, str]:
    """Names from labels and arcs alone, by colour refinement, so that set order cannot matter."""
    colours = {p: _digest("p", initial.get(p, 0), final.get(p, 0)) for p in net.places}
    colours |= {t: _digest("t", t.label) for t in net.transitions}
    while True:
        count = len(set(colours.values()))
        colours = {
            node: _digest(
                colour,
                sorted((colours[arc.source], arc.weight) for arc in node.in_arcs),
                sorted((colours[arc.target], arc.weight) for arc in node.out_arcs),
            )
            for node, colour in colours.items()
        }
        sizes = Counter(colours.values())
        if len(sizes) == len(colours):
            break
        if len(sizes) == count:
            # Nodes that are still alike mirror each other, so it is all one which is picked.
            tied = min(colour for colour, size in sizes.items() if size > 1)
            colours[next(n for n, colour in colours.items() if colour == tied)] = _digest(tied)
    return {
        node: f"{prefix}{number}"
        for prefix, nodes in (("p", net.places), ("t", net.transitions))
        for number, node in enumerate(sorted(nodes, key=colours.__getitem__), 1)
    }


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()

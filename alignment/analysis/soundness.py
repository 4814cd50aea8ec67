"""Whether a net is a sound workflow net (van der Aalst), and if not, a run that shows it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from ..net import PetriNet, Transition
from .fusion import Fusion

MAX_MARKINGS = 200_000
"""Markings explored before a net is called too large to tell."""

_WORK_PER_MARKING = 100
"""Bounds time and memory where each marking has very many tokens or successors."""

Marking = tuple[tuple[str, int], ...]
Node = TypeVar("Node")


@dataclass(frozen=True)
class Flaw:
    """What can go wrong. `run` is transition ids that lead from the initial marking to `marking`.

    - deadlock: nothing is enabled in `marking`, which is not final.
    - livelock: no final marking can be reached from `marking`.
    - leftover: `marking` has the final place's token and others too.
    - unbounded: `run` ends in `transitions`, which can be repeated for ever and add tokens.
    - dead: `transitions` never fire; there is no run to show.
    """

    kind: Literal["deadlock", "livelock", "leftover", "unbounded", "dead"]
    run: tuple[str, ...]
    marking: Mapping[str, int]
    transitions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Soundness:
    """`structure` says why the net is no workflow net. Its behaviour is examined even so."""

    structure: tuple[str, ...]
    flaw: Flaw | None
    too_large: bool = False

    @property
    def sound(self) -> bool:
        return not (self.structure or self.flaw or self.too_large)


def check_soundness(net: PetriNet, max_markings: int = MAX_MARKINGS) -> Soundness:
    structure = tuple(_structure(net))
    if not structure and reduces_to_one_step(net):
        return Soundness((), None)
    graph = Reachability(net, max_markings)
    flaw = _first_flaw(graph, workflow=not structure)
    return Soundness(structure, flaw, too_large=flaw is None and not graph.complete)


def reduces_to_one_step(net: PetriNet) -> bool:
    """Proof of a workflow net's soundness that needs no markings, however wide its concurrency."""
    fusion = Fusion(net)
    for _ in range(500):
        if not (fusion.fuse_series(fusion.consumes) | fusion.drop_twins()):
            break
    steps = [(fusion.consumes[name], fusion.produces[name]) for name in fusion.consumes]
    return steps == [(net.initial, net.finals[0])]


class Reachability:
    """The markings of a net, breadth first, so that the run to each is a shortest one."""

    def __init__(self, net: PetriNet, max_markings: int = MAX_MARKINGS) -> None:
        self.net = net
        self.markings: list[Marking] = [tuple(net.initial.items())]
        self.index = {self.markings[0]: 0}
        self.parents: list[tuple[int, str]] = [(-1, "")]
        self.predecessors: list[list[int]] = [[]]
        self.fired: set[str] = set()
        self.complete = False
        self.work_left = max_markings * _WORK_PER_MARKING
        self._max_markings = max_markings

    def explore(self) -> Iterator[tuple[int, bool]]:
        """Each marking's number, and whether anything is enabled in it, until the limit."""
        by_place: dict[str, list[Transition]] = defaultdict(list)
        for t in self.net.transitions:
            by_place[next(iter(t.consumes), "")].append(t)
        # Sharing equal values saves much memory.
        pairs: dict[tuple[str, int], tuple[str, int]] = {}
        for number, marking in enumerate(self.markings):
            tokens, live = dict(marking), False
            for t in (t for place in ("", *tokens) for t in by_place.get(place, ())):
                self.work_left -= 1
                if len(self.markings) > self._max_markings or self.work_left < 0:
                    return
                if any(tokens.get(place, 0) < count for place, count in t.consumes.items()):
                    continue
                live = True
                after = tokens.copy()
                for place, count in t.consumes.items():
                    after[place] -= count
                for place, count in t.produces.items():
                    after[place] = after.get(place, 0) + count
                self.work_left -= len(after)
                reached = tuple(pairs.setdefault(p, p) for p in sorted(after.items()) if p[1])
                successor = self.index.setdefault(reached, len(self.markings))
                if successor == len(self.markings):
                    self.markings.append(reached)
                    self.parents.append((number, t.id))
                    self.predecessors.append([])
                self.predecessors[successor].append(number)
                self.fired.add(t.id)
            yield number, live
        self.complete = True

    def ancestors(self, number: int) -> Iterator[int]:
        while (number := self.parents[number][0]) >= 0:
            self.work_left -= 1
            yield number

    def run(self, number: int) -> tuple[str, ...]:
        steps = [self.parents[n][1] for n in (number, *self.ancestors(number))]
        return tuple(reversed(steps[:-1]))


def _first_flaw(graph: Reachability, workflow: bool) -> Flaw | None:
    net = graph.net
    most = 0
    for number, live in graph.explore():
        tokens = dict(graph.markings[number])
        if tokens in net.finals:
            continue
        if workflow and net.finals[0].keys() <= tokens.keys():
            return Flaw("leftover", graph.run(number), tokens)
        if not live:
            return Flaw("deadlock", graph.run(number), tokens)
        # In an unbounded net the number of tokens keeps reaching a new maximum, so only markings
        # with a new maximum need to be compared.
        if sum(tokens.values()) > most:
            most = sum(tokens.values())
            for earlier in graph.ancestors(number):
                if all(tokens.get(place, 0) >= count for place, count in graph.markings[earlier]):
                    run = graph.run(number)
                    return Flaw("unbounded", run, tokens, run[len(graph.run(earlier)) :])
    if not graph.complete:
        return None
    ends = (graph.index.get(tuple(final.items())) for final in net.finals)
    finishing = _closure([n for n in ends if n is not None], dict(enumerate(graph.predecessors)))
    for number, marking in enumerate(graph.markings):
        if number not in finishing:
            return Flaw("livelock", graph.run(number), dict(marking))
    dead = tuple(t.id for t in net.transitions if t.id not in graph.fired)
    return Flaw("dead", (), {}, dead) if dead else None


def _structure(net: PetriNet) -> Iterator[str]:
    after: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    before: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for t in net.transitions:
        arcs = [(("place", p), ("transition", t.id)) for p in t.consumes]
        for source, target in arcs + [(("transition", t.id), ("place", p)) for p in t.produces]:
            after[source].append(target)
            before[target].append(source)
    sources = [p for p in net.places if ("place", p) not in before]
    sinks = [p for p in net.places if ("place", p) not in after]
    for places, arcs_lacked in ((sources, "incoming"), (sinks, "outgoing")):
        if len(places) != 1:
            names = f" ({_some(map(repr, places))})" if places else ""
            yield f"{len(places)} places{names} lack {arcs_lacked} arcs, rather than one"
    if len(sources) != 1 or len(sinks) != 1:
        return
    if net.initial != {sources[0]: 1}:
        yield f"the initial marking is not one token in {sources[0]!r}"
    if list(net.finals) != [{sinks[0]: 1}]:
        yield f"the final marking is not just one token in {sinks[0]!r}"
    on_path = _closure([("place", sources[0])], after) & _closure([("place", sinks[0])], before)
    nodes = [("place", p) for p in net.places] + [("transition", t.id) for t in net.transitions]
    if off := [f"{kind} {name!r}" for kind, name in nodes if (kind, name) not in on_path]:
        yield f"no path from {sources[0]!r} to {sinks[0]!r} passes {_some(off)}"


def _closure(start: list[Node], edges: Mapping[Node, list[Node]]) -> set[Node]:
    found, stack = set(start), list(start)
    while stack:
        fresh = set(edges.get(stack.pop(), ())) - found
        found |= fresh
        stack += fresh
    return found


def _some(names: Iterable[str]) -> str:
    shown = list(names)
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")

"""The net of one scope, with two things that Petri nets lack: tests for emptiness, and aborts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from ....alignment.net import MAX_NODES
from .graph import Node, too_large

Tokens: TypeAlias = Counter[str]


@dataclass(eq=False)
class ElementTransition:
    """A transition of the BPMN element with this id."""

    element: str
    label: str | None
    take: Tokens
    give: Tokens
    empty: frozenset[str] = frozenset()
    """Places that must hold no token."""
    exit: str | None = None
    """It removes all the scope's tokens, and leaves one in this place outside."""
    joins: Node | None = None
    """The inclusive gateway that it stands for, until that is expanded."""
    kept: bool = False
    """It must not be fused with its neighbours yet."""
    emits: Node | None = None
    """A non-interrupting event of an outer scope that fires with it."""
    relays: tuple[str, Node] | None = None
    """It fires only with a step that emits this event, in the subprocess at this place."""
    outer_take: Tokens = field(default_factory=Counter[str])
    outer_give: Tokens = field(default_factory=Counter[str])
    """Arcs to places that are no part of the scope, and that its analysis ignores."""

    @property
    def only_moves_tokens(self) -> bool:
        special = self.empty or self.exit or self.joins or self.kept or self.emits or self.relays
        return not (self.label or special or self.outer_take or self.outer_give)


class Names:
    """Distinct names for places."""

    def __init__(self) -> None:
        self._used = Counter(["source", "sink"])

    def __call__(self, name: str) -> str:
        if len(self._used) > 2 * MAX_NODES:
            raise too_large()
        self._used[name] += 1
        return name if self._used[name] == 1 else self(f"{name}#{self._used[name]}")


@dataclass(eq=False)
class Skeleton:
    """Every run that is not aborted puts at least one token in `end`."""

    id: str
    start: str
    end: str
    lingers: bool
    steps: list[ElementTransition] = field(default_factory=list[ElementTransition])
    children: dict[str, "Skeleton"] = field(default_factory=dict[str, "Skeleton"])
    """Subprocesses, each by the place that holds a token while it runs."""
    exits: dict[Node | None, str] = field(default_factory=dict[Node | None, str])
    """Where an abort leaves its token: by the event that catches it, or None to end the case."""
    cancelled: str | None = None
    """Where its token ends up if a boundary event can cancel it at any moment."""
    endless: set[str] = field(default_factory=set[str])
    """Places whose one token stands for as many as are needed, including none."""

    def add(
        self, element: str, take: Iterable[str], give: Iterable[str], label: str | None = None
    ) -> ElementTransition:
        self.steps.append(ElementTransition(element, label, Counter(take), Counter(give)))
        return self.steps[-1]

    def all_steps(self) -> list[ElementTransition]:
        return [*self.steps, *(s for child in self.children.values() for s in child.all_steps())]

    def places(self) -> list[str]:
        found = (p for step in self.steps for p in (*step.take, *step.give))
        return list(dict.fromkeys([self.start, *found, self.end]))


def upstream(steps: Iterable[ElementTransition], places: Iterable[str]) -> set[str]:
    """The places from which a token could get to one of these."""
    before: dict[str, list[Mapping[str, int]]] = defaultdict(list)
    for step in steps:
        for place in step.give:
            before[place].append(step.take)
    found = set(places)
    todo = list(found)
    while todo:
        fresh = {p for take in before[todo.pop()] for p in take} - found
        found |= fresh
        todo += fresh
    return found

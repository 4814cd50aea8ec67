"""The token game on markings packed into integers.

Bit p of a marking says that place p holds a token, with places numbered in the order of their
ids. Further tokens are counted in 64-bit fields above those bits, so the markings of a safe net
stay small.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import TypeAlias

from .costs import Costs
from .moves import Move
from .net import PetriNet

Marking: TypeAlias = int
Moves: TypeAlias = tuple[Move, ...]

_FIELD = 64

MAX_MIXED_INPUTS = 4
"""With a free start, a transition with at most this many inputs gets one variant for each way to
take its tokens from the net and from the net's copy."""


def mask(numbers: Iterable[int]) -> int:
    """A set of distinct places or transitions, as one integer."""
    return sum(1 << n for n in numbers)


def bits(members: int) -> Iterator[int]:
    """The inverse of `mask`."""
    while members:
        low = members & -members
        yield low.bit_length() - 1
        members ^= low


class CompiledTransition:
    """A transition, compiled. `cost` and `moves` are those of firing it without an event."""

    def __init__(
        self, label: str | None, cost: int, moves: Moves, take: dict[int, int], give: dict[int, int]
    ) -> None:
        self.label = label
        self.cost = cost
        self.moves = moves
        self.sync_moves: Moves = tuple(move._replace(kind="sync") for move in moves)
        self.take = take
        self.give = give
        self.change = {p: d for p in take | give if (d := give.get(p, 0) - take.get(p, 0))}
        self.pre = mask(take)
        self.post = mask(give)
        self.weighted = any(n > 1 for n in (*take.values(), *give.values()))
        self.sync_only = False
        """Whether another step does the same as a model move on this one, and for free."""


class TokenGame:
    """A net and its costs, compiled for searching."""

    def __init__(self, net: PetriNet, costs: Costs) -> None:
        self.costs = costs
        index = {place: p for p, place in enumerate(net.places)}

        def numbered(tokens: Mapping[str, int], shift: int = 0) -> dict[int, int]:
            return {index[place] + shift: n for place, n in tokens.items()}

        self.steps = [
            CompiledTransition(
                t.label,
                costs.of_model_move(t.label),
                (Move("silent" if t.label is None else "model", t.label, t.id),),
                numbered(t.consumes),
                numbered(t.produces),
            )
            for t in net.transitions
        ]
        self.originals = self.steps.copy()
        """The steps that are the net's own transitions. They come first in `steps`."""
        self.copy = copy = len(index) if costs.free_start else 0
        """Under a free start, what to add to a place to get its copy. Else 0."""
        if copy:
            self._add_free_start({index[place] for final in net.finals for place in final})

        self.places = len(index) + copy
        self._safe = (1 << self.places) - 1
        self.start = self.pack(numbered(net.initial))
        """The net's initial marking."""
        self.initial = self.pack(numbered(net.initial, copy))
        """Where a case begins: `start`, or its copy under a free start."""
        self.finals = [self.pack(numbered(final)) for final in net.finals]

    def _add_free_start(self, ends: set[int]) -> None:
        """Add a copy of the net, silent and free, whose tokens may cross over but never return.

        What fires in it depends on no event, so it could have fired first. A token crosses as it
        is consumed, wherever possible: crossing earlier gains nothing, and doubles the markings.
        """
        copy, crossings = self.copy, ends
        for step in self.originals:
            moves = tuple(move._replace(kind="silent") for move in step.moves)
            take, give = ({p + copy: n for p, n in s.items()} for s in (step.take, step.give))
            self.steps.append(CompiledTransition(None, 0, moves, take, give))
            if step.weighted or not 0 < len(take) <= MAX_MIXED_INPUTS:
                crossings.update(step.take)
                continue
            for shifts in [*product((0, copy), repeat=len(take))][1:]:
                mixed = {p + shift: 1 for p, shift in zip(step.take, shifts, strict=True)}
                variant = CompiledTransition(step.label, step.cost, step.moves, mixed, step.give)
                variant.sync_only = all(shifts)
                if step.label is not None or not variant.sync_only:
                    self.steps.append(variant)
        self.steps += [
            CompiledTransition(None, 0, (), {p + copy: 1}, {p: 1}) for p in sorted(crossings)
        ]

    def pack(self, tokens: Mapping[int, int]) -> Marking:
        return sum(1 << p | (n - 1) << self.places + _FIELD * p for p, n in tokens.items() if n)

    def tokens(self, marking: Marking, place: int) -> int:
        further = marking >> self.places + _FIELD * place & (1 << _FIELD) - 1
        return (marking >> place & 1) + further

    def marked(self, marking: Marking) -> Iterator[int]:
        return bits(marking & self._safe)

    def count(self, marking: Marking) -> int:
        return sum(self.tokens(marking, p) for p in self.marked(marking))

    def part(self, places: int) -> Marking:
        """The bits of a marking that tell how many tokens these places hold."""
        return places | sum((1 << _FIELD) - 1 << self.places + _FIELD * p for p in bits(places))

    def is_safe(self, marking: Marking) -> bool:
        """Whether no place holds more than one token."""
        return marking <= self._safe

    def lacking(self, marking: Marking, step: CompiledTransition) -> int:
        """The places that hold too few tokens for a transition: none if it is enabled."""
        if step.weighted:
            return mask(p for p, n in step.take.items() if self.tokens(marking, p) < n)
        return step.pre & ~marking

    def fire(self, marking: Marking, step: CompiledTransition) -> Marking:
        rest = marking ^ step.pre
        if marking <= self._safe and not step.weighted and not rest & step.post:
            return rest | step.post
        for p, change in step.change.items():
            held = self.tokens(marking, p)
            if not held or not held + change:
                marking ^= 1 << p
            if further := max(held + change, 1) - max(held, 1):
                marking += further << self.places + _FIELD * p
        return marking

"""Silent steps that fire only when another transition needs their tokens.

An explanation of a transition is a multiset of silent steps after which it is enabled. If those
steps form no cycle, the minimal explanations are enough: the other steps can as well fire later.
docs/algorithm.md has the argument.
"""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, TypeAlias

from .game import CompiledTransition, Marking, TokenGame, bits, mask
from .reduction import postorder

if TYPE_CHECKING:
    from .space import Edge

Explanation: TypeAlias = tuple[int, ...]
"""Sorted indexes into `Explanations._silent`, which is an order in which they can fire."""

MAX_TRIES = 500
"""The multisets of silent steps that are tried for one transition in one marking."""


class Explanations:
    """Joins each transition with the silent steps that it needs, into one step."""

    def __init__(self, game: TokenGame, movable: int, memo_size: int) -> None:
        self._game = game
        self._memo_size = memo_size
        silent = _in_firing_order(game, [t for t in bits(movable) if game.steps[t].label is None])
        self._silent = [game.steps[t] for t in silent]
        self._own_moves = movable & ~mask(silent)
        """The transitions that are not part of explanations."""
        self._givers = [0] * game.places
        for t in bits(movable):
            for p in game.steps[t].give:
                self._givers[p] |= 1 << t
        self._model_moves: dict[int, list[int]] = {}
        self._sources: dict[int, tuple[Marking, list[int]]] = {}
        self._explained: dict[tuple[Marking, int], list[CompiledTransition] | None] = {}

    def edges(self, marking: Marking, goals: int, *, postponed: bool) -> "tuple[Edge, ...] | None":
        """The edges towards a synchronous move on one of `goals`, or None if they are too many.

        Model moves that cost something are `postponed`, and a reminder stands for them.
        """
        steps, fire = self._game.steps, self._game.fire
        before = self._moves_before(goals)
        moves = [(t, False) for t in before if bool(steps[t].cost) == postponed]
        edges: list[Edge] = []
        if not postponed:
            moves += [(t, True) for t in bits(goals)]
            if least := min((steps[t].cost for t in before if steps[t].cost), default=0):
                edges.append((least, 0, marking, ()))
        for t, synchronous in moves:
            if (ways := self._ways(marking, t)) is None:
                return None
            for way in reversed(ways):
                if synchronous:
                    edges.append((way.cost - steps[t].cost, 1, fire(marking, way), way.sync_moves))
                else:
                    edges.append((way.cost, 0, fire(marking, way), way.moves))
        return tuple(edges)

    def _moves_before(self, goals: int) -> list[int]:
        """The moves of their own that have a path to one of the goals. Any other can wait."""
        if goals not in self._model_moves:
            found, todo = 0, [*bits(goals)]
            while todo:
                for p in self._game.steps[todo.pop()].take:
                    todo += bits(self._givers[p] & ~found)
                    found |= self._givers[p]
            self._model_moves[goals] = [*bits(found & self._own_moves)]
        return self._model_moves[goals]

    def _ways(self, marking: Marking, t: int) -> list[CompiledTransition] | None:
        """The transition after each of its minimal explanations, or None if they are too many."""
        key = marking & self._sources_of(t)[0], t
        if key not in self._explained:
            if len(self._explained) > self._memo_size // 16:
                self._explained.clear()
            self._explained[key] = self._explain(*key)
        return self._explained[key]

    def _sources_of(self, t: int) -> tuple[Marking, list[int]]:
        """The part of a marking that matters to a transition, and the silent steps before it."""
        if t not in self._sources:
            places, before = self._game.steps[t].pre, list[int]()
            for n in reversed(range(len(self._silent))):
                if self._silent[n].post & places:
                    places |= self._silent[n].pre
                    before.append(n)
            self._sources[t] = self._game.part(places), before[::-1]
        return self._sources[t]

    def _explain(self, marking: Marking, t: int) -> list[CompiledTransition] | None:
        game, silent = self._game, self._silent
        supplied = mask(game.marked(marking))
        producers: dict[int, list[int]] = defaultdict(list)
        for n in self._sources_of(t)[1]:
            if not silent[n].pre & ~supplied:
                supplied |= silent[n].post
                for p in silent[n].give:
                    producers[p].append(n)
        if game.steps[t].pre & ~supplied:
            return []

        held = {p: game.tokens(marking, p) for p in game.marked(marking)}
        for p, tokens in game.steps[t].take.items():
            held[p] = held.get(p, 0) - tokens
        # Each entry has the tokens that its steps and the transition leave. Some may be negative.
        todo: list[tuple[Explanation, dict[int, int]]] = [((), held)]
        # Steps that leave the same tokens have the same future, so only the cheapest are kept.
        cheapest: dict[frozenset[tuple[int, int]], int] = {}
        found: dict[Explanation, Counter[int]] = {}
        for chosen, left in todo:
            if len(todo) > MAX_TRIES:
                return None
            short = next((p for p, tokens in left.items() if tokens < 0), None)
            if short is None:
                # Shorter ones come first, so all that this one could contain are known.
                counts = Counter(chosen)
                if not any(other <= counts for other in found.values()):
                    found[chosen] = counts
                continue
            paid = sum([silent[n].cost for n in chosen])
            for n in producers[short]:
                after = left | {p: left.get(p, 0) + d for p, d in silent[n].change.items()}
                after = {p: tokens for p, tokens in after.items() if tokens}
                key, cost = frozenset(after.items()), paid + silent[n].cost
                if cost < cheapest.get(key, cost + 1):
                    cheapest[key] = cost
                    todo.append((tuple(sorted((*chosen, n))), after))
        return [self._join(chosen, t) for chosen in found]

    def _join(self, explanation: Explanation, t: int) -> CompiledTransition:
        last, before = self._game.steps[t], [self._silent[n] for n in explanation]
        change = Counter(last.change)
        for step in before:
            change.update(step.change)
        moves = tuple(move for step in before for move in step.moves)
        cost = last.cost + sum(step.cost for step in before)
        joined = CompiledTransition(last.label, cost, moves + last.moves, -change, +change)
        joined.sync_moves = moves + last.sync_moves
        return joined


def _in_firing_order(game: TokenGame, silent: list[int]) -> list[int]:
    """The steps less those that close a cycle, each after all that give it tokens."""
    following = [0] * game.places
    for t in silent:
        for p in game.steps[t].take:
            following[p] |= game.steps[t].post
    rank = {p: n for n, p in enumerate(reversed(postorder(following, range(game.places))))}
    last_input = {t: max((rank[p] for p in game.steps[t].take), default=-1) for t in silent}
    onward = [t for t in silent if all(rank[p] > last_input[t] for p in game.steps[t].give)]
    return sorted(onward, key=last_input.__getitem__)

"""Which transitions a search may ignore without losing the optimum.

Sets of transitions are masks over `TokenGame.steps`. docs/algorithm.md has the arguments.
"""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import TypeAlias

from .costs import Costs
from .game import CompiledTransition, Marking, TokenGame, bits, mask

Ranking: TypeAlias = Callable[[int], int]
"""An order on places. It steers a choice that is free, so it affects speed but never cost."""

FAR = 1 << 30

_MAX_PASSES = 20
_MAX_MARKINGS = 20_000


class Reduction:
    def __init__(self, game: TokenGame, costs: Costs) -> None:
        self._game = game
        steps, places = game.steps, range(game.places)
        self.work = 0
        """The total size of all stubborn sets so far. It measures the time spent."""
        self._users = [0 for _ in places]
        self.fillers = [0 for _ in places]
        """Per place, the transitions that leave more tokens in it than they take."""
        self.drainers = [0 for _ in places]
        self._next = [0 for _ in places]
        self._previous = [0 for _ in places]
        for t, step in enumerate(steps):
            for p in step.take:
                self._users[p] |= 1 << t
                self._next[p] |= step.post
            for p, change in step.change.items():
                (self.fillers if change > 0 else self.drainers)[p] |= 1 << t
                if change > 0:
                    self._previous[p] |= step.pre

        self.rivals = [0] * len(steps)
        """Per transition, those that it can disable."""
        self._suppliers = [0] * len(steps)
        for t, step in enumerate(steps):
            for p in step.take:
                self._suppliers[t] |= self.fillers[p]
                if step.change.get(p, 0) < 0:
                    self.rivals[t] |= self._users[p]

        order = postorder(self._next, [*game.marked(game.initial), *places])
        self.flow: Ranking = {p: -n for n, p in enumerate(order)}.__getitem__
        """Places from start to end, each concurrent branch in one piece."""
        self._downstream = self._find_downstream(order)
        self._alive: dict[Marking, int] = {}
        self._always_alive = 0
        for t, step in enumerate(steps):
            if not step.take:
                self._always_alive |= 1 << t | self._below(step.post)

        cheapest: dict[object, int] = {}
        for t, step in sorted(enumerate(steps), key=lambda pair: -pair[1].cost):
            if not step.sync_only:
                cheapest[t if step.weighted else (step.pre, step.post)] = t
        self.movable = mask(cheapest.values())
        """The transitions worth a model move: of those with the same arcs, only the cheapest."""
        self.forced = self._find_forced(costs)
        """The transitions that must fire once they are enabled.

        Another transition with the same arcs may fire in place of one.
        """

    def _find_forced(self, costs: Costs) -> set[CompiledTransition]:
        game = self._game
        ends = {p for final in game.finals for p in game.marked(final)}
        # What an alignment loses if it can no longer synchronise on a transition.
        losses = [0 if s.label is None else costs.of_log_move(s.label) for s in game.steps]
        effects = [frozenset(step.change.items()) for step in game.steps]
        twins: dict[object, int] = {}
        forced: set[CompiledTransition] = set()
        for _, group in groupby(
            sorted(range(len(losses)), key=losses.__getitem__), losses.__getitem__
        ):
            equals = list(group)
            for t in equals:
                twins[effects[t]] = twins.get(effects[t], 0) | 1 << t
            for t in equals:
                drains = any(change < 0 and p not in ends for p, change in effects[t])
                if drains and not self.rivals[t] & ~twins[effects[t]]:
                    forced.add(game.steps[t])
        return forced

    def _find_downstream(self, order: list[int]) -> list[int]:
        downstream = self._users.copy()
        following = [(p, [*bits(self._next[p])]) for p in order]
        for _ in range(_MAX_PASSES):
            before = downstream.copy()
            for p, places in following:
                for q in places:
                    downstream[p] |= downstream[q]
            if downstream == before:
                return downstream
        # Each pass follows one more arc backwards. A net that needs more passes has so many loops
        # that it costs little to treat every transition as still able to fire.
        return [(1 << len(self._game.steps)) - 1] * len(downstream)

    def _below(self, marking: Marking) -> int:
        found = 0
        for p in self._game.marked(marking):
            found |= self._downstream[p]
        return found

    def alive(self, marking: Marking) -> int:
        """The transitions downstream of a token. No other can ever fire again."""
        found = self._alive.get(marking)
        if found is None:
            if len(self._alive) > _MAX_MARKINGS:
                self._alive.clear()
            found = self._alive[marking] = self._always_alive | self._below(marking)
        return found

    def count_markings(self, limit: int) -> int:
        """The reachable markings, up to about the limit."""
        game = self._game
        sources = mask(t for t, step in enumerate(game.steps) if not step.take)
        todo, seen = [game.initial], {game.initial}
        while todo and len(seen) < limit:
            marking, candidates = todo.pop(), sources
            for p in game.marked(marking):
                candidates |= self._users[p]
            steps = (game.steps[t] for t in bits(candidates & self.movable))
            new = {game.fire(marking, s) for s in steps if not game.lacking(marking, s)} - seen
            seen |= new
            todo += new
        return len(seen)

    def distances(self, places: int, *, forward: bool) -> list[int]:
        """Per place, how many transitions lie between it and the given places."""
        distance = [FAR] * self._game.places
        neighbours = self._next if forward else self._previous
        found = rounds = 0
        while places:
            found |= places
            following = 0
            for p in bits(places):
                distance[p] = rounds
                following |= neighbours[p]
            places = following & ~found
            rounds += 1
        return distance

    def stubborn(
        self, marking: Marking, goals: int, alive: int, prefer: Ranking
    ) -> list[CompiledTransition]:
        """The enabled transitions of a strong stubborn set that holds `goals`.

        Any firing sequence with one of `goals` in it can be reordered to begin with one of these,
        at the same cost and to the same marking, if it has only transitions that are in `alive`.
        """
        steps, fillers, empty = self._game.steps, self.fillers, ~marking
        enabled: list[CompiledTransition] = []
        todo = goals & alive
        outside = alive ^ todo
        while todo:
            t = todo.bit_length() - 1
            step = steps[t]
            lacking = self._game.lacking(marking, step) if step.weighted else step.pre & empty
            if not lacking:
                enabled.append(step)
                added = self.rivals[t] & outside
            elif not lacking & lacking - 1:
                added = fillers[lacking.bit_length() - 1] & outside
            elif added := self._suppliers[t] & outside:
                added &= fillers[min(bits(lacking), key=prefer)]
            todo ^= 1 << t | added
            outside ^= added
        self.work += (alive ^ outside).bit_count()
        return enabled


def postorder(following: list[int], roots: Iterable[int]) -> list[int]:
    """Places as a depth-first search leaves them. `following` has a set of places for each."""
    order: list[int] = []
    seen: set[int] = set()
    stack = [(-1, iter(roots))]
    while stack:
        p = next((p for p in stack[-1][1] if p not in seen), None)
        if p is None:
            order.append(stack.pop()[0])
        else:
            seen.add(p)
            stack.append((p, bits(following[p])))
    return order[:-1]

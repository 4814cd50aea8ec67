"""The cheapest way from a marking to a final one, by model moves alone."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Final

from .game import Marking, Step, TokenGame
from .reduction import Reduction

NEVER: Final = -1
"""The cost from a marking that cannot reach a final one."""
UNKNOWN: Final = -2
"""The cost where `MAX_MARKINGS` did not settle whether it can."""
UNPROVEN: Final = -3
"""The cost where a way was found, but not shown to be the cheapest."""

MAX_MARKINGS = 20_000

# A distance counts cost first and firings second, so that a cycle of free moves is never a tie.
_FIRING_BITS = 32


class Completions:
    """Distances to the final markings, on the graph that stubborn sets leave, memoised.

    Of equally near ways the answer is always the first in the order of `_steps`, so it does not
    depend on what the memo held.
    """

    def __init__(self, game: TokenGame, reduction: Reduction, memo_size: int) -> None:
        self._game = game
        self._reduction = reduction
        self._memo_size = memo_size
        self._known: dict[Marking, tuple[int, Step | None]] = {}
        self._ways: dict[Marking, list[Step]] = {}
        self._too_wide = False

    def cost(self, marking: Marking) -> int:
        """The cost of finishing, or `NEVER`, `UNKNOWN` or `UNPROVEN`."""
        known = self._known.get(marking)
        if known is None:
            if len(self._known) > self._memo_size:
                self._known.clear()
                self._ways.clear()
            self._too_wide = self._too_wide or not self._settle_all(marking)
            if self._too_wide:
                self._known[marking] = self._settle_one(marking), None
            known = self._known[marking]
        return known[0] if known[0] < 0 else known[0] >> _FIRING_BITS

    def way(self, marking: Marking) -> list[Step]:
        """The firings behind `cost(marking)`, which must be neither `NEVER` nor `UNKNOWN`."""
        self.cost(marking)
        if marking in self._ways:
            return self._ways[marking]
        way: list[Step] = []
        while step := self._known[marking][1]:
            way.append(step)
            marking = self._game.fire(marking, step)
        return way

    def _steps(self, marking: Marking) -> list[Step]:
        """Enough enabled transitions to keep a cheapest way to each final marking."""
        game, reduction = self._game, self._reduction
        goals = 0
        for final in game.finals:
            if marking == final:
                return []
            # Some place differs from the final marking, so some transition must fix that place.
            p = min(game.marked(marking & ~final), key=reduction.flow, default=None)
            if p is None:
                places = game.marked(marking | final)
                p = next(p for p in places if game.tokens(marking, p) != game.tokens(final, p))
            surplus = game.tokens(marking, p) > game.tokens(final, p)
            goals |= reduction.drainers[p] if surplus else reduction.fillers[p]
        return reduction.stubborn(marking, goals, reduction.alive(marking), reduction.flow)

    def _settle_all(self, source: Marking) -> bool:
        """Settle all that `source` leads to, which later questions mostly run into at once."""
        known, fire = self._known, self._game.fire
        arcs: dict[Marking, list[tuple[Step, Marking]]] = {}
        inward: dict[Marking, list[tuple[int, Marking]]] = {source: []}
        heap: list[tuple[int, Marking]] = []
        todo = [source]
        while todo:
            marking = todo.pop()
            if marking in known:
                if known[marking][0] >= 0:
                    heappush(heap, (known[marking][0], marking))
                continue
            if len(arcs) >= MAX_MARKINGS:
                return False
            if marking in self._game.finals:
                heappush(heap, (0, marking))
            arcs[marking] = [(step, fire(marking, step)) for step in self._steps(marking)]
            for step, target in arcs[marking]:
                if target not in inward:
                    inward[target] = []
                    todo.append(target)
                inward[target].append((_length(step), marking))

        distances: dict[Marking, int] = {}
        while heap:
            distance, marking = heappop(heap)
            if marking not in distances:
                distances[marking] = distance
                for length, origin in inward[marking]:
                    heappush(heap, (distance + length, origin))
        for marking, leaving in arcs.items():
            distance = distances.get(marking, NEVER)
            best = (s for s, target in leaving if distances.get(target) == distance - _length(s))
            known[marking] = distance, next(best, None)
        return True

    def _settle_one(self, source: Marking) -> int:
        """For graphs that are too large or endless: search outwards from one marking."""
        distance = self._search(source, _length)
        if distance != UNKNOWN:
            return distance
        # Free moves without end can hide the cheapest way, but not the shortest.
        distance = self._search(source, lambda _: 1)
        return distance if distance < 0 else UNPROVEN

    def _search(self, source: Marking, length: Callable[[Step], int]) -> int:
        game = self._game
        heap: list[tuple[int, str, Marking]] = [(0, "", source)]
        seen: set[Marking] = set()
        while heap:
            # Choices are characters: as text they compare in order and copy cheaply.
            distance, choices, marking = heappop(heap)
            if marking in game.finals:
                way = self._ways[source] = []
                for choice in choices:
                    way.append(self._steps(source)[ord(choice)])
                    source = game.fire(source, way[-1])
                return distance
            if len(seen) >= MAX_MARKINGS // 4:
                return UNKNOWN
            if marking not in seen:
                seen.add(marking)
                for n, step in enumerate(self._steps(marking)):
                    target = game.fire(marking, step)
                    heappush(heap, (distance + length(step), choices + chr(n), target))
        return NEVER


def _length(step: Step) -> int:
    return step.cost << _FIRING_BITS | 1

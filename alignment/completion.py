"""The cheapest way from a marking to a final one, by model moves alone."""

from heapq import heappop, heappush
from typing import Final, Literal, TypeAlias

from .game import CompiledTransition, Marking, TokenGame, mask
from .reduction import FAR, Reduction

NEVER: Final = -1
"""The cost from a marking that cannot reach a final one."""
UNKNOWN: Final = -2
"""The cost where the limits did not settle whether it can."""
UNPROVEN: Final = -3
"""The cost where a way was found, but not shown to be the cheapest."""

MAX_WORK = 1_000_000
"""The limit of one search, in transitions examined. It amounts to a second at most."""

MAX_LISTED = 50_000
"""The markings up to which `_settle_all` may go on once it has done `MAX_WORK`.

A net with many arcs uses up `MAX_WORK` on a few thousand markings, and listing them all is the
only sure way to find its end.
"""
_MAX_LISTING_WORK = 30 * MAX_WORK

Aim: TypeAlias = Literal["cheapest", "any", "quick"]
"""What a search from one marking is for. "quick" is "any" with less work."""

_SHARES: dict[Aim, int] = {"cheapest": 1, "any": 4, "quick": 40}
_WORK_PER_MARKING = 12
# When the way need not be the cheapest, one token fewer counts as this many firings fewer.
_TOKEN = 7

# A distance counts cost first and firings second, so that a cycle of free moves is never a tie.
_FIRING_BITS = 32


class Completions:
    """Distances to the final markings, on the graph that stubborn sets leave, memoised.

    Of equally near ways the answer is always the first in the order of `_steps`, so it does not
    depend on what the memo held. `always` says that every reachable marking is known to finish.
    """

    def __init__(
        self, game: TokenGame, reduction: Reduction, memo_size: int, *, always: bool
    ) -> None:
        self._game = game
        self._reduction = reduction
        self._memo_size = memo_size
        self._known: dict[Marking, tuple[int, CompiledTransition | None]] = {}
        self._ways: dict[Marking, list[CompiledTransition]] = {}
        self._searched: dict[tuple[Marking, Aim], tuple[list[CompiledTransition] | int, int]] = {}
        self.always = always
        # If a way is known to exist, a large net gets a higher limit, since its runs are long.
        self._max_work = MAX_WORK + always * min(1000 * len(game.steps), 2 * MAX_WORK)
        self._ends = mask({p for final in game.finals for p in game.marked(final)})
        self._to_end: list[int] = []
        self.unbounded = False
        """Whether listing the ways to finish has shown that tokens can pile up without limit."""
        self._lists_long, before = True, reduction.work
        self.endless = not self._settle_all(game.start)
        """Whether the markings are too many to compute all distances, even in a new worker."""
        self._too_wide = self.endless
        # Later listings hold up an event. A net that always finishes can mostly do without them.
        # Under a free start there are too many markings for one to end.
        needed = not always or reduction.work - before > self._max_work
        self._lists_long = needed and not game.costs.free_start
        self.dead_ends = {marking for marking, (cost, _) in self._known.items() if cost == NEVER}
        """Some markings that cannot finish. They are the same in every worker."""

    def can_finish(self, marking: Marking, aim: Aim) -> bool | None:
        """Whether a reachable marking can reach a final one, or None if that is unknown."""
        if self.always:
            return True
        if self._too_wide:
            found = self._search_once(marking, aim)[0]
            if found != UNKNOWN:
                return found != NEVER
            if self.endless:
                return None
        cost = self.cost(marking)
        return None if cost == UNKNOWN else cost != NEVER

    def effort(self, marking: Marking, aim: Aim) -> int:
        """The work that the answer for a marking takes. It is 0 unless the net is `endless`."""
        return self._search_once(marking, self._enough(marking, aim))[1] if self.endless else 0

    def _enough(self, marking: Marking, aim: Aim) -> Aim:
        """The search that meets an aim. A way that costs nothing is also a cheapest one.

        It may not be the way that `_settle_all` picks, so only an `endless` net can use it.
        """
        if aim != "cheapest" or not self.endless:
            return aim
        some = self._search_once(marking, "any")[0]
        return aim if isinstance(some, int) or any(step.cost for step in some) else "any"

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

    def way(self, marking: Marking) -> list[CompiledTransition]:
        """The firings behind `cost(marking)`, which must be neither `NEVER` nor `UNKNOWN`."""
        self.cost(marking)
        if marking in self._ways:
            return self._ways[marking]
        way: list[CompiledTransition] = []
        while step := self._known[marking][1]:
            way.append(step)
            marking = self._game.fire(marking, step)
        return way

    def _steps(self, marking: Marking) -> list[CompiledTransition]:
        """Enough enabled transitions to keep a cheapest way to each final marking."""
        game, reduction = self._game, self._reduction
        goals = 0
        for final in game.finals:
            if marking == final:
                return []
            # Some place differs from the final marking, so some transition must fix that place.
            p = min(game.marked(marking & ~final), key=reduction.flow, default=None)
            if p is None or not game.is_safe(marking):
                places = game.marked(marking | final)
                excess = {q: game.tokens(marking, q) - game.tokens(final, q) for q in places}
                reduction.work += 4 * len(excess)
                if any(n > 0 and not reduction.drainers[q] for q, n in excess.items()):
                    continue
                if p is None:
                    p = next(q for q, n in excess.items() if n)
            surplus = game.tokens(marking, p) > game.tokens(final, p)
            goals |= reduction.drainers[p] if surplus else reduction.fillers[p]
        alive = reduction.alive(marking) & reduction.movable
        steps = reduction.stubborn(marking, goals, alive, reduction.flow)
        size = _WORK_PER_MARKING + marking.bit_length() // 256
        reduction.work += size * (1 + len(steps)) + marking.bit_count() * len(game.finals)
        return steps

    def _settle_all(self, source: Marking) -> bool:
        """Compute the distance of every marking after `source`. Later calls mostly need those."""
        known, fire = self._known, self._game.fire
        arcs: dict[Marking, list[tuple[CompiledTransition, Marking]]] = {}
        inward: dict[Marking, list[tuple[int, Marking]]] = {source: []}
        heap: list[tuple[int, Marking]] = []
        todo, before, checked, piles_up = [source], self._reduction.work, False, False
        while todo:
            marking = todo.pop()
            if marking in known:
                if known[marking][0] >= 0:
                    heappush(heap, (known[marking][0], marking))
                continue
            if (work := self._reduction.work - before) > self._max_work:
                if not self._lists_long:
                    return False
                if not checked:
                    checked, piles_up = True, self._piles_up(inward, source)
                    self.unbounded |= piles_up and source == self._game.start
                if piles_up or len(inward) > MAX_LISTED or work > _MAX_LISTING_WORK:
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

    def _piles_up(self, inward: dict[Marking, list[tuple[int, Marking]]], source: Marking) -> bool:
        """Whether the way to the fullest marking shows that the net is unbounded.

        It does if a part of it only adds tokens, since that part can be repeated.
        """
        game = self._game
        marking = max(inward, key=game.count)
        later: dict[tuple[int, ...], Marking] = {}
        while marking != source:
            places = tuple(game.marked(marking))
            # Comparing only markings that have the same places keeps this linear.
            if (after := later.get(places)) and all(
                game.tokens(marking, p) <= game.tokens(after, p) for p in places
            ):
                return True
            later[places], marking = marking, inward[marking][0][1]
        return False

    def _settle_one(self, source: Marking) -> int:
        """For graphs that are too large or endless: search outwards from one marking."""
        some = self._search_once(source, "any")[0]
        if some == NEVER:
            return NEVER
        way = self._search_once(source, self._enough(source, "cheapest"))[0]
        if not isinstance(way, int):
            self._ways[source] = way
            return sum(map(_length, way))
        if way == NEVER or isinstance(some, int):
            return way
        self._ways[source] = some
        return UNPROVEN if any(step.cost for step in some) else len(some)

    def _search_once(self, source: Marking, aim: Aim) -> tuple[list[CompiledTransition] | int, int]:
        """The result of `_search`, and the work that it took."""
        found = self._searched.get((source, aim))
        if found is None:
            if len(self._searched) > self._memo_size // 16:
                self._searched.clear()
            before = self._reduction.work
            way = self._search(source, aim)
            found = self._searched[source, aim] = way, self._reduction.work - before
        return found

    def _search(self, source: Marking, aim: Aim) -> list[CompiledTransition] | int:
        """A way, `NEVER` or `UNKNOWN`.

        Unless the way must be the cheapest, markings with few tokens that are near the end are
        tried first.
        """
        game, reduction = self._game, self._reduction
        if not self._to_end:
            distances = reduction.distances(self._ends, forward=False)
            self._to_end = [_TOKEN + (0 if distance == FAR else distance) for distance in distances]
        heap: list[tuple[int, str, Marking]] = [(0, "", source)]
        seen: set[Marking] = set()
        limit = reduction.work + self._max_work // _SHARES[aim]
        while heap:
            # Choices are characters: as text they compare in order and copy cheaply.
            distance, choices, marking = heappop(heap)
            if marking in game.finals:
                way: list[CompiledTransition] = []
                for choice in choices:
                    way.append(self._steps(source)[ord(choice)])
                    source = game.fire(source, way[-1])
                return way
            if reduction.work > limit:
                return UNKNOWN
            if marking not in seen:
                seen.add(marking)
                for n, step in enumerate(self._steps(marking)):
                    if aim == "cheapest":
                        length = _length(step)
                    else:
                        length = 1 + sum(self._to_end[p] * d for p, d in step.change.items())
                    heappush(heap, (distance + length, choices + chr(n), game.fire(marking, step)))
        return NEVER


def _length(step: CompiledTransition) -> int:
    return step.cost << _FIRING_BITS | 1

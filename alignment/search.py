"""Incremental A* for one case: Algorithm 2 of Schuster and van Zelst, with h = 0.

The paper's O, C, g and p are `open`, `closed`, `g` and `p`. A state is a number that indexes the
lists here. A cheaper path makes a new state and leaves the costlier one behind, so all lists but
`open` only grow, and whoever stores a search need only append what is new.
"""

from heapq import heappop, heappush
from sys import maxsize

from .completion import NEVER, UNKNOWN
from .game import Marking, Moves
from .moves import Alignment, PrefixAlignment
from .space import Activity, StateSpace

DEFAULT_MAX_STATES = 1_000_000

SEARCH_VERSION = 1
"""Raise this with any change to which states or moves a search finds: stored cases then realign."""

_GREEDY_STATES = 200
"""The states for one event once the budget has run out."""


class OutOfBudget(Exception):
    """The optimum cannot be proven within the limits."""


class Search:
    """The search of one case, from `start` or else the beginning of the model."""

    def __init__(self, space: StateSpace, max_states: int, start: Marking | None = None) -> None:
        marking = space.game.initial if start is None else start
        self.space = space
        self.max_states = max_states
        self._states_per_event = max(max_states // 10, 10_000)
        self.trace: list[Activity] = []

        self.position = [0]
        self.marking = [marking]
        self.g = [0]
        self.p = [-1]
        self.moves: list[Moves] = [()]
        """Per state, the moves from its predecessor."""
        self.closed: list[int] = []
        self.estimates: list[int] = []
        """(state, h, events at that time) end to end, wherever an h was computed: here nowhere."""
        self.goal = 0
        """The state that ends the current prefix-alignment."""
        self.exact = True

        self.open: dict[int, list[int]] = {0: [0]}
        """The open states by g, oldest first."""
        self._open_costs = [0]
        self._best: list[dict[Marking, int]] = [{marking: 0}]
        self._length = 0

    def extend(self, activity: Activity) -> PrefixAlignment:
        """Add an event, and continue the search to the new prefix-alignment."""
        self.append(activity)
        return self.align()

    def append(self, activity: Activity) -> None:
        self.trace.append(activity)
        self._best.append({})

    def align(self) -> PrefixAlignment:
        states, closed, estimates = len(self.g), len(self.closed), len(self.estimates)
        try:
            if not self.exact:
                raise OutOfBudget
            limit = min(states + self._states_per_event, self.max_states)
            finishing = self.space.completions.cost
            # The prefix of a run must be able to finish, and what cannot has no future either.
            while (rest := finishing(self.marking[goal := self._run(maxsize, limit)])) < 0:
                if rest == UNKNOWN:
                    raise OutOfBudget
                if rest != NEVER:
                    break
                self._close(goal)
        except OutOfBudget:
            self._give_up(states, closed, estimates)
            goal = self._improvise()
        kept, moves = self._move_to(goal)
        return PrefixAlignment(self.g[goal], kept, moves, self.exact)

    def finish(self) -> Alignment:
        """Continue to the optimal complete alignment. The search cannot be extended afterwards."""
        completions = self.space.completions
        limit = min(len(self.g) + self._states_per_event, self.max_states)
        best, way = self.goal, completions.way(self.marking[self.goal])
        cost = self.g[best] + sum(step.cost for step in way)
        try:
            while self.exact and (goal := self._run(cost, limit)) >= 0:
                self._close(goal)
                rest = completions.cost(self.marking[goal])
                if rest >= 0 and self.g[goal] + rest < cost:
                    best, cost = goal, self.g[goal] + rest
                    way = completions.way(self.marking[goal])
                elif rest < 0 and rest != NEVER:
                    self.exact = False
        except OutOfBudget:
            self.exact = False
        moves = self.path(best) + tuple(move for step in way for move in step.moves)
        worst = sum(activity.cost for activity in self.trace) + self.space.cheapest_run
        fitness = max(0.0, 1 - cost / worst) if worst else float(not cost)
        exact = self.exact and (self.space.cheapest_run_is_exact or not cost)
        return Alignment(cost, moves, fitness, exact)

    def _run(self, bound: int, limit: int) -> int:
        """Expand states until the best open one has consumed the trace, and return it still open.

        Returns -1 where all that is left costs `bound` or more.
        """
        trace, best, open_, costs = self.trace, self._best, self.open, self._open_costs
        position, marking, g, p, moves = self.position, self.marking, self.g, self.p, self.moves
        n = len(trace)
        while costs and (cost := costs[0]) < bound:
            bucket = open_[cost]
            while bucket:
                state = bucket.pop()
                i, m = position[state], marking[state]
                if best[i][m] != state:
                    continue
                if i == n:
                    bucket.append(state)
                    return state
                new = len(g)
                if new > limit:
                    raise OutOfBudget
                self.closed.append(state)

                activity = trace[i]
                if not state or position[p[state]] != i:
                    edges = activity.jumps.get(m) or self.space.jumps(m, activity)
                elif (edges := activity.steps.get(m)) is None:
                    edges = self.space.steps(m, activity)
                for d, consumed, target, taken in edges:
                    d += cost
                    layer = best[i + consumed]
                    if target in layer and g[layer[target]] <= d:
                        continue
                    layer[target] = new
                    position.append(i + consumed)
                    marking.append(target)
                    g.append(d)
                    p.append(state)
                    moves.append(taken)
                    if d in open_:
                        open_[d].append(new)
                    else:
                        open_[d] = [new]
                        heappush(costs, d)
                    new += 1
            del open_[heappop(costs)]
        return -1

    def _close(self, goal: int) -> None:
        """Take the state that `_run` returned out of the open set."""
        self.closed.append(self.open[self.g[goal]].pop())

    def resume(self) -> None:
        """Derive the open set, after the trace and the lists have been filled from storage."""
        self._length = len(self.path(self.goal))
        self._best = [{} for _ in range(len(self.trace) + 1)]
        if not self.exact:
            self._reopen([])
            return
        for state, (i, marking) in enumerate(zip(self.position, self.marking, strict=True)):
            self._best[i][marking] = state
        current = {state for layer in self._best for state in layer.values()}
        self._reopen(sorted(current.difference(self.closed)))

    def _reopen(self, states: list[int]) -> None:
        self.open = {}
        for state in states:
            self.open.setdefault(self.g[state], []).append(state)
        self._open_costs = sorted(self.open)

    def add(self, position: int, marking: Marking, g: int, p: int, moves: Moves) -> int:
        self.position.append(position)
        self.marking.append(marking)
        self.g.append(g)
        self.p.append(p)
        self.moves.append(moves)
        return len(self.g) - 1

    def _give_up(self, states: int, closed: int, estimates: int) -> None:
        """Forget the failed attempt and the open set."""
        if self.exact:
            self.exact = False
            for column in (self.position, self.marking, self.g, self.p, self.moves):
                del column[states:]
            del self.closed[closed:], self.estimates[estimates:]
            self.resume()

    def _improvise(self) -> int:
        """Extend the current alignment without revising it; by a log move if all else fails."""
        activity, marking = self.trace[-1], self.marking[self.goal]
        cost, moves = activity.cost, activity.log_moves
        attempt = Search(self.space, _GREEDY_STATES, marking)
        attempt.append(activity)
        try:
            goal = attempt._run(maxsize, _GREEDY_STATES)
            if self.space.completions.cost(attempt.marking[goal]) not in (NEVER, UNKNOWN):
                marking, cost, moves = attempt.marking[goal], attempt.g[goal], attempt.path(goal)
        except OutOfBudget:
            pass
        return self.add(len(self.trace), marking, self.g[self.goal] + cost, self.goal, moves)

    def _move_to(self, goal: int) -> tuple[int, Moves]:
        """Make a state the goal. Returns how many moves of the old goal's stay, and the rest."""
        p, old, kept = self.p, self.goal, self._length
        if p[goal] == old:
            tail = self.moves[goal]
        else:
            # A predecessor has a lower number, so the two paths meet if the higher one steps back.
            fork = goal
            while fork != old:
                if fork > old:
                    fork = p[fork]
                else:
                    kept -= len(self.moves[old])
                    old = p[old]
            tail = self.path(goal, fork)
        self.goal, self._length = goal, kept + len(tail)
        return kept, tail

    def path(self, state: int, origin: int = 0) -> Moves:
        """The moves that lead to a state, by way of the predecessors."""
        parts: list[Moves] = []
        while state != origin:
            parts.append(self.moves[state])
            state = self.p[state]
        return tuple([move for part in reversed(parts) for move in part])

"""Incremental A* for one case: Algorithm 2 of Schuster and van Zelst, at first with h = 0.

The paper's O, C, g and p are `open`, `closed`, `g` and `p`. A state is a number that indexes the
lists here. A cheaper path makes a new state and leaves the costlier one behind, so all lists but
`open` only grow, and whoever stores a search need only append what is new.
"""

from heapq import heappop, heappush
from sys import maxsize
from typing import NamedTuple

from .completion import NEVER, UNKNOWN, Aim
from .errors import OutOfBudget
from .fallback import improvise, improvise_ending
from .frontier import Frontier
from .game import Marking, Moves
from .moves import Alignment, PrefixAlignment
from .space import Activity, Edge, StateSpace
from .ties import Tie

DEFAULT_MAX_STATES = 1_000_000

SEARCH_VERSION = 4
"""Raise this with any change to which states or moves a search finds: stored cases then realign."""

PATIENCE = {False: (100, 3), True: (60, 4)}
"""When a case starts to use a lower bound as h.

It does so once it has more states than the first number plus the second for each event. The key
says whether the net is large.
"""

_WORK_PER_STATE = 200
"""The units of work in `Completions` that count as one state of the budget.

Closing a case may do four times as much.
"""


class Mark(NamedTuple):
    """How far a search had come between two events. The default is its start."""

    events: int = 0
    states: int = 1
    closed: int = 0
    estimates: int = 0
    goal: int = 0
    exact: bool = True
    guessed: bool = False
    cost_at_least: int = 0


class Search:
    """The search of one case, from `start` or else the beginning of the model."""

    def __init__(self, space: StateSpace, max_states: int, start: Marking | None = None) -> None:
        marking = space.game.initial if start is None else start
        self.space = space
        self.max_states = max_states
        self._states_per_event = max(max_states, 100_000) // (10 * space.slowness)
        self.trace: list[Activity] = []

        self.position = [0]
        self.marking = [marking]
        self.g = [0]
        self.p = [-1]
        self.moves: list[Moves] = [()]
        """Per state, the moves from its predecessor."""
        self.closed: list[int] = []
        self.estimates: list[int] = []
        """Empty while h = 0, and then the number of events at which the case got its bound."""
        self.goal = 0
        """The state that ends the current prefix-alignment."""
        self.exact = True
        self.guessed = False
        """Whether a tie was too large, and has kept its order. No later result is then exact."""
        self.cost_at_least = 0
        """A proven lower bound on the optimum, for the latest result of `align` or `finish`."""

        self.open: dict[int, list[int]] = {0: [0]}
        """The open states by g, oldest first."""
        self._open_costs = [0]
        self._best: list[dict[Marking, int]] = [{marking: 0}]
        self._length = 0
        self._closing = False
        self._patience = PATIENCE[space.large]
        self._frontier: Frontier | None = None
        """Takes the place of `open` once the case has a bound."""

    def extend(self, activity: Activity) -> PrefixAlignment:
        """Add an event, and continue the search to the new prefix-alignment."""
        self.append(activity)
        return self.align()

    def extend_by(self, tie: Tie) -> PrefixAlignment:
        for event in tie.events:
            self.append(event)
        return self.align()

    def append(self, activity: Activity) -> None:
        self.trace.append(activity)
        self._best.append({})

    def align(self) -> PrefixAlignment:
        states, closed, estimates = len(self.g), len(self.closed), len(self.estimates)
        try:
            if not self.exact:
                raise OutOfBudget(0)
            limit = min(states + self._states_per_event, self.max_states)
            if self.space.completions.always:
                goal = self._run(maxsize, limit)
            else:
                goal = self.find_goal(maxsize, limit, "any")
            self.cost_at_least = self._least(0) if self.guessed else self.g[goal]
        except OutOfBudget as stop:
            self.cost_at_least = self._least(0 if self.guessed else stop.reached)
            self._give_up(states, closed, estimates)
            goal = improvise(self)
        if self._frontier:
            self._frontier.rest()
        kept, moves = self._move_to(goal)
        return PrefixAlignment(self.g[goal], kept, moves, self.exact and not self.guessed)

    def _least(self, reached: int) -> int:
        """Every alignment has a log move for a new event that no transition can match."""
        new = self.trace[self.position[self.goal] :]
        certain = sum([event.cost for event in new if not event.transitions])
        return max(self.cost_at_least + certain, reached)

    def is_free(self, *, complete: bool) -> bool:
        """Whether an alignment at no cost is found for events that have only been appended."""
        if complete:
            return self.find_ending(1, self.max_states) is not None
        try:
            return self.find_goal(1, self.max_states, "any") >= 0
        except OutOfBudget:
            return False

    def find_goal(self, bound: int, limit: int, aim: Aim) -> int:
        """As `_run`, but only for a state from which the model can reach a final marking.

        Any other state is closed without being expanded: its successors cannot reach one either.
        """
        completions = self.space.completions
        while (goal := self._run(bound, limit)) >= 0:
            verdict = completions.can_finish(self.marking[goal], aim)
            if verdict:
                break
            self._close(goal)
            limit -= completions.effort(self.marking[goal], aim) // _WORK_PER_STATE
            # If it is unknown whether a state can finish, skipping it could lose the optimum. Only
            # a quick search may do that, as it does not claim to be exact.
            if len(self.g) > limit or (
                verdict is None and (aim != "quick" or not completions.endless)
            ):
                raise OutOfBudget(self.g[goal])
        return goal

    def finish(self) -> Alignment:
        """Continue to the optimal complete alignment. The search cannot be extended afterwards."""
        space = self.space
        limit = min(len(self.g) + self._states_per_event, self.max_states)
        worst = sum([activity.cost for activity in self.trace]) + space.cheapest_run
        least = self.cost_at_least
        ending = self.find_ending(worst + 1, limit, self.goal)
        if self.guessed:
            self.cost_at_least = least
        if not self.exact or ending is None:
            self.exact, ending = False, improvise_ending(self, ending, worst)
        cost, moves = ending
        fitness = 1 - cost / worst if worst else 1.0
        exact = self.exact and not self.guessed and (space.cheapest_run_is_exact or not cost)
        return Alignment(cost, moves, fitness, exact)

    def find_ending(self, bound: int, limit: int, first: int = -1) -> tuple[int, Moves] | None:
        """The cheapest complete alignment found below the bound. `first` is a state to try."""
        completions, best, self._closing = self.space.completions, -1, True
        doubt = maxsize  # A lower bound on the endings whose exact cost is not known.
        proven = maxsize if self.exact else 0  # And on those that were not looked at.
        try:
            goal = first if first >= 0 else self._run(bound, limit)
            while goal >= 0:
                marking = self.marking[goal]
                rest = completions.cost(marking)
                if rest < 0 and rest != NEVER:
                    doubt = min(doubt, self.g[goal])
                    if rest != UNKNOWN:
                        rest = sum(step.cost for step in completions.way(marking))
                if rest >= 0 and self.g[goal] + rest < bound:
                    best, bound = goal, self.g[goal] + rest
                hopeless = doubt < bound and not completions.endless
                if hopeless or not self.exact or bound <= self.g[self.goal]:
                    break
                aim = "any" if rest == NEVER else "cheapest"
                limit -= completions.effort(marking, aim) // (4 * _WORK_PER_STATE)
                if (goal := self._run(bound, limit)) >= 0:
                    if len(self.g) > limit:
                        raise OutOfBudget(self.g[goal])
                    self._close(goal)
        except OutOfBudget as stop:
            self.exact, proven = False, stop.reached
        self.cost_at_least = max(self.cost_at_least, min(proven, doubt, bound))
        self.exact &= bound <= doubt
        if best < 0:
            return None
        way = completions.way(self.marking[best])
        return bound, self.path(best) + tuple([move for step in way for move in step.moves])

    def branch(self, state: int) -> "Search":
        """A new search that starts at a state, and has the rest of the trace ahead of it."""
        search = Search(self.space, self.max_states, self.marking[state])
        search._patience = self._patience[0], 0
        for activity in self.trace[self.position[state] :]:
            search.append(activity)
        return search

    def _run(self, bound: int, limit: int) -> int:
        """Expand states until the best open one has consumed the trace, and return it still open.

        Returns -1 where all that is left costs `bound` or more.
        """
        if self._frontier:
            return self._frontier.run(bound, limit, closing=self._closing)
        trace, best, open_, costs = self.trace, self._best, self.open, self._open_costs
        position, marking, g, p, moves = self.position, self.marking, self.g, self.p, self.moves
        n = len(trace)
        patience = self._patience[0] + self._patience[1] * n
        while costs and (cost := costs[0]) < bound:
            bucket = open_[cost]
            while bucket:
                state = bucket.pop()
                i, m = position[state], marking[state]
                if best[i][m] != state:
                    if moves[state] or not self.is_open(state):
                        continue
                    self._expand_reminder(state)
                    break
                new = len(g)
                if new > patience:
                    if self.space.components:
                        self.estimates.append(n)
                        self._reopen(self._open_states())
                        return self._run(bound, limit)
                    patience = maxsize
                if i == n:
                    bucket.append(state)
                    return state
                if new > limit:
                    raise OutOfBudget(cost)
                self.closed.append(state)

                # This is `expand`, written out: nearly all the time on small nets is spent here.
                activity = trace[i]
                if not state or position[p[state]] != i:
                    edges = activity.jumps.get(m) or self.space.jumps(m, activity)
                else:
                    edges = activity.steps.get(m) or self.space.steps(m, activity)
                for d, consumed, target, taken in edges:
                    d += cost
                    layer = best[i + consumed]
                    if target not in layer or d < g[layer[target]]:
                        layer[target] = new
                    elif taken or target != m:
                        continue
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
            else:
                del open_[heappop(costs)]
        return -1

    def _expand_reminder(self, state: int) -> None:
        for new in self.expand(state):
            if self.g[new] not in self.open:
                heappush(self._open_costs, self.g[new])
            self.open.setdefault(self.g[new], []).append(new)

    def expand(self, state: int) -> range:
        """Close a state, and add those of its successors that improve on what is known."""
        i, m, g, first = self.position[state], self.marking[state], self.g, len(self.g)
        self.closed.append(state)
        activity, origin = self.trace[i], self.origin(state)
        edges: tuple[Edge, ...]
        if origin != state:
            edges = self.space.postponed(m, activity, g[state] - g[origin])
        elif not state or self.position[self.p[state]] != i:
            edges = activity.jumps.get(m) or self.space.jumps(m, activity)
        else:
            edges = self.space.steps(m, activity)
        for d, consumed, target, taken in edges:
            d += g[origin]
            layer = self._best[i + consumed]
            if target not in layer or d < g[layer[target]]:
                layer[target] = len(g)
            elif taken or target != m:
                continue
            self.add(i + consumed, target, d, origin, taken)
        return range(first, len(g))

    def origin(self, state: int) -> int:
        """For a reminder (see `Edge`), the state whose edges it postpones. Else the same state."""
        if self.moves[state] or not state or self.marking[self.p[state]] != self.marking[state]:
            return state
        return self.p[state]

    def is_open(self, state: int) -> bool:
        """Whether a state that is not closed is still the cheapest way to where it is."""
        return self._best[self.position[state]][self.marking[state]] == self.origin(state)

    def _close(self, goal: int) -> None:
        """Take the state that `_run` returned out of the open set."""
        self.closed.append(goal)
        if self._frontier:
            self._frontier.pop()
        else:
            self.open[self.g[goal]].pop()

    def resume(self) -> None:
        """Derive the open set, after the trace and the lists have been filled from storage."""
        self._length = len(self.path(self.goal))
        self._best = [{} for _ in range(len(self.trace) + 1)]
        if not self.exact:
            self._reopen([])
            return
        if not self.guessed:
            self.cost_at_least = self.g[self.goal]
        for state, (i, marking) in enumerate(zip(self.position, self.marking, strict=True)):
            if self.origin(state) == state:
                self._best[i][marking] = state
        self._reopen(self._open_states())

    def _open_states(self) -> list[int]:
        return sorted(filter(self.is_open, set(range(len(self.g))).difference(self.closed)))

    def _reopen(self, states: list[int]) -> None:
        self.open = {}
        components = self.space.components if self.estimates and states else None
        self._frontier = components and Frontier(self, components, states)
        for state in () if self._frontier else states:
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
            self._cut(states, closed, estimates)
            self.resume()

    def mark(self) -> Mark:
        lengths = map(len, (self.trace, self.g, self.closed, self.estimates))
        return Mark._make((*lengths, self.goal, self.exact, self.guessed, self.cost_at_least))

    def rewind(self, mark: Mark) -> None:
        """Become as if no event had come after the mark."""
        del self.trace[mark.events :]
        self._cut(mark.states, mark.closed, mark.estimates)
        self.goal, self.exact, self.guessed, self.cost_at_least = mark[4:]
        self.resume()

    def _cut(self, states: int, closed: int, estimates: int) -> None:
        for column in (self.position, self.marking, self.g, self.p, self.moves):
            del column[states:]
        del self.closed[closed:], self.estimates[estimates:]

    def _move_to(self, goal: int) -> tuple[int, Moves]:
        """Make a state the goal.

        Returns how many moves stay the same, and the new ones after them.
        """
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

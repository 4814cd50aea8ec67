"""The state space of the search: which states follow which, without building a product net.

A state is (events consumed, marking). What follows it depends only on the marking and the next
event's activity, so it is worked out once and shared by all cases.
"""

from heapq import heappop, heappush
from typing import TypeAlias

from .completion import NEVER, UNKNOWN, Completions
from .costs import Costs
from .errors import InputError
from .game import Marking, Moves, TokenGame
from .moves import Move
from .net import PetriNet, normalise_label
from .reduction import FAR, Ranking, Reduction

Edge: TypeAlias = tuple[int, int, Marking, Moves]
"""Its cost, the events that it consumes (0 or 1), its target, and its moves."""

MAX_JUMP = 128
"""The markings that the jumps from one state may explore before single steps take over."""

MEMO_SIZE = 200_000
"""The edges or markings at which a memo is emptied."""


class Activity:
    """An activity, with the edges known for it."""

    __slots__ = ("cost", "jumps", "log_moves", "name", "rankings", "steps", "transitions")

    def __init__(self, name: str, cost: int, transitions: int) -> None:
        self.name = name
        self.cost = cost
        self.transitions = transitions
        self.log_moves: Moves = (Move("log", name, None),)
        self.jumps: dict[Marking, tuple[Edge, ...]] = {}
        self.steps: dict[Marking, tuple[Edge, ...]] = {}
        self.rankings: tuple[Ranking, Ranking] | None = None


class StateSpace:
    """Successors under one net and its costs. What the memos hold never changes an answer.

    Edges are listed with the most promising last, since the search takes the newest state first.
    """

    def __init__(self, net: PetriNet, costs: Costs, memo_size: int = MEMO_SIZE) -> None:
        self.costs = costs
        self.game = TokenGame(net, costs)
        self._reduction = Reduction(self.game, costs)
        self.completions = Completions(self.game, self._reduction, memo_size)
        self._labelled: dict[str | None, int] = {}
        for t, step in enumerate(self.game.steps):
            self._labelled[step.label] = self._labelled.get(step.label, 0) | 1 << t
        self._activities: dict[str, Activity] = {}
        self._in_use: set[Activity] = set()
        self._memo_size = memo_size
        self._memoised = 0

        cost = self.completions.cost(self.game.start)
        if cost in (NEVER, UNKNOWN):
            verdict = "cannot be reached" if cost == NEVER else "was not found within the limit"
            raise InputError(
                f"the model's final marking {verdict} from its initial marking, so no case can "
                "be aligned. Fix the model or its markings; `alignstream check` shows where."
            )
        self.cheapest_run = sum(step.cost for step in self.completions.way(self.game.start))
        self.cheapest_run_is_exact = cost >= 0

    def activity(self, name: str) -> Activity:
        activity = self._activities.get(name)
        if activity is None:
            if not isinstance(name, str):  # pyright: ignore[reportUnnecessaryIsInstance]
                raise InputError(f"the activity is {name!r}. Give it as text.")
            label = normalise_label(name)
            activity = Activity(label, self.costs.of_log_move(label), self._labelled.get(label, 0))
            self._make_room(activity, 1)
            self._activities[name] = activity
        return activity

    def jumps(self, marking: Marking, activity: Activity) -> tuple[Edge, ...]:
        """The edges from a state that an event has just led to.

        One is the log move. Each other is a jump: the model moves that the activity needs and
        then its synchronous move. Where those are too many to list, single steps stand in.
        """
        edges, forced = self._find_jumps(marking, activity)
        if edges is None:
            edges = [*self.steps(marking, activity)]
        if not forced:
            costlier = sum(edge[0] > activity.cost for edge in edges)
            edges.insert(costlier, (activity.cost, 1, marking, activity.log_moves))
        self._make_room(activity, len(edges))
        found = activity.jumps[marking] = tuple(edges)
        return found

    def steps(self, marking: Marking, activity: Activity) -> tuple[Edge, ...]:
        """The single moves that lead towards the activity.

        No log move is among them, since it could as well have come before the model moves.
        """
        after, before = self._rankings(activity)
        alive = self._reduction.alive(marking)
        enabled = self._reduction.stubborn(marking, activity.transitions, alive, after)
        enabled.sort(key=lambda step: -min(map(before, step.give), default=FAR))
        edges: list[Edge] = [
            (0, 1, self.game.fire(marking, step), step.sync_moves)
            if step.label == activity.name
            else (step.cost, 0, self.game.fire(marking, step), step.moves)
            for step in enabled
        ]
        edges.sort(key=lambda edge: (-edge[0], edge[1]))
        self._make_room(activity, len(edges) + 1)
        found = activity.steps[marking] = tuple(edges)
        return found

    def _find_jumps(self, source: Marking, activity: Activity) -> tuple[list[Edge] | None, bool]:
        """The jumps, or None if too many; and whether one is so good that no log move beats it."""
        reduction, fire = self._reduction, self.game.fire
        alive = reduction.alive(source)
        if not activity.transitions & alive:
            return [], False
        after = self._rankings(activity)[0]
        edges: dict[Marking, Edge] = {}
        seen: set[Marking] = set()
        heap: list[tuple[int, int, int, Marking, Moves, bool]] = [(0, 0, 0, source, (), True)]
        pushed, found_forced = 0, False
        while heap:
            cost, length, _, marking, moves, forced_so_far = heappop(heap)
            if marking in seen:
                continue
            if len(seen) == MAX_JUMP:
                return None, found_forced
            seen.add(marking)
            for step in reduction.stubborn(marking, activity.transitions, alive, after):
                target = fire(marking, step)
                forced = forced_so_far and step in reduction.forced
                # A model move on the activity itself could swap with its synchronous move.
                if step.label == activity.name:
                    found_forced |= forced
                    if target not in edges:
                        edges[target] = cost, 1, target, moves + step.sync_moves
                elif target not in seen:
                    pushed += 1
                    forced = forced and step.label is None and not step.cost
                    onward = cost + step.cost, length + 1, pushed, target, moves + step.moves
                    heappush(heap, (*onward, forced))
        return [*reversed(edges.values())], found_forced

    def _rankings(self, activity: Activity) -> tuple[Ranking, Ranking]:
        """Places by their distance after the activity, and before it.

        At a join, a stubborn set that follows the place nearest after the activity stays in the
        activity's own branch, and leaves the concurrent ones where they are.
        """
        if activity.rankings is None:
            self._make_room(activity, self.game.places // 16)
            activity.rankings = (
                self._reduction.distances(activity.transitions, forward=True),
                self._reduction.distances(activity.transitions, forward=False),
            )
        return activity.rankings

    def _make_room(self, activity: Activity, size: int) -> None:
        if self._memoised > self._memo_size:
            for used in self._in_use:
                used.jumps.clear()
                used.steps.clear()
                used.rankings = None
            self._in_use.clear()
            self._activities.clear()
            self._memoised = 0
        self._memoised += size
        self._in_use.add(activity)

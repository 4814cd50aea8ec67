"""The state space of the search: which states follow which, without building a product net.

A state is (events consumed, marking). What follows it depends only on the marking and the next
event's activity, so it is worked out once and shared by all cases.
"""

from functools import cached_property
from heapq import heappop, heappush
from typing import TYPE_CHECKING, TypeAlias

from .analysis.pruning import prune
from .analysis.state_machines import find_state_machines
from .completion import NEVER, UNKNOWN, Completions
from .costs import Costs
from .errors import InputError
from .explanations import Explanations
from .game import CompiledTransition, Marking, Moves, TokenGame, bits, mask
from .moves import Move
from .net import PetriNet, normalise_label
from .reduction import FAR, Ranking, Reduction
from .ties import Tie, kind_of

if TYPE_CHECKING:
    from .bound import Components

Edge: TypeAlias = tuple[int, int, Marking, Moves]
"""Its cost, the number of events that it consumes, its target, and its moves.

An edge without moves back to its own marking is a reminder. It stands for edges that have not been
worked out, and that cost at least as much as it does: see `StateSpace.postponed`.
"""

MAX_JUMP = 128
"""The markings that the jumps from one state may explore before single steps take over."""

LARGE_NET = 100
"""A net is large with this many activities, or with this many transitions if it is also wide."""

WIDE_NET = 2000
"""A net is wide with this many reachable markings. With fewer, a bound costs more than it saves."""

MEMO_SIZE = 200_000
"""A cache is emptied when it holds this many edges or markings."""


class Activity:
    """An activity, with the edges known for it."""

    __slots__ = (
        "arcs",
        "cost",
        "free",
        "jumps",
        "log_moves",
        "name",
        "steps",
        "tie",
        "transitions",
    )

    def __init__(self, name: str, cost: int, transitions: int) -> None:
        self.name = name
        self.cost = cost
        self.transitions = transitions
        self.log_moves: Moves = (Move("log", name, None),)
        self.jumps: dict[Marking, tuple[Edge, ...]] = {}
        self.free: dict[Marking, tuple[Edge, ...]] = {}
        self.steps: dict[Marking, tuple[Edge, ...]] = {}
        self.arcs: dict[Marking, list[tuple[CompiledTransition, Marking]]] = {}
        self.tie: Tie | None = None
        """Set if it only holds a place in a trace for a tie, whose edges it then has."""


class StateSpace:
    """Successors under one net and its costs. Caching never changes an answer.

    Edges are listed with the most promising last, since the search takes the newest state first.
    """

    def __init__(self, net: PetriNet, costs: Costs, memo_size: int = MEMO_SIZE) -> None:
        self.costs = costs
        net, always = prune(net)
        self.game = TokenGame(net, costs)
        self._reduction = reduction = Reduction(self.game, costs)
        self.completions = Completions(self.game, reduction, memo_size, always=always)
        steps = self.game.steps
        self.large = len(net.labels) >= LARGE_NET or (len(steps) >= LARGE_NET and self._is_wide())
        """Whether cases rarely share a state, so that edges are worked out only when needed."""
        self._explanations = None
        if self._needs_explanations():
            self._explanations = Explanations(self.game, reduction.movable, memo_size)
        self.slowness = 20 if self.completions.endless else 4 if self.large else 1
        """Roughly how many times longer than in a small net it takes to expand a state."""
        self.slowness *= 1 + len(net.transitions) // 1000
        self._free = mask(t for t, step in enumerate(steps) if not step.cost) & reduction.movable
        self._least_cost = min((step.cost for step in steps if step.cost), default=0)
        self._distances: dict[tuple[int, bool], list[int]] = {}
        self._labelled: dict[str | None, int] = {}
        for t, step in enumerate(self.game.steps):
            self._labelled[step.label] = self._labelled.get(step.label, 0) | 1 << t
        self._activities: dict[str, Activity] = {}
        self._ties: dict[tuple[str, ...], Tie] = {}
        self._in_use: set[Activity] = set()
        self._memo_size = memo_size
        self._memoised = 0

        cost = self.completions.cost(self.game.start)
        if cost == NEVER:
            raise InputError(
                "the model's final marking cannot be reached from its initial marking, so no case "
                "can be aligned. Fix the model or its markings; `alignstream check` shows where."
            )
        if cost == UNKNOWN:
            raise InputError(
                "the model's final marking was not found within the search limit. It may be "
                "reachable, but the model has too many markings to tell. Use a smaller model, or "
                "a sound one such as `alignstream discover` makes."
            )
        self.cheapest_run = sum(step.cost for step in self.completions.way(self.game.start))
        self.cheapest_run_is_exact = cost >= 0

    @cached_property
    def components(self) -> "Components | None":
        """The state machines for a bound, if any. They and numpy are loaded only on first use."""
        machines = (self.large or self._is_wide()) and find_state_machines(self.game)
        if not machines:
            return None
        from .bound import Components

        return Components(self.game, machines)

    def _needs_explanations(self) -> bool:
        """Where tokens pile up, their silent choices make stubborn sets too large."""
        return self.completions.unbounded

    def _is_wide(self) -> bool:
        return self._reduction.count_markings(WIDE_NET) >= WIDE_NET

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

    def tie(self, events: list[Activity]) -> Tie | None:
        """None where the events keep their order: they have one activity, or are too many."""
        names = tuple(sorted([event.name for event in events]))
        tie = self._ties.get(names)
        if tie is None and kind_of(names) == "any order":
            held = [Activity(a.name, a.cost, a.transitions) for a in map(self.activity, names)]
            self._make_room(held[0], 4 * len(held))
            tie = self._ties[names] = Tie(self, held)
            for event in held:
                event.tie, event.jumps, event.steps = tie, held[0].jumps, held[0].jumps
        return tie

    def jumps(self, marking: Marking, activity: Activity) -> tuple[Edge, ...]:
        """The edges from a state that an event has just led to.

        One is the log move. Each other is a jump: the model moves that the activity needs and
        then its synchronous move. Where those are too many to list, single steps stand in.
        In a large net only one free jump is listed, and a reminder of the rest.
        """
        if activity.tie:
            return self.steps(marking, activity)
        if self._explanations:
            edges, forced = None, False
        elif self.large:
            edges, forced = self._first_jump(marking, activity)
        else:
            edges, forced = self._find_jumps(marking, activity)
        if edges is None:
            edges = [*self.steps(marking, activity)]
        if not forced:
            costlier = sum(edge[0] > activity.cost for edge in edges)
            edges.insert(costlier, (activity.cost, 1, marking, activity.log_moves))
        self._make_room(activity, len(edges))
        found = activity.jumps[marking] = tuple(edges)
        return found

    def postponed(self, marking: Marking, activity: Activity, cost: int) -> tuple[Edge, ...]:
        """The edges that a reminder stands for: the other free jumps, or else single steps."""
        if activity.tie:
            return activity.tie.postponed(marking, cost)
        if self._explanations:
            found = self._explanations.edges(marking, activity.transitions, postponed=True)
            return self._single_steps(marking, activity) if found is None else found
        if cost:
            return self.steps(marking, activity)
        found = activity.free.get(marking)
        if found is None:
            edges, _ = self._find_jumps(marking, activity)
            if edges is None:
                return self.steps(marking, activity)
            self._make_room(activity, len(edges) + 1)
            found = activity.free[marking] = (*self._remind_of_steps(marking), *edges)
        return found

    def steps(self, marking: Marking, activity: Activity) -> tuple[Edge, ...]:
        """The single moves that lead towards the activity.

        No log move is among them, since it could as well have come before the model moves.
        """
        found = activity.steps.get(marking)
        if found is None:
            if activity.tie:
                found = activity.tie.edges(marking)
                self._memoised += len(activity.tie.events) // 16  # For its log moves.
            elif self._explanations:
                found = self._explanations.edges(marking, activity.transitions, postponed=False)
            if found is None:
                found = self._single_steps(marking, activity)
            self._make_room(activity, len(found) + 1)
            activity.steps[marking] = found
        return found

    def _single_steps(self, marking: Marking, activity: Activity) -> tuple[Edge, ...]:
        enabled = self._towards(marking, activity, self._reduction.movable)
        edges: list[Edge] = [
            (0, 1, target, step.sync_moves)
            if step.label == activity.name
            else (step.cost, 0, target, step.moves)
            for step, target in self._nearest_last(enabled, activity)
        ]
        return tuple(sorted(edges, key=lambda edge: (-edge[0], edge[1])))

    def _remind_of_steps(self, marking: Marking) -> list[Edge]:
        return [(self._least_cost, 0, marking, ())] if self._least_cost else []

    def _first_jump(self, source: Marking, activity: Activity) -> tuple[list[Edge] | None, bool]:
        """As `_find_jumps`, but depth first, and only as far as the first free jump."""
        reduction, goals = self._reduction, activity.transitions
        if goals.bit_count() == 1:
            t = goals.bit_length() - 1
            step = self.game.steps[t]
            contested = reduction.rivals[t] & reduction.movable & ~goals
            if not contested and not self.game.lacking(source, step):
                jump = 0, 1, self.game.fire(source, step), step.sync_moves
                return [jump], step in reduction.forced
        if not goals & reduction.alive(source):
            return [], False
        stack: list[tuple[Marking, Moves, bool]] = [(source, (), True)]
        seen = {source}
        while stack:
            marking, moves, forced = stack.pop()
            arcs = self._arcs(marking, activity)
            for step, target in arcs:
                if step.label == activity.name:
                    more = stack or len(arcs) > 1
                    rest = [(0, 0, source, ())] if more else self._remind_of_steps(source)
                    jump = 0, 1, target, moves + step.sync_moves
                    return [*rest, jump], forced and step in reduction.forced
            if len(seen) > MAX_JUMP:
                return None, False
            for step, target in self._nearest_last(arcs, activity):
                if target not in seen:
                    seen.add(target)
                    still = forced and step.label is None and step in reduction.forced
                    stack.append((target, moves + step.moves, still))
        return self._remind_of_steps(source), False

    def _find_jumps(self, source: Marking, activity: Activity) -> tuple[list[Edge] | None, bool]:
        """The jumps, or None if too many; and whether one is so good that no log move beats it."""
        all_forced, name, known = self._reduction.forced, activity.name, activity.arcs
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
            for step, target in known.get(marking) or self._arcs(marking, activity):
                forced = forced_so_far and step in all_forced
                # A model move on the activity itself could swap with its synchronous move.
                if step.label == name:
                    found_forced |= forced
                    if target not in edges:
                        edges[target] = cost, 1, target, moves + step.sync_moves
                elif target not in seen:
                    pushed += 1
                    forced = forced and step.label is None and not step.cost
                    onward = (
                        cost + step.cost,
                        length + 1,
                        pushed,
                        target,
                        moves + step.moves,
                        forced,
                    )
                    heappush(heap, onward)
        return [*reversed(edges.values())], found_forced

    def _arcs(
        self, marking: Marking, activity: Activity
    ) -> list[tuple[CompiledTransition, Marking]]:
        """The firings that jumps are made of. In a large net those are the free ones."""
        arcs = activity.arcs.get(marking)
        if arcs is None:
            moves = self._free if self.large else self._reduction.movable
            arcs = self._towards(marking, activity, moves)
            self._make_room(activity, 1 + len(arcs) // 2)
            activity.arcs[marking] = arcs
        return arcs

    def _towards(
        self, marking: Marking, activity: Activity, moves: int
    ) -> list[tuple[CompiledTransition, Marking]]:
        """A stubborn set for the activity among the given model moves, with where each leads.

        At a join, a set that follows the place nearest after the activity stays in the activity's
        own branch, and leaves the concurrent ones where they are.
        """
        goals, fire = activity.transitions, self.game.fire
        alive = self._reduction.alive(marking) & (moves | goals)
        if not alive & goals:
            return []
        after = self._ranking(goals, forward=True)
        enabled = self._reduction.stubborn(marking, goals, alive, after)
        dead_ends = self.completions.dead_ends
        return [(step, to) for step in enabled if (to := fire(marking, step)) not in dead_ends]

    def _nearest_last(
        self, arcs: list[tuple[CompiledTransition, Marking]], activity: Activity
    ) -> list[tuple[CompiledTransition, Marking]]:
        if len(arcs) < 2:
            return arcs
        before = self._ranking(activity.transitions, forward=False)
        return sorted(arcs, key=lambda arc: -min(map(before, arc[0].give), default=FAR))

    def _ranking(self, transitions: int, *, forward: bool) -> Ranking:
        """Places by their distance after some transitions, or before them."""
        distances = self._distances.get((transitions, forward))
        if distances is None:
            places = 0
            for t in bits(transitions):
                places |= self.game.steps[t].post if forward else self.game.steps[t].pre
            distances = self._reduction.distances(places, forward=forward)
            self._distances[transitions, forward] = distances
            self._memoised += self.game.places // 16
        return distances.__getitem__

    def _make_room(self, activity: Activity, size: int) -> None:
        if self._memoised > self._memo_size:
            for used in self._in_use:
                for memo in (used.jumps, used.free, used.steps, used.arcs):
                    memo.clear()
            self._in_use.clear()
            self._activities.clear()
            self._ties.clear()
            self._distances.clear()
            self._memoised = 0
        self._memoised += size
        self._in_use.add(activity)

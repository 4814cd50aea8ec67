"""A lower bound on what the rest of a trace costs, from the net's state machines.

Each move's cost is shared evenly among the machines that see the move. Each machine aligns the
rest of the trace alone, at its shares, and the sum cannot exceed the cost in the whole net.
A slot is a place of one machine. Slot 0 is a machine of its own, for the events that none sees.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from heapq import heappop, heappush
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .game import Marking, TokenGame, bits, mask

if TYPE_CHECKING:
    from .space import Activity
    from .ties import Tie

Row: TypeAlias = NDArray[np.int64]

MAX_ROWS = 512
"""How many of the last events a bound covers. It is computed again at each deviation."""

MAX_ORDERED = 64
"""The subsets of a tie up to which a bound goes through all of its orders."""

_MAX_CELLS = 8_000_000
_UNIT = 1 << 16  # Shares are whole numbers of these parts of a cost, rounded down.
_NEVER = 1 << 56
_MAX_MARKINGS = 20_000


class _Effect(NamedTuple):
    """What an event does to the slots of the machines that see it."""

    slots: Row
    stay: Row
    """Per slot, the cost of consuming the event without leaving the slot."""
    moves: list[tuple[Row, Row]]
    """Per way to synchronise, and per slot: the slot that it leads to, and its cost."""


class Components:
    """State machines that cover a net or a part of it, compiled."""

    def __init__(self, game: TokenGame, machines: list[list[int]]) -> None:
        self._game = game
        self._slots: list[range] = []
        self._slot_of: list[dict[int, int]] = [{} for _ in range(game.places)]
        self.size = 1
        for c, places in enumerate(machines):
            self._slots.append(range(self.size, self.size + len(places)))
            for slot, p in enumerate(places, self.size):
                self._slot_of[p][c] = slot
            self.size += len(places)

        self._arcs: list[dict[int, tuple[int, int]]] = []
        """Per transition and machine, the slots before and after it."""
        self._inward: list[dict[int, int]] = [{} for _ in range(self.size)]
        for step in game.steps:
            after = {c: slot for p in step.give for c, slot in self._slot_of[p].items()}
            arcs = {c: (s, after[c]) for p in step.take for c, s in self._slot_of[p].items()}
            self._arcs.append(arcs)
            moving = [(source, target) for source, target in arcs.values() if source != target]
            for source, target in moving:
                share = step.cost * _UNIT // len(moving)
                self._inward[target][source] = min(share, self._inward[target].get(source, share))

        ends = mask({p for final in game.finals for p in game.marked(final)})
        costs = self._costs_to([0, *(s for p in bits(ends) for s in self._slot_of[p].values())])
        self.to_final = np.array([costs.get(s, _NEVER) for s in range(self.size)], np.int64)
        self.firsts = np.array([0, *(slots.start for slots in self._slots)], np.int64)
        self._effects: dict[tuple[int, int], _Effect] = {}
        self._cells = 0
        self._getters: dict[Marking, Callable[[Sequence[int]], tuple[int, ...]]] = {}

    def _costs_to(self, targets: list[int]) -> dict[int, int]:
        """Per slot, the cheapest model moves to one of the targets."""
        costs: dict[int, int] = {}
        heap = sorted((0, slot) for slot in targets)
        while heap:
            cost, slot = heappop(heap)
            if slot not in costs:
                costs[slot] = cost
                for source, share in self._inward[slot].items():
                    heappush(heap, (cost + share, source))
        return costs

    def bound(self, trace: list["Activity"], *, complete: bool) -> "Bound":
        return Bound(self, trace, complete=complete)

    def horizon(self, events: int) -> int:
        """The first position that a table covers.

        It rarely changes, as a change can lower a bound.
        """
        stride = MAX_ROWS // 8 + 1
        return max(0, events - MAX_ROWS) // stride * stride

    def getter(self, marking: Marking) -> Callable[[Sequence[int]], tuple[int, ...]]:
        """Picks from a row the slots that hold the marking's tokens."""
        found = self._getters.get(marking)
        if found is None:
            if len(self._getters) > _MAX_MARKINGS:
                self._getters.clear()
            slots = [0]
            for p in self._game.marked(marking):
                slots += self._slot_of[p].values()
            found = self._getters[marking] = itemgetter(slots[0], slots[1], *slots[2:])
        return found

    def before(self, row: Row, activity: "Activity") -> Row:
        """The remaining costs before an event, computed from those after it."""
        key = activity.transitions, activity.cost
        slots, stay, moves = self._effects.get(key) or self._compile(*key)
        best = row[slots] + stay
        for targets, costs in moves:
            np.minimum(best, row[targets] + costs, out=best)
        row = row.copy()
        row[slots] = best
        return row

    def before_tie(self, row: Row, tie: "Tie") -> list[Row]:
        """As `before`, with 1, 2 and so on of a tie's events left. Each machine picks its order."""
        if tie.subsets > MAX_ORDERED:
            return [self._anywhere_in(row, tie)] * len(tie.events)
        rows: list[Row] = []
        by_left = {0: row}
        for _ in tie.events:
            fewer, by_left = by_left, dict[int, Row]()
            for left, after in fewer.items():
                for activity, more in tie.with_one_more(left):
                    found = self.before(after, activity)
                    by_left[more] = np.minimum(found, by_left.get(more, found))
            rows.append(reduce(np.minimum, by_left.values()))
        return rows

    def _anywhere_in(self, row: Row, tie: "Tie") -> Row:
        """Holds for every state in a tie, as it lets each event come at any time, or not at all."""
        for _ in tie.events:
            before = row
            for activity in tie.activities:
                before = np.minimum(before, self.before(before, activity))
            if np.array_equal(before, row):
                break
            row = before
        return row

    def _compile(self, transitions: int, log_cost: int) -> _Effect:
        if not transitions:
            return _Effect(np.array([0], np.int64), np.array([log_cost * _UNIT], np.int64), [])
        seen: dict[int, list[tuple[int, int]]] = {}
        for t in bits(transitions):
            for c, arc in self._arcs[t].items():
                seen.setdefault(c, []).append(arc)
        # A machine that misses one of the label's transitions can let the event pass for free.
        paying = {c for c, arcs in seen.items() if len(arcs) == transitions.bit_count()}
        slots: list[int] = []
        stay: list[int] = []
        ways: dict[int, dict[int, list[int]]] = {}
        for c, arcs in seen.items():
            slots += self._slots[c]
            stay += [log_cost * _UNIT // len(paying) if c in paying else 0] * len(self._slots[c])
            for source, target in arcs:
                ways.setdefault(c, {}).setdefault(target, []).append(source)
        moves: list[tuple[Row, Row]] = []
        for _ in range(max(map(len, ways.values()), default=0)):
            targets: list[int] = []
            costs: list[int] = []
            for c, way in ways.items():
                target, sources = way.popitem() if way else (0, list[int]())
                reach = self._costs_to(sources)
                targets += [target] * len(self._slots[c])
                costs += [reach.get(slot, _NEVER) for slot in self._slots[c]]
            moves.append((np.array(targets, np.int64), np.array(costs, np.int64)))
        if self._cells > _MAX_CELLS:
            self._effects.clear()
            self._cells = 0
        self._cells += 2 * len(slots) * (1 + len(moves))
        effect = _Effect(np.array(slots, np.int64), np.array(stay, np.int64), moves)
        self._effects[transitions, log_cost] = effect
        return effect


class Bound:
    """The bound for one trace, worked out backwards from its end as far as it is asked for."""

    def __init__(self, components: Components, trace: list["Activity"], *, complete: bool) -> None:
        self._components = components
        self._trace = trace
        self._row = components.to_final if complete else np.zeros(components.size, np.int64)
        self._rows = [self._row.data]
        self._depth = len(trace) - components.horizon(len(trace))

    def __call__(self, position: int, marking: Marking) -> int:
        components, rows, n = self._components, self._rows, len(self._trace)
        back = n - position
        while len(rows) <= min(back, self._depth):
            event = self._trace[n - len(rows)]
            if event.tie:
                *inside, self._row = components.before_tie(self._row, event.tie)
                rows.extend(row.data for row in inside)
            else:
                self._row = components.before(self._row, event)
            rows.append(self._row.data)
        if back > self._depth:
            first = np.asarray(rows[self._depth])
            parts = sum(np.minimum.reduceat(first, components.firsts).tolist())
        else:
            parts = sum(components.getter(marking)(rows[back]))
        return -(-parts // _UNIT)

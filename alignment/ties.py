"""The states inside a tie: events of one case that may be taken in any order.

Such a state also says which of the events are left, and which activity its model moves lead
towards. Both are packed with its marking into a negative number, which the search treats as any
other marking. A state that has consumed the whole tie has a plain marking again.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import prod
from typing import TYPE_CHECKING, Literal, TypeAlias

from .game import Marking, Moves

if TYPE_CHECKING:
    from .space import Activity, Edge, StateSpace

Ties: TypeAlias = Literal["listed", "any"]

_LEFT_BITS = 12
_AIM_BITS = 5

MAX_SUBSETS = 1 << _LEFT_BITS
"""The most that the product of (count + 1) over a tie's activities may be."""


def kind_of(names: Sequence[str]) -> Literal["one order", "any order", "too large"]:
    """What becomes of events with these activities, if they are tied."""
    if names.count(names[0]) == len(names):
        return "one order"
    subsets = prod(count + 1 for count in Counter(names).values())
    return "any order" if subsets <= MAX_SUBSETS else "too large"


def plain(marking: Marking) -> Marking:
    """The tokens of a state, whether or not it is inside a tie."""
    return marking if marking >= 0 else ~marking >> _LEFT_BITS + _AIM_BITS


class Tie:
    """Its edges are those of its activities, except that log moves wait until the end.

    `left` has a digit per activity. An `aim` is 0, or 2k + 1 if the state stands for the jumps of
    activity k, or 2k + 2 if single steps towards it have begun.
    """

    def __init__(self, space: "StateSpace", events: list["Activity"]) -> None:
        self.events = events
        """Stand for it in a trace. They are sorted, so the order of the log decides nothing."""
        self._space = space
        counts = Counter(event.name for event in events)
        self.activities = [space.activity(name) for name in counts]
        self._bases = [count + 1 for count in counts.values()]
        self._units = [prod(self._bases[:k]) for k in range(len(counts))]
        self.subsets = prod(self._bases)

    def edges(self, state: Marking) -> tuple["Edge", ...]:
        space, (marking, aim, left) = self._space, self._unpack(state)
        if aim:
            activity = self.activities[k := (aim - 1) // 2]
            own = self._jumps(marking, activity) if aim % 2 else space.steps(marking, activity)
            return tuple(self._within(state, k, own))
        edges: list[Edge] = []
        may_log = True
        for k in reversed(self._present(left)):
            activity = self.activities[k]
            own = self._jumps(marking, activity)
            may_log = may_log and any(edge[3] is activity.log_moves for edge in own)
            if any(not moves and target == marking for _, _, target, moves in own):
                # A state can have only one reminder, so this activity gets a state of its own.
                edges.append((0, 0, _pack(marking, 2 * k + 1, left), ()))
            else:
                edges += self._within(state, k, own)
        return (self._way_out(state), *edges) if may_log else tuple(edges)

    def postponed(self, state: Marking, cost: int) -> tuple["Edge", ...]:
        marking, aim, _ = self._unpack(state)
        k = (aim - 1) // 2
        own = self._space.postponed(marking, self.activities[k], cost)
        return tuple(self._within(state, k, own))

    def unreduced_edges(self, state: Marking) -> Iterator["Edge"]:
        """Every move of the product net, for the paper's search."""
        game, (marking, _, left) = self._space.game, self._unpack(state)
        units = {self.activities[k].name: self._units[k] for k in self._present(left)}
        yield self._way_out(state)
        for step in game.steps:
            if not game.lacking(marking, step):
                target = game.fire(marking, step)
                yield step.cost, 0, _pack(target, 0, left), step.moves
                if step.label in units:
                    yield 0, 1, _pack(target, 0, left - units[step.label]), step.sync_moves

    def remaining(self, state: Marking) -> list["Activity"]:
        left, found = self._unpack(state)[2], list["Activity"]()
        for activity, base in zip(self.activities, self._bases, strict=True):
            left, count = divmod(left, base)
            found += [activity] * count
        return found

    def with_one_more(self, left: int) -> Iterator[tuple["Activity", int]]:
        """Each activity that has an event beyond those that are left, and `left` with that one."""
        for activity, unit, base in zip(self.activities, self._units, self._bases, strict=True):
            if left // unit % base < base - 1:
                yield activity, left + unit

    def log_moves(self, state: Marking) -> Moves:
        return self._way_out(state)[3]

    def _way_out(self, state: Marking) -> "Edge":
        """A log move for each event that is left."""
        events = self.remaining(state)
        moves = tuple([event.log_moves[0] for event in events])
        return sum([event.cost for event in events]), len(events), plain(state), moves

    def _jumps(self, marking: Marking, activity: "Activity") -> tuple["Edge", ...]:
        return activity.jumps.get(marking) or self._space.jumps(marking, activity)

    def _within(self, state: Marking, k: int, edges: tuple["Edge", ...]) -> Iterator["Edge"]:
        """The edges of activity k, less its log move, as edges of the tie."""
        marking, _, left = self._unpack(state)
        for cost, consumed, target, moves in edges:
            if not consumed:
                is_reminder = not moves and target == marking
                yield cost, 0, state if is_reminder else _pack(target, 2 * k + 2, left), moves
            elif moves is not self.activities[k].log_moves:
                yield cost, 1, _pack(target, 0, left - self._units[k]), moves

    def _present(self, left: int) -> list[int]:
        return [k for k, unit in enumerate(self._units) if left // unit % self._bases[k]]

    def _unpack(self, state: Marking) -> tuple[Marking, int, int]:
        if state >= 0:
            return state, 0, self.subsets - 1
        return plain(state), ~state >> _LEFT_BITS & (1 << _AIM_BITS) - 1, ~state % (1 << _LEFT_BITS)


def _pack(marking: Marking, aim: int, left: int) -> Marking:
    return ~((marking << _AIM_BITS | aim) << _LEFT_BITS | left) if left else marking

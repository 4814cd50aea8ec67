"""Skeletons as one ordinary Petri net.

Places are grouped in *lanes*, each with an *idle* place that holds the tokens which the lane has
room for. A lane is empty when its idle place is full, which an ordinary arc can test.

A scope with concurrent tokens is aborted in three moves: *running* becomes *stopping*, silent steps
drain its places, and the exit is taken once all lanes are empty. Other steps may go on meanwhile.
That allows nothing new, since the abort could as well have begun after them.
"""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

from .bounding import Bounds, bound
from .graph import Remarks
from .skeleton import ElementTransition, Names, Skeleton, Tokens

MAX_GUARDED_LANES = 5
"""Up to this width an abort also stops the tasks, which spares the search some states. In a wider
scope that would make it try every order of the tasks, since each then competes with the abort."""

BOOKKEEPING = re.compile(r":(idle|active|none to undo)(#[0-9]+)*$")
"""Matches the places whose tokens stand for none in the diagram."""


class Lowered(NamedTuple):
    """A scope that begins with the `entry` tokens, and leaves one token behind when it ends."""

    entry: Tokens
    steps: list[ElementTransition]


class Cancel(NamedTuple):
    """From outside a scope can be cancelled to `exit`, while the places in `guard` are marked."""

    exit: str
    guard: tuple[str, ...]


class _Lane(NamedTuple):
    idle: str
    places: frozenset[str]
    capacity: int


def lower(
    skeleton: Skeleton, names: Names, remarks: Remarks, cancel: Cancel | None = None
) -> Lowered:
    return _Lowering(skeleton, names, remarks, cancel).run()


class _Lowering:
    def __init__(
        self, skeleton: Skeleton, names: Names, remarks: Remarks, cancel: Cancel | None
    ) -> None:
        self.net = skeleton
        self.names = names
        self.remarks = remarks
        self.cancel = cancel
        self.bounds: Bounds = bound(skeleton, names, remarks)
        self.entry = Counter([skeleton.start])
        self.child_cancels: dict[str, Cancel] = {}

    def run(self) -> Lowered:
        net, concurrency = self.net, self.bounds.concurrency
        # Variants of an inclusive join may be needless. Other dead steps are the model's own fault.
        net.steps = [step for step in net.steps if not step.empty or concurrency.can_fire(step)]
        for step in net.steps:
            if step.empty:
                step.empty &= concurrency.beside(step)
        places = [place for place in net.places() if place != net.end]
        supervised = (
            not concurrency.is_alone(net.end)
            or any(step.exit and concurrency.beside(step) for step in net.steps)
            or (self.cancel is not None and not all(map(concurrency.is_alone, places)))
        )
        lanes = self._lanes(places, everywhere=supervised)
        if supervised:
            self._supervise(places, lanes)
        else:
            self._end_directly(places, has_lanes=bool(lanes))
        for lane in lanes:
            self._account(lane)
        for step in net.steps:
            step.give.update(filter(None, [step.exit]))
        inner = [step for active in net.children for step in self._substitute(active)]
        own = [
            ElementTransition(
                s.element, s.label, s.take + s.outer_take, s.give + s.outer_give, emits=s.emits
            )
            for s in net.steps
            if not s.relays
        ]
        return Lowered(self.entry, own + inner)

    def _lanes(self, places: list[str], *, everywhere: bool) -> list[_Lane]:
        """Lanes such that each test for emptiness is about whole lanes."""
        concurrency, capacity, enforced = self.bounds
        tests = list(dict.fromkeys(step.empty for step in self.net.steps if step.empty))
        alike: dict[tuple[bool, ...], list[str]] = defaultdict(list)
        groups: list[list[str]] = []
        for place in places:
            tested = tuple(place in test for test in tests)
            if place in capacity and (enforced or everywhere or any(tested)):
                groups.append([place])
            elif everywhere or any(tested):
                alike[tested].append(place)
        groups += [lane for group in alike.values() for lane in concurrency.lanes(group)]
        return [
            _Lane(self.names(f"{lane[0]}:idle"), frozenset(lane), capacity.get(lane[0], 1))
            for lane in groups
        ]

    def _end_directly(self, places: list[str], *, has_lanes: bool) -> None:
        """Whichever token ends the scope is its only one."""
        net = self.net
        if has_lanes:
            for step in (step for step in net.steps if net.end in step.give):
                del step.give[net.end]
                step.exit = net.end
        if self.cancel:
            late = [net.end] if net.lingers and not self.cancel.guard else []
            for step in self._drains(places + late, self.cancel.guard):
                step.exit = self.cancel.exit

    def _supervise(self, places: list[str], lanes: list[_Lane]) -> None:
        net = self.net
        running, stopping = (self.names(f"{net.id}:{state}") for state in ("active", "stopping"))
        self.entry[running] = 1
        aborts: dict[tuple[str, str, tuple[str, ...]], list[ElementTransition]] = defaultdict(list)
        can_abort = any(step.exit for step in net.steps)
        working = {place for s in net.steps if s.label for place in s.take - s.give}
        narrow = sum(not working.isdisjoint(lane.places) for lane in lanes) <= MAX_GUARDED_LANES
        for step in net.steps:
            del step.give[net.end]
            if step.exit:
                aborts[step.element, step.exit, tuple(step.take.elements())].append(step)
            elif (step.empty and (can_abort or self.cancel)) or (
                step.label and can_abort and narrow
            ):
                # Draining must not pass for the emptiness that a step waits for.
                step.outer_take[running] = step.outer_give[running] = 1
        if self.cancel:
            last = net.add("", [], [])
            last.exit = self.cancel.exit
            aborts["", last.exit, ()].append(last)
        for (element, _, take), endings in aborts.items():
            reason = self.names(f"{net.id}:stopped by {element or 'its parent'}")
            guard = self.cancel.guard if self.cancel and not take else ()
            first = net.add(element, take, [])
            first.outer_take.update([running, *guard])
            first.outer_give.update([stopping, reason, *guard])
            for step in endings:
                step.take = Counter([stopping, reason])
        if aborts:
            self._drains(self._resting(places), (stopping,))
        net.add("", [running], []).exit = net.end

    def _resting(self, places: list[str]) -> list[str]:
        """The places that need a drain. From the others a token can move on unseen to one."""
        moves = [s for s in self.net.steps if s.only_moves_tokens and s.take.total() == 1]
        resting = set(places).difference(*(step.take for step in moves))
        served = set(resting)
        while more := {p for s in moves if s.give.keys() <= served for p in s.take} - served:
            served |= more
        return [place for place in places if place in resting or place not in served]

    def _drains(self, places: list[str], guard: tuple[str, ...]) -> list[ElementTransition]:
        steps: list[ElementTransition] = []
        for place in places:
            child = self.net.children.get(place)
            if child and child.cancelled:
                continue  # It can leave by its boundary event, and is drained after that.
            steps.append(self.net.add("", [place], []))
            if child:
                self.child_cancels[place] = Cancel(self.names(f"{child.id}:cancelled"), guard)
                steps[-1].outer_take[self.child_cancels[place].exit] = 1
            else:
                steps[-1].outer_take.update(guard)
                steps[-1].outer_give.update(guard)
        return steps

    def _account(self, lane: _Lane) -> None:
        self.entry += Counter({lane.idle: lane.capacity - (self.net.start in lane.places)})
        for step in self.net.steps:
            taken = sum(n for place, n in step.take.items() if place in lane.places)
            given = sum(n for place, n in step.give.items() if place in lane.places)
            if step.exit:
                # A scope that is cancelled at its end has already given up its idle places.
                step.outer_take[lane.idle] = (
                    0 if self.net.end in step.take else lane.capacity - taken
                )
            elif taken or given or not lane.places.isdisjoint(step.empty):
                tested = not lane.places.isdisjoint(step.empty)
                needed = lane.capacity - taken if tested else max(given - taken, 0)
                step.outer_take[lane.idle] = needed
                step.outer_give[lane.idle] = needed + taken - given

    def _substitute(self, active: str) -> list[ElementTransition]:
        """Put a subprocess's own net in the place that stood for it."""
        child, steps = self.net.children[active], self.net.steps
        cancel = Cancel(child.cancelled, ()) if child.cancelled else self.child_cancels.get(active)
        entry, inner = lower(child, self.names, self.remarks, cancel)
        is_read = any(s.take[active] and s.give[active] and not s.relays for s in steps)
        for step in steps:
            for _ in range(step.give[active] - step.take[active]):
                step.outer_give += entry
            if not is_read or step.relays:
                del step.take[active], step.give[active]
            for emitter in (s for s in inner if step.relays == (active, s.emits)):
                emitter.take += step.take + step.outer_take
                emitter.give += step.give + step.outer_give
                emitter.emits = None
        return inner

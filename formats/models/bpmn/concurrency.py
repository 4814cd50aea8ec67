"""Which places of a scope can hold tokens at the same time, and how many."""

from collections import Counter
from collections.abc import Iterable

from ....alignment.game import bits
from .skeleton import ElementTransition, Skeleton

_MAX_MARKINGS = 5_000
_MAX_TOKENS = 12


class Concurrency:
    """Kovalyov and Esparza's relation. It needs no markings, and errs only by holding too much."""

    def __init__(self, skeleton: Skeleton) -> None:
        self._places = skeleton.places()
        self._bit = {place: 1 << n for n, place in enumerate(self._places)}
        self._with = dict.fromkeys(self._places, 0)
        self._reached = self._bit[skeleton.start]
        before = (0, self._with)
        while before != (self._reached, self._with):
            before = (self._reached, self._with.copy())
            for step in filter(self.can_fire, skeleton.steps):
                self._fire(step)

    def _mask(self, places: Iterable[str]) -> int:
        return sum(self._bit.get(place, 0) for place in places)

    def _beside(self, step: ElementTransition) -> int:
        found = -1
        for place in step.take:
            found &= self._with[place]
        return found

    def _fire(self, step: ElementTransition) -> None:
        given = self._mask(step.give)
        self._reached |= given
        others = self._beside(step) & ~self._mask(step.empty) if given else 0
        for place, count in step.give.items():
            bit = self._bit[place]
            fresh = (others | (given if count > 1 else given ^ bit)) & ~self._with[place]
            self._with[place] |= fresh
            for n in bits(fresh):
                self._with[self._places[n]] |= bit

    def can_fire(self, step: ElementTransition) -> bool:
        taken = self._mask(step.take)
        return not taken & ~self._reached and not any(
            taken & ~self._bit[place] & ~self._with[place] for place in step.take
        )

    def beside(self, step: ElementTransition) -> set[str]:
        """The places that may hold further tokens when the step fires."""
        return {self._places[n] for n in bits(self._beside(step))}

    def is_reached(self, place: str) -> bool:
        return bool(self._reached & self._bit[place])

    def is_alone(self, place: str) -> bool:
        return not self._with[place]

    def unsafe(self) -> list[str]:
        """The places that may hold several tokens."""
        return [place for place, bit in self._bit.items() if self._with[place] & bit]

    def lanes(self, places: Iterable[str]) -> list[list[str]]:
        """Safe places in groups, each of which holds at most one token in all."""
        lanes: list[list[str]] = []
        masks: list[int] = []
        for place in places:
            free = (n for n, mask in enumerate(masks) if not mask & self._with[place])
            if (n := next(free, len(lanes))) == len(lanes):
                lanes.append([])
                masks.append(0)
            lanes[n].append(place)
            masks[n] |= self._bit[place]
        return lanes


def token_bounds(skeleton: Skeleton) -> Counter[str] | None:
    """The most tokens that each place can hold, or None if that is too many to tell."""
    by_place: dict[str, list[ElementTransition]] = {}
    for step in skeleton.steps:
        by_place.setdefault(next(iter(step.take)), []).append(step)
    bounds = Counter([skeleton.start])
    todo, seen = [bounds.copy()], set[frozenset[tuple[str, int]]]()
    while todo:
        marking = todo.pop()
        for step in (step for place in marking for step in by_place.get(place, ())):
            if step.take <= marking and step.empty.isdisjoint(marking):
                after = marking - step.take + step.give
                del after[skeleton.end]
                if (key := frozenset(after.items())) not in seen:
                    seen.add(key)
                    todo.append(after)
                    bounds |= after
                    if len(seen) > _MAX_MARKINGS or max(after.values(), default=0) > _MAX_TOKENS:
                        return None
    return bounds

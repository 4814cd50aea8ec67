"""Keeping a scope bounded where its paths can be started any number of times."""

from collections import Counter
from typing import NamedTuple

from .concurrency import Concurrency, token_bounds
from .graph import Remarks, some
from .settling import make_endless
from .skeleton import Names, Skeleton, Tokens

MAX_COUNTED_PLACES = 8
"""Each multiplies the markings by four."""


class Bounds(NamedTuple):
    concurrency: Concurrency
    capacity: dict[str, int]
    """For each place that can hold several tokens."""
    enforced: bool = False
    """Whether the net itself would exceed those."""


def bound(skeleton: Skeleton, names: Names, remarks: Remarks) -> Bounds:
    """Where tokens can pile up, count them as none, one, or several."""
    concurrency = Concurrency(skeleton)
    crowded = _crowded(skeleton, concurrency)
    if not crowded:
        return Bounds(concurrency, {})
    if most := token_bounds(skeleton):
        for place in crowded:
            if most[place] > 1 and place in skeleton.children:
                name = skeleton.children[place].id
                remarks.approximate(f"overlapping runs of {name!r} are not told apart")
        return Bounds(concurrency, {place: most[place] or 1 for place in crowded})

    if _stop_counting(skeleton, crowded, remarks):
        return bound(skeleton, names, remarks)

    loose = [place for place in crowded if place in skeleton.children]
    for place in loose:
        _loosen(skeleton, place, remarks)
    tasks = {repr(s.label): 0 for s in skeleton.steps if s.label and s.take.keys() & crowded}
    what = f"{some(list(tasks)) or 'a path'} in {skeleton.id!r} can be started any number of times"
    if len(crowded) > MAX_COUNTED_PLACES:
        remarks.approximate(f"{what}, and may come in any order")
        _merge(skeleton, set(crowded), names(f"{skeleton.id}:any order"))
        crowded = _crowded(skeleton, Concurrency(skeleton))
        for place in [place for place in crowded if place in skeleton.children]:
            _loosen(skeleton, place, remarks)
    elif tasks:
        remarks.approximate(f"{what}; runs that overlap are counted only up to two")
    concurrency, capacity = Concurrency(skeleton), dict[str, int]()
    for place in crowded:
        capacity[place] = 2 + max(step.give[place] for step in skeleton.steps)
        # Two tokens stand for two or more.
        skeleton.add("", [place] * 2, [place] * 3)
        skeleton.add("", [place] * 3, [place] * 2)
    return Bounds(concurrency, capacity, enforced=True)


def _crowded(skeleton: Skeleton, concurrency: Concurrency) -> list[str]:
    return [place for place in concurrency.unsafe() if place != skeleton.end]


def _stop_counting(skeleton: Skeleton, crowded: list[str], remarks: Remarks) -> bool:
    """Make places endless where unseen steps can bring or remove any number of tokens anyway."""
    steps = skeleton.steps
    candidates = set(crowded) - skeleton.children.keys() - skeleton.endless
    changed: set[str] = set()
    for source in sorted(skeleton.endless):
        if fed := _fed_by(skeleton, source, candidates):
            changed |= fed | {source}
            for step in steps:
                drops = step.take.keys() == {source} and not step.give
                step.take, step.give = (_renamed(t, fed, source) for t in (step.take, step.give))
                if source in step.take and not step.exit and not drops:
                    step.take[source] = step.give[source] = 1
                if source in step.take or not (source in step.give or fed <= step.empty):
                    step.empty -= {source}
    if not changed:
        free = {skeleton.end}
        while more := {
            place
            for step in steps
            if (step.exit or step.give.keys() <= free) and not step.label and not step.outer_take
            for place in step.take.keys() & candidates - free
            if len(step.take) == 1
        }:
            free |= more
        changed = free - {skeleton.end}
        for place in sorted(changed):
            make_endless(skeleton, place)
    if labels := {repr(s.label): 0 for s in steps if s.label and s.take.keys() & changed}:
        remarks.approximate(f"how often {some(list(labels))} can occur is not counted")
    return bool(changed)


def _fed_by(skeleton: Skeleton, source: str, candidates: set[str]) -> set[str]:
    """The places that get tokens only from an endless place, and can get them unseen."""
    while True:
        found = {source}
        while more := {
            place
            for step in skeleton.steps
            if step.only_moves_tokens and step.take.keys() <= found
            for place in step.give.keys() & candidates - found
            if step.give.keys() - step.take.keys() == {place}
        }:
            found |= more
        foreign = {p for s in skeleton.steps if found.isdisjoint(s.take) for p in s.give}
        if not foreign & found - {source}:
            return found - {source}
        candidates = candidates - foreign


def _renamed(tokens: Tokens, places: set[str], name: str) -> Tokens:
    return Counter(name if place in places else place for place in tokens.elements())


def _loosen(skeleton: Skeleton, active: str, remarks: Remarks) -> None:
    """Replace a subprocess by its tasks in any order, and let it end in any way at any time."""
    child = skeleton.children.pop(active)
    remarks.approximate(
        f"{child.id!r} can run any number of times at once, so its tasks may come in any order"
    )
    for step in skeleton.steps:
        if step.take[active] > step.give[active]:
            step.outer_take.clear()
        if step.relays and step.relays[0] == active:
            step.relays = None
    for element, label, emits in dict.fromkeys(
        (step.element, step.label, step.emits) for step in child.all_steps()
    ):
        if label:
            skeleton.add(element, [active], [active], label)
        if emits:
            skeleton.add(element, [active], [active]).emits = emits


def _merge(skeleton: Skeleton, places: set[str], merged: str) -> None:
    for step in skeleton.steps:
        step.take, step.give = (_renamed(t, places, merged) for t in (step.take, step.give))
        step.empty -= places
        if merged in step.take:
            step.take[merged] = 1
    make_endless(skeleton, merged)
    # The last token may have been one of those merged.
    skeleton.steps[-1].give[skeleton.end] = 1

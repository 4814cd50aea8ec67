"""Keeping a scope bounded where its paths can be started any number of times."""

from collections import Counter
from typing import NamedTuple

from .concurrency import Concurrency, token_bounds
from .graph import Remarks, some
from .settling import make_endless, use_endlessly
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
    sources = (step for step in skeleton.steps if step.take.keys() <= skeleton.endless)
    piles_up = any(step.give.keys() & crowded for step in sources)
    if not piles_up and (most := token_bounds(skeleton)):
        for place in crowded:
            if most[place] > 1 and place in skeleton.children:
                name = skeleton.children[place].id
                remarks.approximate(f"overlapping runs of {name!r} are not told apart")
        return Bounds(concurrency, {place: most[place] or 1 for place in crowded})

    if _loosen_all(skeleton, crowded, remarks) or _stop_counting(skeleton, crowded, names, remarks):
        return bound(skeleton, names, remarks)

    if _weight(skeleton, set(crowded)) + len(skeleton.endless) // 2 > MAX_COUNTED_PLACES:
        region = max(_regions(skeleton, crowded), key=len)
        remarks.approximate(f"{_overlapping(skeleton, region)}, and may come in any order")
        _merge(skeleton, region, names(f"{skeleton.id}:any order"))
        return bound(skeleton, names, remarks)

    remarks.approximate(f"{_overlapping(skeleton, set(crowded))}; two or more count the same")
    capacity: dict[str, int] = {}
    for place in crowded:
        capacity[place] = 2 + max(step.give[place] for step in skeleton.steps)
        # Two tokens stand for two or more.
        skeleton.add("", [place] * 2, [place] * 3)
        skeleton.add("", [place] * 3, [place] * 2)
    return Bounds(concurrency, capacity, enforced=True)


def _crowded(skeleton: Skeleton, concurrency: Concurrency) -> list[str]:
    return [place for place in concurrency.unsafe() if place != skeleton.end]


def _weight(skeleton: Skeleton, places: set[str]) -> int:
    """Parallel branches count double: their tokens pile up without any event in the log."""
    sides = (tokens.keys() & places for s in skeleton.steps for tokens in (s.take, s.give))
    return len(places) + len({place for side in sides if len(side) > 1 for place in side})


def _regions(skeleton: Skeleton, places: list[str]) -> list[set[str]]:
    """The places in groups that steps connect."""
    regions = {place: {place} for place in places}
    for step in skeleton.steps:
        joined = set[str]().union(*(regions.get(p, ()) for p in (*step.take, *step.give)))
        regions.update(dict.fromkeys(joined, joined))
    return list({min(region): region for region in regions.values()}.values())


def _overlapping(skeleton: Skeleton, places: set[str]) -> str:
    what = _labels(skeleton, places) or "a path"
    return f"any number of runs of {what} in {skeleton.id!r} can overlap"


def _labels(skeleton: Skeleton, places: set[str]) -> str:
    steps = (step for step in skeleton.steps if step.label and step.take.keys() & places)
    return some(list(dict.fromkeys(repr(step.label) for step in steps)))


def _stop_counting(skeleton: Skeleton, crowded: list[str], names: Names, remarks: Remarks) -> bool:
    """Make places endless where unseen steps can bring or remove any number of tokens anyway."""
    candidates = set(crowded) - skeleton.endless
    changed: list[str] = []
    for source in sorted(skeleton.endless):
        if fed := _fed_by(skeleton, source, candidates):
            _absorb(skeleton, fed, source)
            changed.append(source)
    if not changed:
        for region in _regions(skeleton, sorted(_free_to_end(skeleton, candidates))):
            changed.append(names(f"{min(region)}:any number"))
            _merge(skeleton, region, changed[-1])
    if labels := _labels(skeleton, set(changed)):
        remarks.approximate(f"how often {labels} can occur is not counted")
    return bool(changed)


def _free_to_end(skeleton: Skeleton, candidates: set[str]) -> set[str]:
    """The places from which a token can end without any event in the log."""
    unseen = [s for s in skeleton.steps if not s.label and not s.outer_take and len(s.take) == 1]
    free = {skeleton.end, *skeleton.endless}
    while more := {p for s in unseen if s.give.keys() <= free for p in s.take} & candidates - free:
        free |= more
    return free & candidates


def _absorb(skeleton: Skeleton, places: set[str], source: str) -> None:
    """Let an endless place stand for these too."""
    for step in skeleton.steps:
        drops = step.take.keys() == {source} and step.give.keys() <= {skeleton.end}
        step.take, step.give = (_renamed(t, places, source) for t in (step.take, step.give))
        if source in step.take or not places <= step.empty:
            step.empty -= {source}
        if not drops:
            use_endlessly(step, source)


def _fed_by(skeleton: Skeleton, source: str, candidates: set[str]) -> set[str]:
    """The places that get tokens only by way of an endless place, and can get them unseen."""
    around = {skeleton.start}
    size = 0
    while size < (size := len(around)):
        for step in skeleton.steps:
            if step.take.keys() <= around:
                around |= step.give.keys() - {source}
    found = {source}
    while more := {
        place
        for step in skeleton.steps
        if step.only_moves_tokens and step.take.keys() <= found
        for place in step.give.keys() & candidates - found - around
        if step.give.keys() - step.take.keys() == {place}
    }:
        found |= more
    # A place from which unseen steps only lead back to those is as good as one of them.
    others = (s for s in skeleton.steps if not (s.only_moves_tokens and s.give.keys() <= found))
    found |= (candidates - around).difference(*(step.take for step in others))
    return found - {source}


def _renamed(tokens: Tokens, places: set[str], name: str) -> Tokens:
    return Counter(name if place in places else place for place in tokens.elements())


def _loosen_all(skeleton: Skeleton, crowded: list[str], remarks: Remarks) -> bool:
    running = [place for place in crowded if place in skeleton.children]
    for active in running:
        _loosen(skeleton, active, remarks)
    return bool(running)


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
    """Replace the places by one endless place."""
    for step in skeleton.steps:
        step.take, step.give = (_renamed(t, places, merged) for t in (step.take, step.give))
        step.empty -= places
    make_endless(skeleton, merged)
    # The last token may have been one of those merged.
    skeleton.steps[-1].give[skeleton.end] = 1

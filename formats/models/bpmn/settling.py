"""The last touches to a skeleton, once all its nodes are translated."""

from collections import Counter

from ....alignment.analysis.fusion import Fusion
from ....alignment.net import PetriNet, Transition
from .concurrency import Concurrency
from .graph import Remarks
from .inclusive import expand_joins
from .skeleton import ElementTransition, Names, Skeleton, upstream


def settle(skeleton: Skeleton, names: Names, remarks: Remarks, *, interruptible: bool) -> None:
    if not interruptible:
        _open_traps(skeleton, remarks)
    _fuse(skeleton)
    expand_joins(skeleton, names, remarks)
    for place in sorted(skeleton.endless):
        make_endless(skeleton, place)
    concurrency = Concurrency(skeleton)
    for step in skeleton.steps:
        if step.exit == skeleton.end and not concurrency.beside(step):
            step.exit, step.give = None, Counter([skeleton.end])
    _spare_late_tasks(skeleton, concurrency)


def can_be_inlined(skeleton: Skeleton) -> bool:
    """Whether it is an ordinary net that is empty as soon as a token reaches its end."""
    if skeleton.children or skeleton.endless:
        return False
    if any(step.empty or step.exit == skeleton.end for step in skeleton.steps):
        return False
    concurrency = Concurrency(skeleton)
    return concurrency.is_alone(skeleton.end) and not concurrency.unsafe()


def make_endless(skeleton: Skeleton, place: str) -> None:
    """Let the place's token be used any number of times, and then dropped."""
    skeleton.endless.add(place)
    for step in skeleton.steps:
        use_endlessly(step, place)
    skeleton.add("", [place], [])


def use_endlessly(step: ElementTransition, place: str) -> None:
    if place in step.take:
        step.take[place] = 1
        if not step.exit:
            step.give[place] = 1
    elif place in step.give:  # A token that is there already is dropped first.
        step.give[place] = 1
        step.empty |= {place}


def _spare_late_tasks(skeleton: Skeleton, concurrency: Concurrency) -> None:
    """Compensation need not undo a task that can complete while it is under way."""
    for step in (step for step in skeleton.steps if step.outer_give):
        beside = concurrency.beside(step)
        for none in [place for place in step.outer_give if step.outer_take[place]]:
            counting = (s for s in skeleton.steps if s.outer_take[none] > s.outer_give[none])
            if any(not s.label and not beside.isdisjoint(s.take) for s in counting):
                del step.outer_take[none], step.outer_give[none]


def _open_traps(skeleton: Skeleton, remarks: Remarks) -> None:
    """Only the prefix of a complete run can be aligned, so every loop needs a way out."""
    free, size = {skeleton.end, *skeleton.endless}, 0
    while size < (size := len(free)):
        for step in reversed(skeleton.steps):
            if step.give.keys() <= free:
                free.update(step.take)
    for place in [place for place in skeleton.places() if place not in free]:
        before = (p for step in skeleton.steps if step.give[place] for p in step.take)
        if place in upstream(skeleton.steps, before) and place not in skeleton.children:
            skeleton.add("", [place], [skeleton.end])
            remarks.approximate(
                f"a loop in {skeleton.id!r} never ends, so a case may stop anywhere in it"
            )


def _fuse(skeleton: Skeleton) -> None:
    """Fewer places now mean fewer helper steps later."""
    steps = {f"{number:06}": step for number, step in enumerate(skeleton.steps)}
    transitions = [Transition(name, None, step.take, step.give) for name, step in steps.items()]
    kept = dict.fromkeys([skeleton.end, *skeleton.children, *skeleton.endless], 1)
    fusion = Fusion(PetriNet(skeleton.places(), transitions, {skeleton.start: 1}, [kept]))
    removable = {name for name, step in steps.items() if step.only_moves_tokens}
    # An inclusive join would keep waiting for a token whose choice of path has been put off.
    forward = not any(step.joins for step in skeleton.steps)
    while fusion.fuse_series(removable, forward=forward):
        pass
    for name, take in fusion.consumes.items():
        steps[name].take, steps[name].give = take, fusion.produces[name]
    skeleton.steps = [steps[name] for name in fusion.consumes]

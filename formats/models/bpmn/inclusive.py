"""Inclusive splits, and inclusive joins as steps that test for emptiness.

BPMN's rule: a join fires when a flow into it has a token, and every token that could still
reach an empty flow could also reach a full one.
"""

from collections import Counter
from itertools import combinations

from .graph import Node, Remarks
from .skeleton import ElementTransition, Names, Skeleton, upstream

_FEW_FLOWS = 3
_MAX_FLOWS_BY_SUBSETS = 7


def split(net: Skeleton, node: Node, places: list[str], names: Names) -> list[str]:
    """Choose among the flows out of a node, which lead to `places`. Returns the places to mark."""
    flows = list(zip(node.out, places, strict=True))
    always, maybe, default = (
        [place for flow, place in flows if flow.taken == taken]
        for taken in ("always", "maybe", "default")
    )
    if len(flows) < 2 or not (maybe or default):
        return places or [net.end]
    if len(maybe) <= 2:
        options = [list(chosen) for n in (1, 2) for chosen in combinations(maybe, n)]
    else:
        # One flow is taken for sure. Each later one is decided only when that matters.
        undecided = [names(f"{place}?") for place in maybe[1:]]
        for place, flow in zip(undecided, maybe[1:], strict=True):
            net.add(node.id, [place], [flow])
            net.add(node.id, [place], [])
        options = [[flow, *undecided[n:]] for n, flow in enumerate(maybe)]
    # Engines differ on whether a flow without a condition rules out the default one.
    options += [default] * bool(default) + [[]] * bool(always)
    choice = names(f"{node.id}:choice")
    for option in options:
        net.add(node.id, [choice], always + option)
    return [choice]


def expand_joins(skeleton: Skeleton, names: Names, remarks: Remarks) -> None:
    stages: dict[ElementTransition, list[str]] = {}
    for join in [step for step in skeleton.steps if step.joins]:
        stages[join] = [names(f"{join.element}:joining") for _ in range(len(join.take) - 1)]
    expanded: list[ElementTransition] = []
    for join in stages:
        assert join.joins
        others = [step for step in skeleton.steps if step is not join]
        before = {flow: upstream(others, [flow]) for flow in join.take}
        for places in before.values():
            # A token that is half way through another join is still on its way here.
            places.update(p for j, own in stages.items() if places & j.give.keys() for p in own)
            places.difference_update(stages[join])
        expanded += _expand(join, join.joins, before, stages[join], remarks)
    skeleton.steps = [step for step in skeleton.steps if not step.joins] + expanded


def _expand(
    join: ElementTransition,
    gateway: Node,
    before: dict[str, set[str]],
    stages: list[str],
    remarks: Remarks,
) -> list[ElementTransition]:
    flows = list(before)
    reaches = Counter(place for places in before.values() for place in places)
    shared = any(1 < count < len(flows) for count in reaches.values())
    if len(flows) <= (_MAX_FLOWS_BY_SUBSETS if shared else _FEW_FLOWS):
        return [
            _step(join, full, join.give, reaches.keys() - {p for f in full for p in before[f]})
            for size in range(1, len(flows) + 1)
            for full in combinations(flows, size)
        ]
    if shared:
        remarks.approximate(f"{gateway.title} may fire before all its branches have arrived")
    # One flow at a time, from the first that is full: its token is taken, or none can come.
    own = [{place for place in before[flow] if reaches[place] == 1} for flow in flows]
    after = [*(Counter([stage]) for stage in stages), join.give]
    steps: list[ElementTransition] = []
    for n, flow in enumerate(flows):
        steps.append(_step(join, (flow,), after[n], set(stages).union(*own[:n])))
        if n:
            steps.append(_step(join, (stages[n - 1], flow), after[n], set()))
            steps.append(_step(join, (stages[n - 1],), after[n], own[n]))
    return steps


def _step(
    join: ElementTransition, take: tuple[str, ...], give: Counter[str], empty: set[str]
) -> ElementTransition:
    return ElementTransition(join.element, None, Counter(take), give.copy(), frozenset(empty))

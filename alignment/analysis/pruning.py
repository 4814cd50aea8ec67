"""What a net's structure says about finishing: that it always can, or which transitions prevent it.

An alignment is part of a complete run, so a transition that is in no such run can be removed.
"""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from ..costs import Costs
from ..game import CompiledTransition, Marking, TokenGame
from ..net import PetriNet, Transition
from .fusion import Fusion

MAX_WORK = 50_000
"""The transitions that fusing may look at, and those tried in the markings of the fused net."""

_MAX_PROGRAMS = 3
_MAX_PIVOTS = 20_000


def prune(net: PetriNet) -> tuple[PetriNet, bool]:
    """The net without useless transitions, and whether all its markings are known to finish."""
    always, suspect = _explore(net)
    if always:
        return net, True
    pruned = _without(net, _stuck(net))
    for _ in range(_MAX_PROGRAMS if suspect else 0):
        if not (useless := _unbalanced(pruned)):
            break
        pruned = _without(pruned, useless)
        pruned = _without(pruned, _stuck(pruned))
    return pruned, pruned is not net and _explore(pruned)[0]


def _without(net: PetriNet, ids: set[str]) -> PetriNet:
    kept = (t for t in net.transitions if t.id not in ids)
    return PetriNet(net.places, kept, net.initial, net.finals) if ids else net


def _explore(net: PetriNet) -> tuple[bool, bool]:
    """Whether every reachable marking was shown to finish, and whether to try `_unbalanced`.

    That is worth trying if tokens seem to pile up, and some transition was not seen in a complete
    run.
    """
    fusion = Fusion(net)
    for _ in range(1 + MAX_WORK // (1 + len(net.transitions))):
        if not fusion.drop_twins() | fusion.fuse_series(fusion.consumes):
            break
    try:
        arcs = (
            Transition(t, None, take, fusion.produces[t]) for t, take in fusion.consumes.items()
        )
        game = TokenGame(PetriNet(net.places, arcs, net.initial, net.finals), Costs())
    except ValueError:  # Fused arcs are heavier than a net may have.
        return False, False
    inward: dict[Marking, list[Marking]] = {game.start: []}
    targets: dict[CompiledTransition, list[Marking]] = {step: [] for step in game.steps}
    markings, work = [game.start], 0
    for marking in markings:
        work += len(game.steps)
        for step in game.steps:
            if not game.lacking(marking, step):
                target = game.fire(marking, step)
                work += 10 + target.bit_length() // 256
                if target not in inward:
                    markings.append(target)
                inward.setdefault(target, []).append(marking)
                targets[step].append(target)
        if work > MAX_WORK:
            break
    todo = game.finals.copy()
    while todo:
        todo += inward.pop(todo.pop(), ())
    # What is left in `inward` was not seen to finish.
    if work <= MAX_WORK:
        return not inward, False
    unused = any(all(marking in inward for marking in after) for after in targets.values())
    return False, unused and not all(map(game.is_safe, markings))


def _stuck(net: PetriNet) -> set[str]:
    """The transitions that no token gets to, or that leave a token which can never go."""
    forward = [(t.id, t.consumes, t.produces) for t in net.transitions]
    backward = [(t.id, t.produces, t.consumes) for t in net.transitions]
    ends = {place for final in net.finals for place in final}
    return _unreached(forward, set(net.initial)) | _unreached(backward, ends)


def _unreached(
    arcs: list[tuple[str, Mapping[str, int], Mapping[str, int]]], places: set[str]
) -> set[str]:
    """The transitions that stay disabled even if firing took no tokens away."""
    missing = {name: len(take) for name, take, _ in arcs}
    users: dict[str, list[tuple[str, Mapping[str, int]]]] = defaultdict(list)
    todo = [*places]
    for name, take, give in arcs:
        todo += () if take else give
        for place in take:
            users[place].append((name, give))
    while todo:
        for name, give in users.pop(todo.pop(), ()):
            missing[name] -= 1
            todo += () if missing[name] else give
    return {name for name, count in missing.items() if count}


def _unbalanced(net: PetriNet) -> set[str]:
    """The transitions that the marking equation rules out; all, if it has no solution.

    A linear program looks for weights on places such that no transition lowers a marking's weight,
    and no final marking outweighs the initial one. Then no complete run raises the weight. The
    weights are checked in exact arithmetic, so the solver's rounding cannot remove too much.
    """
    import highspy

    index = {place: p for p, place in enumerate(net.places)}
    sides = [(t.consumes, t.produces) for t in net.transitions]
    sides += [(final, net.initial) for final in net.finals]
    changes = [
        {index[p]: give.get(p, 0) - take.get(p, 0) for p in sorted({*take, *give})}
        for take, give in sides
    ]
    solver, free = highspy.Highs(), highspy.kHighsInf
    options = {"output_flag": False, "solver": "simplex", "simplex_iteration_limit": _MAX_PIVOTS}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    for _ in index:
        solver.addVar(-free, free)
    for gain, change in enumerate(changes, len(index)):
        solver.addCol(-1, 0, 1, 0, [], [])
        solver.addRow(0, free, len(change) + 1, [*change, gain], [*change.values(), -1])
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return set()
    weights = [Fraction(y).limit_denominator(10_000) for y in solver.getSolution().col_value]
    gains = [sum(weights[p] * n for p, n in change.items()) for change in changes]
    if min(gains) < 0:
        return set()
    hopeless = all(gains[len(net.transitions) :])
    return {t.id for t, gain in zip(net.transitions, gains, strict=False) if gain or hopeless}

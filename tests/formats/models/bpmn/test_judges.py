"""Random models, judged by a real engine and by a plain token game."""

import random
from collections import Counter

import pytest

from alignstream.alignment import Monitor
from tests.formats.models.bpmn import token_game
from tests.formats.models.bpmn.drawing import RandomModel, load
from tests.formats.models.bpmn.engine import Engine, EngineFault


def seeds(quick, more):
    slow = pytest.param(range(quick, quick + more), marks=pytest.mark.slow, id="more")
    return pytest.mark.parametrize("seeds", [pytest.param(range(quick), id="quick"), slow])


def cost(monitor, trace):
    prefixes = [monitor.observe("case", activity) for activity in trace]
    alignment = monitor.close("case")
    assert alignment.exact and all(prefix.cost <= alignment.cost for prefix in prefixes)
    return alignment.cost


@seeds(12, 200)
def test_every_history_of_an_engine_costs_nothing(seeds):
    used, outcomes = Counter(), Counter()
    for seed in seeds:
        drawn, rng = RandomModel(seed, 2 + seed % 5, for_engine=True), random.Random(seed)
        engine, monitor = Engine(drawn.xml()), Monitor(load(drawn.xml()).net)
        for _ in range(4):
            try:
                history, completed = engine.history(rng)
            except EngineFault:
                outcomes["fault"] += 1
                continue
            # A branch that leaves a parallel block makes the engine wait at the join for ever.
            outcomes["completed" if completed else "stuck"] += 1
            if completed and history:
                assert cost(monitor, history) == 0, (seed, history)
                used += drawn.used
    assert outcomes["completed"] > 0.9 * outcomes.total()
    assert len(used) >= (10 if len(seeds) < 100 else 30), sorted(map(str, used))


@seeds(12, 100)
def test_a_token_game_accepts_exactly_the_traces_that_cost_nothing(seeds):
    exact = 0
    for seed in seeds:
        drawn, rng = RandomModel(seed, 1 + seed % 3), random.Random(seed)
        try:
            legal = token_game.words(drawn.top)
        except token_game.TooLarge:
            continue
        model = load(drawn.xml())
        monitor = Monitor(model.net)
        # The game knows nothing of a call's own row, whose label is the call's id.
        letters = sorted(label for label in model.net.labels if len(label) == 1)
        approximated = model.warnings or any(n.startswith("approximated") for n in model.notes)
        exact += not approximated
        for word in words_over(letters, legal, rng):
            if word in legal or not approximated:
                assert (cost(monitor, word) == 0) == (word in legal), (seed, word)
        if not approximated:
            assert accepted(model.net, letters) == legal, seed
    assert exact > len(seeds) / 3


def words_over(letters, legal, rng):
    """Some legal words, and some that are likely not."""
    words = rng.sample(sorted(legal), min(len(legal), 10))
    near = ["".join(rng.sample(word, len(word)))[rng.randrange(2) :] for word in words]
    others = ["".join(rng.choices(letters, k=rng.randint(1, 4))) for _ in letters * 3]
    return filter(None, words + near + others)


def accepted(net, letters):
    """The net's complete runs, as far as the game lists its own."""
    first = ("", frozenset(net.initial.items()))
    seen, todo, successors = {first}, [first], {}
    while todo:
        word, marking = todo.pop()
        if marking not in successors:
            tokens = Counter(dict(marking))
            successors[marking] = [
                (
                    t.label or "",
                    frozenset((tokens - Counter(t.consumes) + Counter(t.produces)).items()),
                )
                for t in net.transitions
                if t.label is None or t.label in letters
                if all(tokens[place] >= n for place, n in t.consumes.items())
            ]
        for label, after in successors[marking]:
            if len(word + label) <= token_game.LONGEST and (word + label, after) not in seen:
                seen.add((word + label, after))
                todo.append((word + label, after))
    return {word for word, marking in seen if dict(marking) in net.finals}

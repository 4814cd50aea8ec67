"""Nets with many dead ends, or with endless markings."""

import random
from unittest.mock import patch

import pytest

from alignstream.alignment import Costs, Monitor, completion
from alignstream.alignment.space import StateSpace
from alignstream.formats import read_model
from tests.support.needs import shared
from tests.support.plain import Plain, key
from tests.support.random_nets import for_seeds, net_of, random_problem
from tests.support.replay import replay


def exact_costs(monitor, net, trace):
    """The cost of each prefix and of the whole, each shown by a replay."""
    results, moves = [], []
    for n, activity in enumerate(trace, 1):
        results.append(monitor.observe("1", activity))
        moves[results[-1].kept :] = results[-1].moves
        assert replay(net, moves, trace[:n], Costs())[0] == results[-1].cost
    whole = monitor.close("1")
    paid, marking = replay(net, whole.moves, trace, Costs())
    assert paid == whole.cost
    assert marking in net.finals
    return [result.cost if result.exact else None for result in (*results, whole)]


@for_seeds(100)
def test_the_known_dead_ends_cannot_finish(seed):
    net, _, _ = random_problem(seed, 0)
    space, plain = StateSpace(net, Costs()), Plain(net, Costs())
    for marking in space.completions.dead_ends:
        tokens = {place: space.game.tokens(marking, p) for p, place in enumerate(net.places)}
        assert key(tokens) not in plain.can_finish


def test_the_markings_of_an_unbounded_net_are_not_listed_past_the_usual_work():
    net = net_of(("a", "i", "ix"), ("b", "x", ""), ("c", "i", "o"))
    with patch.object(completion, "MAX_WORK", 5000):
        space = StateSpace(net, Costs())
    assert space.completions.endless
    assert space._reduction.work < 20_000


@pytest.mark.slow
def test_a_bounded_net_with_many_arcs_is_exact():
    net = read_model(shared("formats", "unsound-bounded.pnml"))
    monitor, plain, rng = Monitor(net), Plain(net, Costs(), 5000), random.Random(0)
    for _ in range(3):
        trace, marking = [], plain.initial
        while plain.graph[marking] and len(trace) < 8:
            label, marking = rng.choice(plain.graph[marking])
            trace.append(label if rng.random() < 0.8 else rng.choice(sorted(net.labels)))
        wanted = [*plain.prefix_costs(trace), plain.complete_cost(trace)]
        assert exact_costs(monitor, net, trace) == wanted

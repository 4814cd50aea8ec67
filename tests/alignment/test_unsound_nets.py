"""Nets with many dead ends, or with endless markings."""

import random
from unittest.mock import patch

import pytest

from alignstream.alignment import Costs, Monitor, PetriNet, Transition, completion
from alignstream.alignment.space import StateSpace
from alignstream.formats import read_log, read_model
from tests.alignment.forcing import forced
from tests.support.needs import expected, shared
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
    assert space.completions.unbounded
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


def test_silent_choices_of_tokens_that_pile_up_do_not_use_up_the_budget():
    """Each `a` leaves a token that can go silently, or enable `b` in one of eight ways."""
    arcs = [("a", {"i": 1}, {"i": 1, "x": 1}), ("b", {"y": 1}, {}), (None, {"i": 1}, {"o": 1})]
    arcs += [(None, {"x": 1}, {})]
    for place in "pqrstuvw":
        arcs += [(None, {"x": 1}, {place: 1}), (None, {place: 1}, {"y": 1})]
        arcs += [(None, {place: 1}, {})]
    arcs += [("c", {"o": 1}, {"i": 1, "z": 1}), ("d", {"z": 1}, {})]
    steps = [Transition(f"t{n}", *arc) for n, arc in enumerate(arcs)]
    net = PetriNet("iopqrstuvwxyz", steps, {"i": 1}, [{"o": 1}])
    with patch.object(completion, "MAX_WORK", 20_000):
        costs = exact_costs(Monitor(net), net, "a" * 12 + "b" * 13)
    assert costs == [0] * 24 + [1, 1]


def sample_of(name, size):
    """Seeded cases of up to 40 events."""
    traces = {}
    events = read_log(shared(name, "log.xes.gz"))
    for event in sorted(events, key=lambda event: (event.timestamp or 0, event.offset)):
        traces.setdefault(event.case_id, []).append(event.activity)
    short = sorted(case for case, trace in traces.items() if len(trace) <= 40)
    return {case: traces[case] for case in random.Random(0).sample(short, size)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["receipt", "sepsis", "billing"])
def test_explanations_give_the_known_costs_of_public_logs(name):
    net, known = read_model(shared(name, "model.pnml")), expected(name)
    with forced("explanations"):
        monitor = Monitor(net)
    for case, trace in sample_of(name, 100).items():
        assert exact_costs(monitor, net, trace) == [*known[case][1], known[case][0]]


@pytest.mark.slow
def test_most_short_cases_on_a_split_miner_model_are_exact():
    net = read_model(shared("split-miner", "bpic19.bpmn.gz"))
    monitor = Monitor(net)
    found = [exact_costs(monitor, net, trace) for trace in sample_of("bpic19", 300).values()]
    assert sum(None not in costs for costs in found) >= 0.9 * len(found)

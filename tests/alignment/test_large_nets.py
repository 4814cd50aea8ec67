"""The parts that make large nets tractable, and the public logs that need them."""

import subprocess
import sys

import pytest

from alignstream.alignment import Costs, Monitor, PetriNet, Transition
from alignstream.alignment.analysis import pruning
from alignstream.alignment.analysis.state_machines import find_state_machines
from alignstream.alignment.bound import Components
from alignstream.alignment.space import StateSpace
from alignstream.formats import read_log, read_model
from tests.support.needs import shared
from tests.support.plain import Plain, key, reachability_graph
from tests.support.random_nets import for_seeds, net_of, random_problem
from tests.support.replay import replay


@for_seeds(200)
def test_pruning_keeps_every_complete_run_and_claims_only_what_holds(seed):
    net, _, _ = random_problem(seed, 0)
    pruned, always = pruning.prune(net)
    plain = Plain(pruned, Costs())
    assert not always or plain.graph.keys() <= plain.can_finish

    whole = Plain(net, Costs())
    by_id = [Transition(t.id, t.id, t.consumes, t.produces) for t in net.transitions]
    arcs = (arc for arcs in reachability_graph(by_id, net.initial).values() for arc in arcs)
    needed = {name for name, target in arcs if target in whole.can_finish}
    assert needed <= {t.id for t in pruned.transitions} - pruning._unbalanced(net)


@for_seeds(200)
def test_the_bound_is_at_most_the_cost_from_any_marking(seed):
    net, costs, [trace] = random_problem(seed, 1)
    space = StateSpace(net, costs)
    if costs.free_start or not (machines := find_state_machines(space.game)):
        return
    components, plain = Components(space.game, machines), Plain(net, costs)
    events = [space.activity(name) for name in trace]
    for complete, goals in ((False, plain.can_finish), (True, plain.finals)):
        bound = components.bound(events, complete=complete)
        for marking in sorted(plain.can_finish & plain.graph.keys())[:6]:
            packed = space.game.pack({net.places.index(p): n for p, n in marking})
            for i in (0, len(trace) // 2):
                assert bound(i, packed) <= plain._cost(trace[i:], goals, [key(dict(marking))])


def wide_net(branches):
    """Concurrent branches of three choices each."""
    steps = [
        Transition(f"{b}.{n}{way}", f"{b}.{n}{way}", {f"p{b}.{n}": 1}, {f"{b}.{n}{way}'": 1})
        for b in range(branches)
        for n in range(3)
        for way in "xy"
    ]
    steps += [
        Transition(f"{t.id}'", f"{t.id}'", t.produces, {f"p{t.id[:-2]}{int(t.id[-2]) + 1}": 1})
        for t in steps
    ]
    firsts, lasts = ({f"p{b}.{n}": 1 for b in range(branches)} for n in (0, 3))
    steps += [Transition("in", None, {"i": 1}, firsts), Transition("out", None, lasts, {"o": 1})]
    places = {p for t in steps for p in (*t.consumes, *t.produces)}
    return PetriNet(places, steps, {"i": 1}, [{"o": 1}])


def test_a_deviation_in_each_of_many_branches_stays_exact():
    monitor = Monitor(wide_net(20), max_states=20_000)
    for step in ("0x", "0x'", "1y'", "2x", "2x'"):
        for branch in range(20):
            monitor.observe("1", f"{branch}.{step}")
    whole = monitor.close("1")
    assert (whole.cost, whole.exact) == (20, True)


def test_a_transition_that_leaves_a_token_over_for_ever_is_no_obstacle():
    net = net_of((None, "i", "ixy"), (None, "xy", "x"), ("c", "x", "y"), ("a", "i", "o"))
    monitor = Monitor(net)
    assert [monitor.observe("1", activity)[::3] for activity in "ca"] == [(1, True), (1, True)]
    assert monitor.close("1").exact


def test_a_small_net_needs_no_solver_and_no_numpy():
    code = """
import sys
from alignstream.alignment import Monitor, PetriNet, Transition
arcs = [Transition("t", "a", {"i": 1}, {"o": 1}), Transition("u", "b", {"i": 1}, {"x": 1})]
monitor = Monitor(PetriNet("iox", arcs, {"i": 1}, [{"o": 1}]))
print([monitor.observe("1", a).cost for a in "ab" * 500][-1])
print(*{"numpy", "pulp", "highspy"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["999"]


def public_log(name):
    traces = {}
    events = read_log(shared(name, "log.xes.gz"))
    for event in sorted(events, key=lambda event: (event.timestamp or 0, event.offset)):
        traces.setdefault(event.case_id, []).append(event.activity)
    rows = (row.split("\t") for row in shared(name, "complete.tsv").read_text().splitlines()[1:])
    return read_model(shared(name, "model.pnml")), traces, {c: int(n) for c, n in rows if n}


def closed(monitor, net, trace, costs=None):
    for activity in trace:
        monitor.observe("1", activity)
    whole = monitor.close("1")
    assert replay(net, whole.moves, trace, costs)[1] in net.finals
    assert sum(move.kind in ("log", "model") for move in whole.moves) == whole.cost
    return whole


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prdm6", "prgm6", "bpic15-1", "bpic12-heuristics"])
def test_large_public_logs_are_exact(name):
    net, traces, known = public_log(name)
    monitor = Monitor(net)
    found = {case: closed(monitor, net, trace) for case, trace in traces.items()}
    assert all(whole.exact for whole in found.values())
    assert {case: found[case].cost for case in known} == known


@pytest.mark.slow
def test_a_free_start_and_a_spent_budget_on_a_large_net():
    net, traces, known = public_log("prgm6")
    free = Costs(free_start=True)
    late, starved = Monitor(net, free), Monitor(net, max_states=10)
    for case, trace in [*traces.items()][:5]:
        half = closed(late, net, trace[len(trace) // 2 :], free)
        assert half.exact
        assert half.cost <= known[case]
        guess = closed(starved, net, trace)
        assert not guess.exact
        assert known[case] <= guess.cost <= known[case] + 2

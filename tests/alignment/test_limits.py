"""Budgets, unbounded nets and bad arguments."""

import pytest

from alignstream.alignment import Costs, InputError, Monitor, PetriNet, Transition
from tests.support.plain import Plain
from tests.support.random_nets import for_seeds, net_of, random_problem
from tests.support.replay import replay

SIMPLE = net_of(("a", "i", "o"))


def align(net, trace, costs=None, **options):
    monitor, moves, prefixes = Monitor(net, costs, **options), [], []
    for n, activity in enumerate(trace):
        prefixes.append(monitor.observe("1", activity))
        moves[prefixes[-1].kept :] = prefixes[-1].moves
        assert replay(net, moves, trace[: n + 1], costs)[0] == prefixes[-1].cost
    whole = monitor.close("1")
    paid, marking = replay(net, whole.moves, trace, costs)
    assert paid == whole.cost
    assert marking in net.finals
    return [*prefixes, whole]


@pytest.mark.slow
@for_seeds(300)
def test_past_the_budget_alignments_are_valid_and_marked(seed):
    net, _, traces = random_problem(seed)
    plain = Plain(net, Costs())
    for trace in traces:
        optimal = [*plain.prefix_costs(trace), plain.complete_cost(trace)]
        found = align(net, trace, max_states=1 + seed % 12)
        for result, cost in zip(found, optimal, strict=True):
            assert result.cost == cost if result.exact else result.cost >= cost
        assert all(result.cost <= n for n, result in enumerate(found[:-1], 1))
        assert found[-1].cost <= len(trace) + plain.cheapest_run()


@pytest.mark.parametrize("heuristic", [None, "lp"])
def test_past_the_budget_a_fitting_event_still_costs_nothing(heuristic):
    net = net_of(("a", "i", "i"), ("b", "i", "o"))
    found = align(net, "aaaaaab", max_states=3, heuristic=heuristic)
    assert [result.cost for result in found] == [0] * 8
    assert found[0].exact
    assert not found[-1].exact


def test_one_case_past_the_budget_leaves_the_others_exact():
    monitor = Monitor(net_of(("a", "i", "i"), ("b", "i", "o")), max_states=20)
    assert not [monitor.observe("long", "a") for _ in range(50)][-1].exact
    assert monitor.observe("short", "b").exact


def test_an_unbounded_net_is_exact_where_its_tokens_come_from_events():
    net = net_of(("add", "i", "ix"), ("take", "x", ""), ("end", "i", "o"))
    found = align(net, ["add", "add", "take", "end", "take", "take"])
    assert [(r.cost, r.exact) for r in found] == [(cost, True) for cost in (0, 0, 0, 0, 0, 1, 1)]


def test_endless_free_moves_cannot_hang_the_search():
    net = net_of((None, "i", "ix"), (None, "x", ""), ("a", "i", "p"), ("b", "p", "o"))
    found = align(net, "bb", max_states=2000)
    assert all(result.cost >= least for result, least in zip(found, [1, 2, 2], strict=True))
    assert not any(result.exact for result in found)
    assert [(result.cost, result.exact) for result in align(net, "ab")] == [(0, True)] * 3


def test_a_net_that_cannot_finish_is_refused():
    with pytest.raises(InputError, match="final marking cannot be reached"):
        Monitor(net_of(("a", "i", "p"), ("b", "pq", "o")))
    with pytest.raises(InputError, match="final marking cannot be reached"):
        Monitor(net_of(("a", "i", "ixy"), ("b", "xy", ""), ("c", "ix", "o")))
    with pytest.raises(InputError, match=r"was not found.*may be reachable"):
        Monitor(net_of(("a", "i", "ixx"), ("b", "xx", ""), ("c", "ix", "o")))


def test_many_tokens_in_a_place():
    arcs = [Transition("t", "a", {"i": 300_000}, {"o": 1})]
    net = PetriNet("io", arcs, {"i": 900_000}, [{"o": 3}])
    assert [result.cost for result in align(net, "aaaa")] == [0, 0, 0, 1, 1]


def test_labels_are_compared_in_normal_form():
    monitor = Monitor(net_of(("Pru\u0308fen ", "i", "o")))
    assert monitor.observe("1", "Pr\u00fcfen").cost == 0
    assert Monitor(net_of(("Check stock", "i", "o"))).observe("1", "Check\u00a0stock").cost == 0
    assert monitor.observe("2", " Pru\u0308fen").moves == (("sync", "Pr\u00fcfen", "t0"),)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Monitor("order.pnml"), "read_model"),
        (lambda: Monitor(SIMPLE, {"log": 2}), "Costs"),
        (lambda: Monitor(SIMPLE, heuristic="LP"), "'LP'"),
        (lambda: Monitor(SIMPLE, refresh="soon"), "'soon'"),
        (lambda: Monitor(SIMPLE, max_states=0), "budget is 0"),
        (lambda: Monitor(SIMPLE).close("A7"), "'A7' is not open"),
        (lambda: Monitor(SIMPLE).observe("A7", float("nan")), "activity is nan"),
        (lambda: Costs(log=-1), "log move is -1"),
        (lambda: Costs(model_by_activity={"a": 0.5}), "'a' is 0.5"),
        (lambda: PetriNet("ii", [], {}, [{}]), "id 'i'"),
        (lambda: PetriNet("i", [], {"z": 1}, [{}]), "'z'"),
        (lambda: PetriNet("i", [], {}, []), "no final marking"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()

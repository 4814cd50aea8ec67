"""Every search against the plain one."""

from unittest.mock import patch

import pytest

from alignstream.alignment import Costs, Monitor, completion, space
from alignstream.alignment.search import DEFAULT_MAX_STATES, Search
from alignstream.formats import read_log, read_model
from tests.alignment.forcing import WAYS, forced
from tests.support.needs import expected, shared
from tests.support.plain import Plain, key
from tests.support.random_nets import for_seeds, net_of, random_problem
from tests.support.replay import replay


def waived(moves, costs):
    """What a free start does not charge. Its silent transitions look like any others."""
    return sum(costs.of_model_move(m.activity) for m in moves if m.kind == "silent" and m.activity)


def agrees_with_plain_search(seed, cases=4, **options):
    net, costs, traces = random_problem(seed, cases)
    plain, monitor = Plain(net, costs), Monitor(net, costs, **options)
    for trace in traces:
        moves = []
        for n, cost in enumerate(plain.prefix_costs(trace)):
            result = monitor.observe("case", trace[n])
            assert (result.cost, result.exact) == (cost, True)
            assert result.kept <= len(moves)
            moves[result.kept :] = result.moves
            paid, marking = replay(net, moves, trace[: n + 1], costs)
            assert key(marking) in plain.can_finish
            assert paid - waived(moves, costs) == cost or (costs.free_start and costs.silent)
        whole = monitor.close("case")
        assert (whole.cost, whole.exact) == (plain.complete_cost(trace), True)
        paid, marking = replay(net, whole.moves, trace, costs)
        assert marking in net.finals
        assert paid - waived(whole.moves, costs) == whole.cost or (
            costs.free_start and costs.silent
        )
        worst = sum(map(costs.of_log_move, trace)) + plain.cheapest_run()
        assert whole.fitness == (1 - whole.cost / worst if worst else 1)


@for_seeds(600)
def test_default_search(seed):
    agrees_with_plain_search(seed)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 2])
@for_seeds(300)
def test_single_steps_in_place_of_jumps(size, seed):
    with patch.object(space, "MAX_JUMP", size):
        agrees_with_plain_search(seed)


@pytest.mark.parametrize("way", WAYS)
@for_seeds(60)
def test_what_large_nets_use(way, seed):
    with forced(way):
        agrees_with_plain_search(seed)


@pytest.mark.slow
@for_seeds(1500)
def test_what_large_nets_use_on_many_more(seed):
    with forced([*WAYS][seed % len(WAYS)]):
        agrees_with_plain_search(seed)


@pytest.mark.slow
@pytest.mark.parametrize("heuristic", ["lp", "ilp"])
@pytest.mark.parametrize("refresh", ["lazy", "eager"])
@for_seeds(10)
def test_the_papers_searches(heuristic, refresh, seed):
    agrees_with_plain_search(seed, cases=1, heuristic=heuristic, refresh=refresh)


def results(state_space, traces):
    found = []
    for trace in traces:
        search = Search(state_space, DEFAULT_MAX_STATES)
        found.append([*(search.extend(state_space.activity(a)) for a in trace), search.finish()])
    return found


@pytest.mark.slow
@for_seeds(200)
def test_moves_do_not_depend_on_what_the_memos_hold(seed):
    net, costs, traces = random_problem(seed)
    usual = results(space.StateSpace(net, costs), traces)
    assert results(space.StateSpace(net, costs), traces[::-1])[::-1] == usual
    assert results(space.StateSpace(net, costs, memo_size=1), traces) == usual
    one_by_one = space.StateSpace(net, costs, memo_size=0)
    with patch.object(completion.Completions, "_settle_all", return_value=False):
        assert results(one_by_one, traces) == usual


def restored(old):
    new = Search(old.space, old.max_states)
    for name in ("trace", "position", "marking", "g", "p", "moves", "closed", "estimates"):
        getattr(new, name)[:] = getattr(old, name)
    new.goal, new.exact, new.cost_at_least = old.goal, old.exact, old.cost_at_least
    new.resume()
    return new


@for_seeds(200)
def test_a_restored_search_finds_the_same_states(seed):
    net, costs, traces = random_problem(seed, 2)
    budget = 25 if seed % 5 == 0 else DEFAULT_MAX_STATES
    with forced([*WAYS][seed % len(WAYS)]):
        warm, cold = space.StateSpace(net, costs), space.StateSpace(net, costs, memo_size=1)
        calm, stored = Search(warm, budget), Search(cold, budget)
        for name in traces[0] + traces[1]:
            assert stored.extend(cold.activity(name)) == calm.extend(warm.activity(name))
            assert (stored.closed, stored.marking) == (calm.closed, calm.marking)
            stored = restored(stored)
        assert stored.finish() == calm.finish()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m5", "a42", "permit-im"])
def test_hard_nets(name):
    """The other public logs are checked through the command line."""
    monitor, found = Monitor(read_model(shared(name, "model.pnml"))), {}
    events = read_log(shared(name, "log.xes.gz"))
    for event in sorted(events, key=lambda event: (event.timestamp or 0, event.offset)):
        result = monitor.observe(event.case_id, event.activity)
        assert result.exact
        found.setdefault(event.case_id, []).append(result.cost)
    assert found == {case: costs for case, (_, costs) in expected(name).items()}
    for case, (cost, _) in expected(name).items():
        whole = monitor.close(case)
        assert whole.exact
        assert cost in (None, whole.cost)


def test_a_prefix_avoids_a_dead_end():
    net = net_of(("a", "i", "x"), ("b", "i", "o"))
    assert Monitor(net).observe("1", "a").moves == (("log", "a", None),)


def test_a_free_start_covers_branches_that_matter_only_later():
    net = net_of(("a", "i", "pq"), ("b", "p", "r"), ("c", "q", "s"), ("d", "rs", "o"))
    monitor = Monitor(net, Costs(free_start=True))
    assert [monitor.observe("1", activity).cost for activity in "bd"] == [0, 0]
    assert [monitor.observe("2", activity).cost for activity in "ad"] == [0, 1]
    assert ("silent", "c", "t2") in monitor.close("1").moves

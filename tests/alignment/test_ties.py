"""Events with equal times in any order, against the plain search of every order."""

import random
from datetime import UTC, datetime, timedelta
from unittest.mock import patch
from zoneinfo import ZoneInfo

import pytest

from alignstream import Costs, InputError, Monitor
from alignstream.alignment import any_order, space
from alignstream.alignment.aligner import Aligner
from tests.alignment.forcing import WAYS, forced
from tests.alignment.test_exactness import waived
from tests.support.plain import Plain, key
from tests.support.random_nets import for_seeds, net_of, random_problem, random_ties
from tests.support.replay import replay

ABC = net_of(("a", "i", "p"), ("b", "p", "q"), ("c", "q", "o"))


def at(second):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=second)


def problem(seed, cases=3):
    net, costs, traces = random_problem(seed, cases)
    return net, costs, [random_ties(random.Random(seed), trace) for trace in traces]


def flat(ties):
    return [a for tie in ties for a in tie], [n > 0 for tie in ties for n in range(len(tie))]


def checked(net, costs, moves, ties, cost):
    """Assert that the moves take the ties in some order, at this cost; return their marking."""
    trace = [move.activity for move in moves if move.kind in ("sync", "log")]
    rest = iter(trace)
    assert [sorted(next(rest) for _ in tie) for tie in ties] == list(map(sorted, ties))
    assert next(rest, None) is None
    paid, marking = replay(net, moves, trace, costs)
    assert paid - waived(moves, costs) == cost or (costs.free_start and costs.silent)
    return marking


def agrees_with_every_order(seed, cases=3, heuristic=None, refresh="lazy"):
    net, costs, cases = problem(seed, cases)
    plain, aligner = Plain(net, costs), Aligner(net, costs, heuristic, refresh, 10**6, "any")
    for ties in cases:
        (names, tied), (prefixes, complete) = flat(ties), plain.best_order_costs(ties)
        search, moves, before, places = aligner.search(), [], 0, []
        steps = any_order.steps(search, names, tied)
        for n, (tie, optimum) in enumerate(zip(ties, prefixes, strict=True)):
            taken = []
            for _ in tie:
                place, cost, kept, tail, bound = next(steps)
                assert before <= cost <= optimum and bound is None and kept <= len(moves)
                moves[kept:], before = tail, cost
                places.append(place)
                taken.append(names[place])
                assert moves[-1].activity == names[place]
                assert key(checked(net, costs, moves, [*ties[:n], taken], cost)) in plain.can_finish
            assert before == optimum
        assert sorted(places) == list(range(len(names)))
        whole = search.finish()
        assert (whole.cost, whole.exact) == (complete, True)
        assert checked(net, costs, whole.moves, ties, complete) in net.finals
        for closes, best, listed in (
            (True, complete, plain.complete_cost(names)),
            (False, prefixes[-1], plain.prefix_costs(names)[-1]),
        ):
            fits = any_order.fits_reordered(aligner.space, names, tied, complete=closes)
            assert not listed or fits == (best == 0)


@for_seeds(300)
def test_default_search(seed):
    agrees_with_every_order(seed)


@pytest.mark.parametrize("way", WAYS)
@for_seeds(25)
def test_what_large_nets_use(way, seed):
    with forced(way):
        agrees_with_every_order(seed)


@pytest.mark.slow
@for_seeds(1800)
def test_many_more(seed):
    with (
        forced([*WAYS][seed % len(WAYS)]),
        patch.object(space, "MAX_JUMP", (128, 2, 0)[seed % 7 % 3]),
    ):
        agrees_with_every_order(seed + 1000)


@pytest.mark.slow
@pytest.mark.parametrize("refresh", ["lazy", "eager"])
@for_seeds(12)
def test_the_papers_search(refresh, seed):
    agrees_with_every_order(seed, 1, "lp", refresh)


def results(aligner, ties):
    search = aligner.search()
    return [step[1:] for step in any_order.steps(search, *flat(ties))], search.finish()


@for_seeds(100)
def test_neither_the_listed_order_nor_the_memos_affect_the_moves(seed):
    net, costs, cases = problem(seed)
    usual, forgetful = (Aligner(net, costs, None, "lazy", 10**6, "any") for _ in range(2))
    forgetful.space = space.StateSpace(net, costs, memo_size=1)
    for ties in cases:
        assert results(usual, ties) == results(forgetful, [tie[::-1] for tie in ties])


@for_seeds(200)
def test_past_a_limit_the_optimum_lies_within_the_bounds(seed):
    net, costs, cases = problem(seed)
    states, subsets = [(8, 4096), (10**6, 5), (15, 5)][seed % 3]
    with patch("alignstream.alignment.ties.MAX_SUBSETS", subsets):
        plain, monitor = Plain(net, costs), Aligner(net, costs, None, "lazy", states, "any")
        for ties in cases:
            search, moves, (prefixes, complete) = monitor.search(), [], plain.best_order_costs(ties)
            steps = any_order.steps(search, *flat(ties))
            for n, optimum in enumerate(prefixes):
                for _ in ties[n]:
                    _, cost, kept, tail, bound = next(steps)
                    moves[kept:] = tail
                assert (cost if bound is None else bound) <= optimum <= cost
                checked(net, costs, moves, ties[: n + 1], cost)
            whole = search.finish()
            assert (whole.cost if whole.exact else search.cost_at_least) <= complete <= whole.cost
            assert checked(net, costs, whole.moves, ties, whole.cost) in net.finals


@pytest.mark.parametrize("way", ["bound from mid-case", "lazy jumps"])
@for_seeds(80)
def test_a_monitor_revises_a_growing_tie_also_when_it_is_loaded(way, seed):
    net, costs, cases = problem(seed, 2)
    rng, subsets = random.Random(seed), 5 if seed % 4 == 0 else 4096
    with forced(way), patch("alignstream.alignment.ties.MAX_SUBSETS", subsets):
        monitor = Monitor(net, costs, ties="any")
        aligner = Aligner(net, costs, None, "lazy", 10**6, "any")
        for ties in cases:
            moves = []
            for n, tie in enumerate(ties):
                for size, activity in enumerate(tie, 1):
                    result = monitor.observe("case", activity, at(n))
                    moves[result.kept :] = result.moves
                    search = aligner.search()
                    *_, last = any_order.steps(search, *flat([*ties[:n], tie[:size]]))
                    assert (result.cost, result.exact) == (last[1], last[4] is None)
                    assert tuple(moves) == search.path(search.goal)
                    if rng.random() < 0.3:
                        monitor.load(monitor.save())
            assert monitor.close("case") == search.finish()


@pytest.mark.parametrize(("repeats", "cost", "exact"), [(2047, 0, True), (2048, 1, False)])
def test_a_tie_past_the_stated_size_keeps_its_order(repeats, cost, exact):
    net = net_of(("a", "i", "o"), ("b", "o", "o"))
    search = Aligner(net, Costs(), None, "lazy", 10**6, "any").search()
    steps = list(any_order.steps(search, *flat([["b", "a", *["b"] * (repeats - 1)], ["x"]])))
    assert (steps[-2][1], [step[0] for step in steps[:2]]) == (cost, [1, 0] if exact else [0, 1])
    assert [step[4] for step in steps] == ([None] * len(steps) if exact else [0] * 2049 + [1])
    assert search.finish().exact == exact and search.cost_at_least == 1


def test_a_monitor_ties_only_events_with_one_time():
    def cost(times, **options):
        monitor = Monitor(ABC, **options)
        return [monitor.observe("1", a, time) for a, time in zip("ba", times, strict=True)][-1].cost

    twice = [datetime(2026, 10, 25, 2, 30, fold=n, tzinfo=ZoneInfo("Europe/Rome")) for n in (0, 1)]
    assert cost([at(0), at(0)], ties="any") == 0
    assert cost([at(0), at(0)]) == 1
    assert [cost(t, ties="any") for t in ([None, None], [at(0), at(1)], twice)] == [1, 1, 1]
    with pytest.raises(InputError, match="Use 'listed' or 'any'"):
        Monitor(ABC, ties="all")


def test_a_saved_monitor_keeps_the_order_of_arrival_and_invents_no_ties():
    tied, listed = Monitor(ABC, ties="any"), Monitor(ABC)
    for activity in "ba":
        tied.observe("1", activity, at(0))
        listed.observe("1", activity, at(ord(activity)))
    assert tied.expected("1").activities == ("c",)
    saved = tied.save(), listed.save()
    listed.load(saved[0])
    tied.load(saved[1])
    assert listed.alignment("1").cost == tied.alignment("1").cost == 1

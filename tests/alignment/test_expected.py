"""Monitor.expected against brute force, and Monitor's view of its open cases."""

from datetime import UTC, datetime, timedelta

import pytest

from alignstream import Costs, InputError, Monitor, read_log, read_model
from tests.alignment.forcing import WAYS, forced
from tests.support.needs import shared
from tests.support.plain import Plain
from tests.support.random_nets import for_seeds, net_of, random_problem

ABC = net_of(("a", "i", "p"), ("b", "p", "q"), ("c", "q", "o"))


def check(found, plain, labels, trace):
    def cost(trace):
        return plain._cost(trace, plain.can_finish)

    assert found.exact and found.cost == cost(trace)
    assert list(found.activities) == [a for a in sorted(labels) if cost([*trace, a]) == found.cost]
    assert found.closing_cost == plain.complete_cost(trace)
    assert found.finished_cost == plain.complete_cost([*trace, *found.remaining])
    assert found.finished_cost <= found.closing_cost or plain.costs.silent
    assert found.finished_cost == found.cost or plain.costs.silent


@for_seeds(60)
def test_it_equals_brute_force_and_asking_changes_nothing(seed):
    agrees(seed)


@pytest.mark.slow
@for_seeds(300)
def test_with_what_large_nets_use(seed):
    with forced([*WAYS][seed % len(WAYS)]):
        agrees(seed)


def test_an_activity_of_no_complete_run_can_come_next_if_its_log_move_is_free():
    agrees(87745)


def agrees(seed):
    net, costs, traces = random_problem(seed, traces=2)
    asked, left_alone, plain = Monitor(net, costs), Monitor(net, costs), Plain(net, costs)
    for case, trace in enumerate(traces):
        moves = []
        for n, activity in enumerate(trace, 1):
            step = asked.observe(case, activity)
            assert step == left_alone.observe(case, activity)
            moves[step.kept :] = step.moves
            check(asked.expected(case), plain, net.labels, trace[:n])
            assert asked.alignment(case) == (step.cost, 0, tuple(moves), True)
        assert asked.close(case) == left_alone.close(case)


@pytest.mark.slow
@for_seeds(10)
def test_under_the_papers_heuristic(seed):
    net, costs, (trace,) = random_problem(seed, traces=1)
    monitor = Monitor(net, costs, heuristic="lp")
    for activity in trace[:4]:
        monitor.observe("1", activity)
    check(monitor.expected("1"), Plain(net, costs), net.labels, trace[:4])


@pytest.mark.slow
def test_on_every_variant_of_receipt():
    net, traces = read_model(shared("receipt", "model.pnml")), {}
    for event in read_log(shared("receipt", "log.xes.gz")):
        traces.setdefault(event.case_id, []).append(event.activity)
    monitor, plain = Monitor(net), Plain(net, Costs())

    def cost(trace):
        return [monitor.observe("other", a) for a in trace][-1].cost, monitor.close("other")

    for n, variant in enumerate(sorted({tuple(trace) for trace in traces.values()})):
        trace = variant[: len(variant) - n % 3] or variant
        for activity in trace:
            monitor.observe(n, activity)
        found = monitor.expected(n)
        free = [a for a in sorted(net.labels) if cost([*trace, a])[0] == found.cost]
        assert list(found.activities) == free
        if n % 40 == 0:  # The plain search takes a second for each.
            check(found, plain, net.labels, trace)


def test_every_optimal_explanation_counts():
    monitor = Monitor(ABC)
    monitor.observe("1", "b")  # Either b is unexpected, or a was skipped.
    assert monitor.expected("1") == (1, ("a", "c"), ("c",), 1, 2, True, None)


def test_open_cases_and_idle_time():
    monitor, start = Monitor(ABC), datetime(2026, 1, 1, tzinfo=UTC)
    monitor.observe("2", "a", start + timedelta(hours=5))
    monitor.observe("1", "a", start.replace(tzinfo=None))
    assert monitor.open_cases == ["2", "1"]
    assert monitor.expected("1").idle == timedelta(hours=5)
    assert monitor.expected("2", start + timedelta(days=1)).idle == timedelta(hours=19)
    assert monitor.expected("2", start).idle == timedelta(0)
    with pytest.raises(InputError, match="timestamp is 'today'"):
        monitor.observe("3", "a", "today")
    monitor.close("2")
    assert monitor.open_cases == ["1"]
    for ask in (monitor.expected, monitor.alignment):
        with pytest.raises(InputError, match="not open"):
            ask("2")


def test_a_search_out_of_budget_says_so():
    monitor = Monitor(ABC, max_states=2)
    for activity in "cbx":
        monitor.observe("1", activity)
    assert not monitor.expected("1").exact

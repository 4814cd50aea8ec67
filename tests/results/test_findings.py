"""Deviations in users' words."""

from collections import Counter

import pytest

from alignstream import Costs, Monitor, Move, align
from alignstream.results.case import Model, Standing
from alignstream.results.deviations import findings
from tests.support.needs import shared
from tests.support.random_nets import for_seeds, random_problem

KINDS = {"": "sync", "+": "log", "-": "model"}


def said(text, costs=None):
    moves = [Move(KINDS[word[:-1]], word[-1], None) for word in text.split()]
    events = sum(move.kind != "model" for move in moves)
    return [str(f) for f in findings(Standing(events, tuple(moves), Model("", None, costs)))]


@pytest.mark.parametrize(
    ("moves", "sentence"),
    [
        ("a -b c +b", "Event 3, 'b', came too late: the model expects it before event 2 (cost 2)."),
        ("+b a -b c", "Event 1, 'b', came too early: the model expects it after event 2 (cost 2)."),
        ("+b a -b", "Event 1, 'b', came too early: the model expects it at the end (cost 2)."),
        ("a b +a", "Event 3, 'a', was repeated: the case also has it as event 1."),
        ("+a +a a", "Events 1 to 2, 'a', were repeated: the case also has it as event 3."),
        ("a +b", "Event 2, 'b', was unexpected: the model does not allow it there."),
        ("a -b -b c", "'b' was skipped 2 times before event 2."),
    ],
)
def test_one_finding(moves, sentence):
    assert said(moves) == [sentence]


def test_each_event_pairs_with_the_nearest_free_skip():
    assert said("-b a -b c +b d") == [
        "'b' was skipped before event 1.",
        "Event 3, 'b', came too late: the model expects it before event 2 (cost 2).",
    ]
    assert [text.split(":")[0] for text in said("-b a +b +b")] == [
        "Event 2, 'b', came too late",
        "Event 3, 'b', was repeated",
    ]


def test_a_free_move_is_no_half_of_a_finding():
    assert said("-b a +b", Costs(log_by_activity={"b": 0})) == ["'b' was skipped before event 1."]


@pytest.mark.parametrize("seed", [6, 8, 83, 145])
def test_a_silent_step_that_a_free_start_covers_is_no_deviation(seed):
    accounts(seed)


@for_seeds(100)
def test_findings_account_for_the_cost_and_name_real_events(seed):
    accounts(seed)


def accounts(seed):
    net, costs, traces = random_problem(seed)
    monitor, model = Monitor(net, costs), Model("", net, costs)
    for trace in traces:
        for activity in trace:
            monitor.observe("1", activity)
        closed = monitor.close("1")
        found = list(findings(Standing(len(trace), closed.moves, model)))
        assert sum(finding.cost for finding in found) == closed.cost
        named = Counter()
        for f in (finding for finding in found if finding.has_event):
            assert trace[f.event - 1 : f.event - 1 + f.times] == [f.deviation.activity] * f.times
            named.update(range(f.event, f.event + f.times))
            if f.deviation.kind == "repeated":
                assert trace[f.other - 1] == f.deviation.activity and f.other != f.event
        assert set(named.values()) <= {1}


@pytest.mark.slow
def test_no_case_of_receipt_has_an_activity_both_skipped_and_unexpected():
    results = align(shared("receipt", "model.pnml"), shared("receipt", "log.xes.gz"))
    odd = results.moves.query("cost > 0").groupby(["case_id", "activity"]).kind.nunique()
    moved = set()
    for case in results._columns.as_results().cases():
        found = {finding.deviation for finding in findings(case.alignment)}
        assert not any(("unexpected", a) in found for kind, a in found if kind == "skipped")
        moved |= {(case.case_id, a) for kind, a in found if kind.startswith("too ")}
    assert moved == set(odd[odd == 2].index) and len(moved) > 300

"""The public logs through the real command, against costs that were computed by other means."""

import json
from collections import Counter
from functools import cache

import pytest

from alignstream.formats import read_log, read_model
from tests.support.cli import alignstream, read_jsonl
from tests.support.needs import expected, shared
from tests.support.replay import latest


def run(name, out, *flags, env=None):
    model, log = shared(name, "model.pnml"), shared(name, "log.xes.gz")
    done = alignstream("run", model, log, "--out", out, *flags, env=env)
    assert done.returncode == 0, done.stderr
    assert read_jsonl(out, "rejected") == []
    return read_jsonl(out, "alignments"), read_jsonl(out, "cases")


def player(net):
    """Replays only the moves that changed, since replaying every prefix whole is quadratic."""
    transitions = {t.id: t for t in net.transitions}

    @cache
    def fire(marking, name):
        tokens = Counter(dict(marking))
        tokens.subtract(transitions[name].consumes)
        assert min(tokens.values()) >= 0, f"{name} is not enabled"
        return frozenset((tokens + Counter(transitions[name].produces)).items())

    def play(states, moves, trace):
        """Add the (marking, events spelled, cost) after each move to `states`; give the last."""
        for move in moves:
            (marking, spelled, cost), (kind, activity, name) = states[-1], move.values()
            if kind in ("sync", "log"):
                assert activity == trace[spelled]
                spelled += 1
            if kind == "log":
                assert name is None
            else:
                assert transitions[name].label == activity
                assert (kind == "silent") == (activity is None)
                marking = fire(marking, name)
            states.append((marking, spelled, cost + (kind in ("log", "model"))))
        return states[-1]

    return play


SLOW = ("receipt", "sepsis", "billing", "bpic19", "m1", "m2")


@pytest.mark.parametrize(
    "name", ["ccc19", *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)]
)
def test_every_cost_is_the_expected_one_and_every_alignment_replays(name, tmp_path):
    alignments, cases = run(name, tmp_path)
    net, wanted = read_model(shared(name, "model.pnml")), expected(name)
    traces = {}
    for event in read_log(shared(name, "log.xes.gz")):
        traces.setdefault(event.case_id, []).append(event)
    assert all(r["revision"] == 0 and r["exact"] for r in alignments + cases)
    assert len(alignments) == sum(len(prefixes) for _, prefixes in wanted.values())
    assert sorted(case["case_id"] for case in cases) == sorted(wanted)
    by_case, play = latest(alignments), player(net)
    start = frozenset(net.initial.items()), 0, 0
    for case in cases:
        complete, prefixes = wanted[case["case_id"]]
        records = by_case[case["case_id"]]
        events = sorted(traces[case["case_id"]], key=lambda e: (e.timestamp, e.offset))
        trace = [event.activity for event in events]
        assert [record["activity"] for record in records] == trace
        states = [start]
        for position, record in enumerate(records, 1):
            assert record["kept"] < len(states)
            del states[record["kept"] + 1 :]
            assert play(states, record["moves"], trace)[1:] == (position, record["cost"])
        assert [record["cost"] for record in records] == prefixes
        marking, spelled, cost = play([start], case["moves"], trace)
        assert spelled == len(trace)
        assert (cost, case["cost"], case["prefix_cost"]) == (complete, complete, prefixes[-1])
        assert dict(marking) in net.finals


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m1", "m2"])
def test_costly_silent_moves_give_the_published_costs(name, tmp_path):
    _, cases = run(name, tmp_path, "--silent-cost", "1")
    rows = shared(name, "published.tsv").read_text().splitlines()[1:]
    published = {case: int(cost) for case, cost in (row.split("\t") for row in rows)}
    assert {case["case_id"]: case["prefix_cost"] for case in cases} == published


@pytest.mark.slow
def test_the_hash_seed_changes_no_record(tmp_path):
    def records(seed):
        alignments, cases = run("receipt", tmp_path / seed, env={"PYTHONHASHSEED": seed})
        return sorted(map(json.dumps, alignments + cases))

    first = records("1")
    assert len(first) == 8577 + 1434
    assert first == records("2")

"""Monitor.save and Monitor.load."""

import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from alignstream import Costs, InputError, Monitor
from alignstream.alignment.search import Search
from tests.support.random_nets import for_seeds, net_of, random_problem

ABC = net_of(("a", "i", "p"), ("b", "p", "q"), ("c", "q", "o"))
START = datetime(2026, 1, 1, tzinfo=UTC)


def busy():
    monitor = Monitor(ABC)
    for hours, (case, activity) in enumerate(["2a", "1b", "2x", "2x", "3a"]):
        monitor.observe(case, activity, START + timedelta(hours=hours))
    monitor.close("3")
    return monitor


@for_seeds(60)
def test_a_loaded_monitor_goes_on_as_the_saved_one_does(seed):
    net, costs, traces = random_problem(seed)
    rng = random.Random(seed)
    options = {"max_states": rng.choice([8, 1_000_000])}
    steady, moved = Monitor(net, costs, **options), Monitor(net, costs, **options)
    turns = [case for case, trace in enumerate(traces) for _ in trace]
    rng.shuffle(turns)
    for case in turns:
        activity = traces[case].pop(0)
        assert moved.observe(str(case), activity) == steady.observe(str(case), activity)
        if rng.random() < 0.3:
            saved, moved = moved.save(), Monitor(net, costs, **options)
            moved.load(saved)
    assert moved.open_cases == steady.open_cases
    for case in steady.open_cases:
        assert moved.close(case) == steady.close(case)


def test_loading_searches_nothing_and_keeps_the_times(monkeypatch):
    saved, monitor = busy().save(), Monitor(ABC)
    monitor.observe("forgotten", "a")
    with monkeypatch.context() as patch:
        patch.setattr(Search, "extend", None)
        monitor.load(saved)
    assert monitor.open_cases == ["2", "1"]
    assert monitor.expected("1").idle == timedelta(hours=3)
    monitor.load(Monitor(ABC).save())
    assert monitor.open_cases == []


def test_under_other_costs_cases_are_aligned_again():
    monitor = Monitor(ABC, Costs(log=5))
    monitor.load(busy().save())
    assert [monitor.alignment(case).cost for case in "21"] == [10, 1]


def test_the_stored_sample_still_loads():
    monitor = Monitor(ABC)
    monitor.load(Path(__file__).with_name("monitor-v1.bin").read_bytes())
    assert [monitor.expected(case) for case in "21"] == [busy().expected(case) for case in "21"]


def test_damaged_bytes_are_refused_and_change_nothing():
    monitor = busy()
    saved = monitor.save()
    flipped = [saved[:n] + bytes([saved[n] ^ 1]) + saved[n + 1 :] for n in range(len(saved))]
    for bad in [*flipped, *(saved[:n] for n in range(len(saved))), "state.bin", None]:
        with pytest.raises(InputError, match="saved monitor"):
            monitor.load(bad)
    assert monitor.save() == saved


@pytest.mark.parametrize(("case", "activity"), [(7, "a"), ("\ud800", "a"), ("1", "\ud800")])
def test_what_is_no_text_cannot_be_saved(case, activity):
    monitor = Monitor(ABC)
    monitor.observe(case, activity)
    with pytest.raises(InputError, match="cannot be saved"):
        monitor.save()

"""What is stored is all that is needed, in this process or another, now or in a later release."""

import copy
import json
import os
import pickle
import random
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import pytest
from apache_beam.utils.timestamp import Timestamp

from alignstream.alignment import Costs, InputError
from alignstream.alignment.search import Search
from alignstream.transforms.align.store import CaseCache
from tests.support.driver import CELLS, Driver, empty_state, event
from tests.support.needs import ROOT
from tests.support.plain import Plain
from tests.support.random_nets import for_seeds, net_of, random_problem
from tests.support.replay import check_prefixes, latest

NET = net_of(("a", "i", "pq"), ("b", "p", "r"), (None, "q", "s"), ("c", "q", "s"), ("d", "rs", "o"))
SAMPLE = Path(__file__).with_name("state-v1.json")


def arrivals(traces, rng=None):
    events = [event(str(c), a, n) for c, trace in enumerate(traces) for n, a in enumerate(trace)]
    return events if rng is None else rng.sample(events, len(events))


def run(driver, events, between=lambda *_: None):
    for arrival in events:
        between(driver, arrival)
        driver.send(arrival)
    between(driver, events[0])
    driver.advance()
    return driver.out


def empty_the_cache(driver, _):
    driver.fn._cache = CaseCache()


def fail_a_bundle(driver, arrival):
    """The worker lives on with what it did, while the runner rolls state and output back."""
    before = copy.deepcopy((driver.state, driver.out))
    driver.send([arrival._replace(activity="x", offset=99)] if arrival.offset % 2 else arrival)
    driver.state, driver.out = before


def lose_the_search(driver, arrival):
    empty_the_cache(driver, arrival)
    del driver.state[arrival.case_id]["search"][-1:]


@pytest.mark.parametrize("mishap", [empty_the_cache, fail_a_bundle, lose_the_search])
@for_seeds(100)
def test_a_mishap_between_events_changes_nothing(mishap, seed):
    net, costs, traces = random_problem(seed)
    events = arrivals(traces, random.Random(seed) if seed % 2 else None)
    options = {"max_states": 15} if seed % 5 == 0 else {}
    calm = run(Driver(net, costs, **options), events)
    assert run(Driver(net, costs, **options), events, mishap) == calm


@pytest.mark.parametrize("refresh", ["lazy", "eager"])
@for_seeds(8)
def test_the_papers_search_is_stored_too(refresh, seed):
    net, costs, traces = random_problem(seed, traces=2)
    options, events = {"heuristic": "lp", "refresh": refresh}, arrivals(traces)
    calm = run(Driver(net, costs, **options), events)
    assert run(Driver(net, costs, **options), events, empty_the_cache) == calm


def test_a_stored_search_is_continued_not_repeated():
    driver = Driver(NET)
    driver.send(arrivals(["abxc"]))
    driver.restart()
    with patch.object(Search, "extend", autospec=True, side_effect=Search.extend) as extend:
        driver.send(event("0", "d", 9))
    assert extend.call_count == 1


ONE_EVENT_EACH = """
import pickle, sys
from tests.support.driver import Driver, event
from tests.support.random_nets import random_problem

n, jobs = pickle.load(sys.stdin.buffer)
for seed, (state, out) in enumerate(jobs):
    net, costs, [trace] = random_problem(seed, traces=1)
    driver = Driver(net, costs, state)
    driver.out = out or driver.out
    if n is None:
        driver.advance()
    elif n < len(trace):
        driver.send(event("0", trace[n], n))
    jobs[seed] = dict(driver.state), driver.out
pickle.dump(jobs, sys.stdout.buffer)
"""


def test_a_new_process_for_every_event():
    jobs, length = [(None, None)] * 100, 6
    for hash_seed, n in enumerate([*range(length), None]):
        answer = subprocess.check_output(
            [sys.executable, "-c", ONE_EVENT_EACH],
            input=pickle.dumps((n, jobs)),
            cwd=ROOT,
            env={**os.environ, "PYTHONHASHSEED": str(hash_seed)},
        )
        jobs = pickle.loads(answer)
    for seed, (_, out) in enumerate(jobs):
        net, costs, [trace] = random_problem(seed, traces=1)
        plain, trace = Plain(net, costs), trace[:length]
        assert [record["cost"] for record in out["alignments"]] == plain.prefix_costs(trace)
        assert out["cases"][0]["cost"] == plain.complete_cost(trace)
        assert out == run(Driver(net, costs), arrivals([trace]))


def restore_sample(costs=None):
    """Version 1 state of three cases on NET, and the records said so far. Never regenerate it."""
    sample = json.loads(SAMPLE.read_text())
    state = {case: empty_state() for case in sample["state"]}
    for case, cells in sample["state"].items():
        for cell in CELLS:
            state[case][cell] += map(bytes.fromhex, cells[cell])
        state[case]["timer"].set(Timestamp(micros=cells["timer"]))
    driver = Driver(NET, costs, state, end_activities=["d"], wait=timedelta(seconds=5))
    driver.out["alignments"] = sample["alignments"]
    return driver


@pytest.mark.parametrize(("costs", "unit"), [(Costs(), 1), (Costs(log=2, model=2), 2)])
def test_state_of_version_1_goes_on(costs, unit):
    driver = restore_sample(costs)
    driver.send([event("open", "d", 9), event("closed", "b", 2), event("waiting", "d", 9)], now=20)
    driver.advance()
    found = latest(driver.out["alignments"])
    assert {case: check_prefixes(NET, records, costs) for case, records in found.items()} == {
        "open": [0, unit, unit, unit, unit],
        "closed": [0, 0, 0],
        "waiting": [0, 0, 0],
    }
    closings = {record["case_id"]: record["revision"] for record in driver.out["cases"]}
    assert closings == {"open": 0, "closed": 1, "waiting": 0}


def test_an_unknown_version_is_refused_by_name():
    driver = restore_sample()
    header = driver.state["open"]["header"]
    header.write(b"\x07" + header.read()[1:])
    with pytest.raises(InputError, match="format version 7"):
        driver.send(event("open", "d", 9))


def test_lost_events_are_never_passed_over():
    driver = restore_sample()
    driver.state["open"]["events"].pop()
    with pytest.raises(InputError, match="'open' holds 3 of its 4"):
        driver.advance()

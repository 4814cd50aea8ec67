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
from alignstream.transforms.align.cache import KeyCache
from tests.support.driver import CELLS, LAYOUTS, Driver, empty_state, event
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
    driver.fn._cache = KeyCache(100, sharded=False)


def fail_a_bundle(driver, arrival):
    """The worker lives on with what it did, while the runner rolls state and output back."""
    before = copy.deepcopy((driver.state, driver.out))
    driver.send([arrival._replace(activity="x", offset=99)] if arrival.offset % 2 else arrival)
    driver.state, driver.out = before
    driver.token = driver.token and object()


def work_elsewhere(driver, _):
    """Two DoFns in one process take turns under one token, and each has its own cache."""
    driver.fn, before = getattr(driver, "other", None), driver.fn
    driver.other = before
    if driver.fn is None:
        driver.restart()


@pytest.mark.parametrize("mishap", [empty_the_cache, fail_a_bundle, work_elsewhere])
@pytest.mark.parametrize("shards", LAYOUTS)
@for_seeds(50)
def test_a_mishap_between_events_changes_nothing(mishap, shards, seed):
    net, costs, traces = random_problem(seed)
    events = arrivals(traces, random.Random(seed) if seed % 2 else None)
    options = {"max_states": 15} if seed % 5 == 0 else {}
    options |= {"wait": timedelta(seconds=2)} if seed % 7 == 0 else {}
    calm = run(Driver(net, costs, **options), events)
    driver = Driver(net, costs, shards=shards, **options)
    driver.token = object() if seed % 3 else None
    assert by_case(run(driver, events, mishap)) == by_case(calm)


def by_case(out):
    return {table: sorted(rows, key=lambda r: r["case_id"]) for table, rows in out.items()}


@pytest.mark.parametrize(("shards", "keys"), [(None, 10), (1, 1)])
def test_a_held_key_costs_one_append_a_bundle_and_no_read(shards, keys):
    driver = Driver(NET, shards=shards)
    driver.token = object()
    for n, activity in enumerate("abcd"):
        driver.send([event(str(case), activity, n) for case in range(10)])
    assert (driver.requests["read"], driver.requests["append"]) == (keys, 4 * keys)
    driver.token = object()
    driver.send([event(str(case), "x", 9) for case in range(10)])
    assert driver.requests["read"] == 2 * keys


def test_repeats_do_not_make_a_journal_grow():
    driver = Driver(NET)
    for now in range(5):
        driver.send(event("A", "a", 0), now)
    assert driver.requests["append"] == 1


def test_a_shards_state_follows_its_open_cases_and_not_its_age():
    driver = Driver(NET, shards=1, end_activities="d", retention=timedelta(seconds=5))
    driver.send([event("stays open", a, n) for n, a in enumerate("ab")])
    sizes = []
    for case in range(300):
        for n, activity in enumerate("abcd"):
            driver.send(event(str(case), activity, n), now=case)
        driver.advance(case)
        sizes.append(sum(map(len, driver.state["0"]["journal"])))
    assert max(sizes[200:]) <= 1.2 * max(sizes[:50])
    driver.restart()
    driver.send(event("stays open", "d", 2), now=300)
    assert [driver.out["cases"][-1][field] for field in ("events", "cost")] == [3, 0]


@pytest.mark.slow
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


@pytest.mark.slow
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
    """Version 1 state of three cases on NET, and the records so far. Never regenerate it."""
    sample = json.loads(SAMPLE.read_text())
    state = {case: empty_state() for case in sample["state"]}
    for case, cells in sample["state"].items():
        for cell in ("header", "events", "search", "waiting"):
            state[case][cell.replace("header", "journal")] += map(bytes.fromhex, cells[cell])
        state[case]["timer"].set(Timestamp(micros=cells["timer"]))
    driver = Driver(NET, costs, state, end_activities=["d"], wait=timedelta(seconds=5))
    driver.out["alignments"] = sample["alignments"]
    return driver


@pytest.mark.parametrize(("costs", "unit"), [(Costs(), 1), (Costs(log=2, model=2), 2)])
def test_state_of_version_1_goes_on(costs, unit):
    check_that_the_sample_goes_on(restore_sample(costs), costs, unit)


def check_that_the_sample_goes_on(driver, costs, unit):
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
    header = driver.state["open"]["journal"]
    header[0] = b"\x07" + header[0][1:]
    with pytest.raises(InputError, match="format version 7"):
        driver.send(event("open", "d", 9))


def test_lost_events_are_never_passed_over():
    driver = restore_sample()
    driver.state["open"]["events"].pop()
    with pytest.raises(InputError, match="'open' holds 3 of its 4"):
        driver.advance()


def three_chunks(shards=None):
    driver = Driver(NET, shards=shards)
    for arrival in arrivals(["abc"]):
        driver.send(arrival)
    return driver, driver.state["0"]["journal"]


@pytest.mark.parametrize("lost", [slice(0, 1), slice(1, 2), slice(2, 3), slice(0, 3)])
def test_a_lost_chunk_of_a_shard_is_never_passed_over(lost):
    driver, journal = three_chunks(shards=1)
    del journal[lost]
    with pytest.raises(InputError, match=f"lacks chunk {lost.start}"):
        driver.advance()


@pytest.mark.parametrize("lost", range(3))
def test_a_lost_chunk_of_a_case_is_noticed_once_another_follows_it(lost):
    driver = Driver(NET)
    driver.token = "the worker reads nothing back"
    for arrival in arrivals(["abc"]):
        driver.send(arrival)
    del driver.state["0"]["journal"][lost]
    driver.send(event("0", "d", 9))
    driver.restart()
    with pytest.raises(InputError, match=f"lacks chunk {lost}"):
        driver.advance()


def test_a_case_that_is_its_own_key_asks_the_runner_for_one_cell():
    driver, _ = three_chunks()
    assert [name for name in CELLS if driver.state["0"][name].requests] == ["journal"]


@pytest.mark.parametrize("doubled", range(3))
def test_a_chunk_that_was_written_twice_counts_once(doubled):
    driver, journal = three_chunks()
    journal.append(journal[doubled])
    driver.restart()
    driver.send(event("0", "d", 9))
    driver.advance()
    assert [driver.out["cases"][0][field] for field in ("events", "cost")] == [4, 0]


@pytest.mark.parametrize("replaces", [False, True])
def test_a_chunk_of_another_writer_is_named_as_such(replaces):
    driver, journal = three_chunks()
    other = Driver(NET)
    for arrival in arrivals(["axc"]):
        other.send(arrival)
    journal[1 : 1 + replaces] = [other.state["0"]["journal"][1]]
    driver.restart()
    with pytest.raises(InputError, match="do not belong together"):
        driver.advance()


@pytest.mark.parametrize("shards", LAYOUTS)
def test_the_dofns_of_one_worker_share_its_cache(shards):
    drivers = [Driver(NET, shards=shards, cache_mb=1) for _ in range(4)]
    for driver in drivers:
        driver.send([event(str(case), "a", 0) for case in range(400)])
    sizes = [sum(held.size() for held in d.fn._cache._keys.values()) for d in drivers]
    # A shard's encoded cases stay, however full the cache is.
    assert 0.8e6 < sum(sizes) <= (1.4e6 if shards else 1e6)
    assert sizes[-1] == max(sizes)


@pytest.mark.parametrize("layout", ["by case", "one shard"])
def test_state_of_version_2_goes_on(layout):
    """The sample holds the same three cases as that of version 1. Never regenerate it."""
    sample = json.loads(SAMPLE.with_name("state-v2.json").read_text())[layout]
    state = {key: empty_state() for key in sample["state"]}
    for key, cells in sample["state"].items():
        state[key]["journal"] += map(bytes.fromhex, cells["journal"])
        state[key]["timer"] |= {tag: Timestamp(micros=t) for tag, t in cells["timer"].items()}
    options = {"end_activities": ["d"], "wait": timedelta(seconds=5)}
    driver = Driver(NET, None, state, shards=1 if layout == "one shard" else None, **options)
    driver.out["alignments"] = sample["alignments"]
    check_that_the_sample_goes_on(driver, Costs(), 1)

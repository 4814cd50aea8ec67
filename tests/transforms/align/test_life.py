"""Waiting, revising, closing, reopening and forgetting, step by step."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import pytest

from alignstream.alignment import Costs
from alignstream.cases import trace as case_trace
from alignstream.schemas import Event
from tests.support.driver import CELLS, LAYOUTS, START, event
from tests.support.driver import Driver as AnyDriver
from tests.support.random_nets import net_of

NET = net_of(("a", "i", "p"), ("b", "p", "q"), ("c", "q", "o"))
SECOND = timedelta(seconds=1)


@pytest.fixture(params=LAYOUTS)
def Driver(request):
    return partial(AnyDriver, shards=request.param)


def emitted(driver):
    fields = ("position", "revision", "activity", "cost")
    return [tuple(record[field] for field in fields) for record in driver.out["alignments"]]


def closings(driver):
    fields = ("events", "revision", "cost", "closed_by")
    return [tuple(record[field] for field in fields) for record in driver.out["cases"]]


def test_a_late_event_emits_again_only_the_positions_from_its_own(Driver):
    driver = Driver(NET)
    for activity, second in (("a", 1), ("c", 3), ("b", 2)):
        driver.send(event("A", activity, second))
    assert emitted(driver) == [(1, 0, "a", 0), (2, 0, "c", 1), (2, 1, "b", 0), (3, 0, "c", 0)]


def test_a_wait_spares_the_revision_and_is_bounded(Driver):
    driver = Driver(NET, wait=10 * SECOND)
    driver.send(event("A", "b", 2), now=100)
    driver.send(event("A", "a", 1), now=105)
    driver.send(event("A", "c", 10**9), now=106)
    driver.advance(109)
    assert emitted(driver) == []
    driver.advance(110)
    assert emitted(driver) == [(1, 0, "a", 0), (2, 0, "b", 0)]
    driver.advance(116)
    assert emitted(driver)[2:] == [(3, 0, "c", 0)]


def test_repeats_count_once_and_look_alikes_twice(Driver):
    driver = Driver(NET)
    driver.send([event("place", "a", 1), event("place", "a", 1), event("place", "a", 1, offset=2)])
    driver.send([event("id", "a", 1, event_id="e"), event("id", "a", 2, event_id="e")])
    driver.send([Event("bare", "a", START), Event("bare", "a", START)])
    driver.send([event("place", "a", 1), event("id", "a", 3, event_id="e")])
    cases = [record["case_id"] for record in driver.out["alignments"]]
    assert cases == ["place", "place", "id", "bare", "bare"]
    assert driver.out["rejected"] == []


def test_an_id_used_for_two_activities_rejects_the_later_event_in_any_arrival_order(Driver):
    events = [event("A", "a", 1, event_id="e"), event("A", "b", 2, event_id="e")]
    for arrivals in (events, events[::-1]):
        driver = Driver(NET)
        for arrival in arrivals:
            driver.send(arrival)
        assert emitted(driver)[-1][::2] == (1, "a")
        [rejected] = driver.out["rejected"]
        assert rejected["offset"] == 2
        assert "--event-id-column" in rejected["reason"]


def test_events_past_the_limit_of_a_case_are_rejected(Driver, monkeypatch):
    monkeypatch.setattr(case_trace, "MAX_EVENTS", 100)
    driver = Driver(NET)
    driver.send([event("A", "x", second) for second in range(case_trace.MAX_EVENTS + 1)])
    assert len(driver.out["alignments"]) == case_trace.MAX_EVENTS
    assert ["100,000 events" in record["reason"] for record in driver.out["rejected"]] == [True]


def test_silence_closes_a_case_and_a_repeat_does_not_break_it(Driver):
    driver = Driver(NET, timeout=10 * SECOND)
    driver.send(event("A", "a", 1), now=100)
    driver.send(event("A", "b", 2), now=105)
    driver.send(event("A", "b", 2), now=112)
    driver.advance(114)
    assert closings(driver) == []
    driver.advance(115)
    assert closings(driver) == [(2, 0, 1, "timeout")]
    [cells] = driver.state.values()
    assert len(cells["journal"]) == 1, "closing compacts the journal, and drops the search"


def test_a_closed_case_reopens_exactly_within_its_retention(Driver):
    driver = Driver(NET, end_activities=["c"], retention=60 * SECOND)
    driver.send([event("A", "a", 1), event("A", "c", 3)], now=0)
    driver.advance(59)
    driver.send(event("A", "c", 3), now=59)
    driver.send(event("A", "b", 2), now=59)
    assert closings(driver) == [(2, 0, 1, "end_activity"), (3, 1, 0, "end_activity")]
    driver.send(event("A", "a", 4), now=60)
    assert emitted(driver)[-1] == (4, 0, "a", 1)
    driver.advance()
    assert closings(driver)[2:] == [(4, 2, 1, "end_of_input")]
    assert len({record["opened_at"] for record in driver.out["alignments"]}) == 1


def test_after_its_retention_an_id_is_a_new_case_and_the_records_show_it(Driver):
    driver = Driver(NET, end_activities="c", retention=60 * SECOND)
    driver.send(event("A", "c", 3), now=0)
    driver.advance(60)
    assert not any(cells[cell] for cells in driver.state.values() for cell in (*CELLS, "timer"))
    driver.send(event("A", "a", 70), now=70)
    first, second = driver.out["alignments"]
    assert (second["position"], second["revision"]) == (1, 0)
    assert (first["opened_at"], second["opened_at"]) == (START + 3 * SECOND, START + 70 * SECOND)


def test_in_the_job_an_id_is_used_again_whatever_the_watermark(Driver):
    driver = Driver(NET, end_activities="c", retention=60 * SECOND)
    driver._transform._timing = replace(driver._transform._timing, stamps_follow_events=True)
    driver.restart()
    first, second = ([event("A", a, start + n) for n, a in enumerate("abc")] for start in (0, 99))
    for step in (first, second[:1], second[1:]):
        driver.send(step)
        driver.restart()
    assert emitted(driver) == [(1, 0, "a", 0), (2, 0, "b", 0), (3, 0, "c", 0)] * 2
    # A file that is delivered again repeats the records of the earlier case, and changes none.
    driver.send(first + second)
    assert driver.out["alignments"][6:] == driver.out["alignments"][:3]


def test_the_earlier_case_of_an_id_may_come_after_the_later_one(Driver):
    driver = Driver(NET, end_activities="c", retention=60 * SECOND)
    driver._transform._timing = replace(driver._transform._timing, stamps_follow_events=True)
    driver.restart()
    for start in (99, 0):
        driver.send([event("A", a, start + n) for n, a in enumerate("abc")])
    assert emitted(driver) == [(1, 0, "a", 0), (2, 0, "b", 0), (3, 0, "c", 0)] * 2


def test_a_draining_run_releases_events_but_times_nothing_out(Driver):
    driver = Driver(NET, wait=10 * SECOND, timeout=5 * SECOND)
    driver.send(event("A", "a", 1))
    driver.fn.drain()
    driver.advance(10, once=True)
    assert (emitted(driver), closings(driver)) == ([(1, 0, "a", 0)], [])
    driver.restart()
    driver.advance(10)
    assert closings(driver) == [(1, 0, 2, "timeout")]


def test_a_new_model_realigns_a_case_at_its_next_event_or_its_end(Driver):
    driver = Driver(NET)
    driver.send([event("A", "b", 1), event("B", "b", 1)])
    driver.upgrade(NET, Costs(log=5, model=3), **Driver.keywords)
    driver.send(event("A", "c", 2))
    driver.advance()
    assert emitted(driver)[2:] == [(1, 1, "b", 3), (2, 0, "c", 3), (1, 1, "b", 3)]
    assert len({record["model"] for record in driver.out["alignments"]}) == 2
    assert [record["cost"] for record in driver.out["cases"]] == [3, 6]


def test_the_cache_is_bounded(Driver):
    driver = Driver(NET, cache_mb=0.05)
    for activity, second in (("a", 1), ("b", 2)):
        driver.send([event(f"A{n}", activity, second) for n in range(50)])
    assert sum(len(held._cases) for held in driver.fn._cache._keys.values()) < 15
    assert [record["cost"] for record in driver.out["alignments"]] == [0] * 100

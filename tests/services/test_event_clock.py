from dataclasses import asdict

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alignstream.services.feeds.event_clock import VOTERS, Arrival, EventClock

MINUTE = 60 * 10**6
DAY = 1440 * MINUTE
YEAR = 365 * DAY
THEN, TYPO, NOW, FUTURE = 44 * YEAR, 55 * YEAR, 56 * YEAR, 414 * YEAR


def poll(clock, *events, partition="p0", lagging=(), elapsed=0, waits=False):
    stamps = clock.stamp([Arrival(partition, case, t) for case, t in events], NOW, waits=waits)
    clock.advance(lagging, elapsed)
    return stamps


def crowd(start, count=VOTERS):
    return [(f"c{n}", start + n * MINUTE) for n in range(count)]


@pytest.mark.parametrize("absurd", [TYPO, FUTURE, 0])
@pytest.mark.parametrize("place", [0, 1, 2, 20])
@pytest.mark.parametrize("count", [1, 2])
def test_absurd_times_neither_hurry_nor_stall_the_clock(absurd, place, count):
    clock, events = EventClock(), crowd(THEN, 40)
    events[place:place] = [(f"x{n}", absurd) for n in range(count)]
    stamps = {case: poll(clock, (case, time))[0] for case, time in events}
    assert stamps["c39"] - stamps["c10"] == 29 * MINUTE
    assert clock.watermark == stamps["c39"]
    assert all(0 <= clock.watermark - stamps[f"c{n}"] < 40 * MINUTE for n in range(40))


@pytest.mark.parametrize(
    ("absurd", "place"), [(0, 0), (-70 * YEAR, 0), (0, 7), (THEN - 10 * YEAR, 7)]
)
def test_an_absurdly_old_event_of_the_first_poll_does_not_look_silent(absurd, place):
    clock, events = EventClock(), crowd(THEN, 20)
    events.insert(place, ("x", absurd))
    assert clock.watermark is None
    stamps = poll(clock, *events)
    assert clock.watermark - stamps[place] < 20 * MINUTE


def test_many_absurd_events_of_one_case_or_a_minority_of_cases_are_outvoted():
    clock = EventClock()
    poll(clock, *crowd(THEN))
    before = clock.watermark
    poll(clock, *[("x", TYPO + n) for n in range(100)])
    poll(clock, *[(f"y{n}", TYPO) for n in range(6)])
    poll(clock, *crowd(FUTURE, 100))
    assert clock.watermark == before


def test_a_real_gap_is_believed_and_its_first_events_are_not_left_behind():
    clock = EventClock()
    poll(clock, *crowd(THEN))
    stamps = [poll(clock, (f"new{case}", time))[0] for case, time in crowd(THEN + YEAR)]
    assert stamps == [time for _, time in crowd(THEN + YEAR)]
    assert clock.watermark == stamps[-1]


@pytest.mark.parametrize(("time", "waits"), [(FUTURE, False), (TYPO, True)])
def test_an_absurd_event_gets_the_clocks_time(time, waits):
    clock = EventClock()
    poll(clock, *crowd(THEN))
    assert poll(clock, ("x", time), waits=waits) == [clock.watermark]


def test_a_late_event_at_the_start_does_not_turn_the_present_into_a_gap():
    clock = EventClock()
    (first,) = poll(clock, ("a", THEN))
    for event in [("late", THEN - 10 * DAY), *crowd(THEN)]:
        poll(clock, event)
    assert clock.watermark - first == (VOTERS - 1) * MINUTE


def test_a_lagging_partition_holds_the_watermark_and_a_caught_up_one_does_not():
    clock = EventClock()
    poll(clock, *crowd(THEN, 5000), lagging=["p1"])
    assert clock.watermark is None
    stamps = poll(clock, *crowd(THEN), partition="p1", lagging=["p1"], elapsed=DAY)
    assert stamps[0] == THEN
    assert clock.watermark <= stamps[-1]
    poll(clock)
    assert clock.watermark == THEN + 4999 * MINUTE


@pytest.mark.parametrize(("step", "span"), [(120 * MINUTE, 600 * MINUTE), (DAY, 20 * DAY)])
def test_a_backlog_that_is_read_partition_by_partition_keeps_its_times(step, span):
    clock, names = EventClock(step=step), ["p0", "p1", "p2", "p3"]
    for number, name in enumerate(names, 1):
        times = range(THEN, THEN + span, span // 200)
        events = [(f"{name}.{case}", time) for time in times for case in range(5)]
        stamps = poll(clock, *events, partition=name, lagging=names[number:])
        assert stamps == [time for _, time in events]
    assert clock.watermark == times[-1]


def test_the_clock_runs_on_when_all_is_quiet():
    clock = EventClock()
    poll(clock, elapsed=DAY)
    assert clock.watermark is None
    poll(clock, ("a", THEN))
    poll(clock, elapsed=MINUTE)
    assert clock.watermark == THEN + MINUTE


LANES = st.sampled_from(["p0", "p1"])
TIMES = st.none() | st.integers(THEN, THEN + 9 * DAY) | st.sampled_from([0, TYPO, FUTURE])
SIGHTINGS = st.lists(st.builds(Arrival, LANES, st.sampled_from("abcdefghijklmnopqr"), TIMES))


@given(st.lists(st.tuples(SIGHTINGS, st.sets(LANES), st.booleans())))
def test_nothing_is_late_and_the_watermark_never_goes_back(polls):
    clock = EventClock()
    for seen, lagging, waits in polls:
        before = clock.watermark
        stamps = clock.stamp(seen, NOW, waits=waits)
        clock.advance(lagging, MINUTE)
        assert len(stamps) == len(seen)
        assert before is None or min([clock.watermark, *stamps]) >= before
        assert EventClock(**orjson.loads(orjson.dumps(asdict(clock)))) == clock

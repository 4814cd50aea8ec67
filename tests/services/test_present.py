"""When a stream's deadlines go by the wall clock."""

from alignstream.services.feeds.present import PresentClock

NOW, OLD = 18 * 10**14, 14 * 10**14


def present(*polls, clock=NOW):
    found = PresentClock(None, NOW, 0)
    for times in polls:
        found.see(times, NOW)
        found = PresentClock(found.to_json(), NOW + 1, 0)
    found.follow(NOW + 5, True, lambda: None)
    return found.news((0, 1), clock, 0, is_last=False).time


def cases(count, time):
    return [(f"{time} {n}", time) for n in range(count)]


def test_one_recent_case_is_enough():
    assert present(cases(1, NOW)) == NOW + 5


def test_late_events_do_not_make_a_live_stream_a_replay():
    assert present(cases(2, NOW), [("late", OLD)] * 20) == NOW + 5
    assert present(cases(8, NOW) + cases(50, OLD), cases(50, OLD)) == NOW + 5
    assert present([("1", NOW), ("1", OLD)]) == NOW + 5


def test_a_stray_time_does_not_move_a_replay_past_its_clock():
    assert present(cases(1, NOW), cases(20, OLD), clock=OLD + 7) == OLD + 7

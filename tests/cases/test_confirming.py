"""Which verdicts on deadlines a stream's source confirms."""

from alignstream.cases.confirming import Confirmation
from alignstream.schemas.news import INPUT_ENDED, News, Present
from alignstream.schemas.violations import Violation

NOW = 10**15


def news(status, due, revision=0, turn=1):
    record = Violation("r", due, status, "a", 0).record("1", 0, None, revision)
    return News("violations", record, turn)


def test_every_reader_must_have_read_its_backlog():
    state = Confirmation()
    held = [state.hold(news("missing", 5), NOW, 0)]
    state.hear(Present(0, 2, 0, NOW + 1, 9, 0))
    state.hear(Present(1, 2, 0, NOW - 1, 3, 0))
    assert state.release(held) == ([], held)
    state.hear(Present(1, 2, 0, NOW + 1, 3, 0))
    assert state.may_release and state.release(held) == ([held[0].news], [])


def test_only_the_last_of_the_held_revisions_is_told():
    state = Confirmation()
    late = [news("missing", 5), news("late", 5, 1, None)]
    undone = [news("missing", 6), news("withdrawn", 6, 1, 2)]
    held = [state.hold(each, NOW, 0) for each in (*late, *undone)]
    state.hear(Present(0, 1, 0, NOW + 1, 9, 0))
    assert state.release(held[::-1]) == ([news("late", 5, 1)], [])


def test_what_is_not_due_at_the_end_of_the_input_is_dropped():
    state = Confirmation()
    held = [state.hold(news("missing", 9), NOW, 0)]
    state.hear(Present(0, 1, 0, NOW + 1, 9, 0))
    assert state.release(held) == ([], held)
    state.hear(Present(0, 1, 0, INPUT_ENDED, 9, 0))
    assert state.release(held) == ([], [])

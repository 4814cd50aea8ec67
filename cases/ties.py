"""The ties among a case's events, which are given in their order."""

from collections.abc import Iterator, Sequence

from ..alignment import any_order
from ..alignment.any_order import Step
from ..alignment.search import Search
from ..alignment.ties import kind_of
from ..schemas.trace import NO_TIME, StoredEvent


def is_tied(events: Sequence[StoredEvent], n: int) -> bool:
    """Whether neither time nor order column sets event n apart from the one before."""
    if not 0 < n < len(events):
        return False
    before, event = events[n - 1], events[n]
    return before.time == event.time != NO_TIME and before.sequence == event.sequence


def tie_start(events: Sequence[StoredEvent], n: int) -> int:
    while is_tied(events, n):
        n -= 1
    return n


def with_ties(events: Sequence[StoredEvent]) -> tuple[list[str], list[bool]]:
    """The trace as `alignment/any_order.py` takes it."""
    return [event.activity for event in events], [is_tied(events, n) for n in range(len(events))]


def first_to_revise(events: Sequence[StoredEvent], unchanged: int, emitted: int) -> int:
    """Where records change under any order, if the first `unchanged` events are as they were.

    A tie that has grown is aligned anew, unless it keeps its order and has grown at its end.
    """
    start = end = tie_start(events, unchanged)
    if start == unchanged or unchanged < emitted:
        return start
    while is_tied(events, end := end + 1):
        pass
    names = [event.activity for event in events[start:end]]
    stays = kind_of(names[: unchanged - start]) == kind_of(names) != "any order"
    return unchanged if stays else start


def steps(search: Search, events: Sequence[StoredEvent], *, in_any_order: bool) -> Iterator[Step]:
    """Extend a search by those of a case's events that it lacks."""
    done = len(search.trace)
    if in_any_order:
        start = tie_start(events, done)
        found = any_order.steps(search, *with_ties(events[start:]), done - start)
        for n, cost, kept, moves, bound in found:
            yield start + n, cost, kept, moves, bound
        return
    for n in range(done, len(events)):
        cost, kept, moves, exact = search.extend(search.space.activity(events[n].activity))
        yield n, cost, kept, moves, None if exact else search.cost_at_least

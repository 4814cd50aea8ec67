"""Takes a search through a trace whose ties may be in any order.

A trace is given as its activities, and for each event whether it is `tied` with the one before.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from operator import ne
from typing import TypeAlias

from .game import Moves
from .moves import PrefixAlignment
from .search import Search
from .space import Activity, StateSpace
from .ties import kind_of

Step: TypeAlias = tuple[int, int, int, Moves, int | None]
"""An event's place in the given trace; its cost, `kept` and moves; a lower bound, unless exact."""

_CHECK_STATES = (10_000, 20)
"""The budget of `fits_reordered` on a small net: in all, and more for each event."""


def groups(tied: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Where each group of tied events, or each event by itself, starts and ends."""
    return pairwise([*(n for n, is_tied in enumerate(tied) if not (n and is_tied)), len(tied)])


def arranged(space: StateSpace, names: Sequence[str], tied: Sequence[int]) -> list[Activity]:
    """The trace as a search holds it."""
    trace = list(map(space.activity, names))
    for start, end in groups(tied):
        if end - start > 1 and (tie := space.tie(trace[start:end])):
            trace[start:end] = tie.events
    return trace


def steps(
    search: Search, names: Sequence[str], tied: Sequence[int], done: int = 0
) -> Iterator[Step]:
    """Extend the search, and give a step for each event, in the order of the alignment.

    The search may have the first `done` events already, if their group keeps its order.
    """
    space = search.space
    trace = list(map(space.activity, names))
    for start, end in groups(tied):
        if end - start > 1:
            if tie := space.tie(trace[start:end]):
                before = search.cost_at_least
                result = search.extend_by(tie)
                yield from _one_by_one(search, trace, range(start, end), result, before)
                continue
            search.guessed |= kind_of([event.name for event in trace[start:end]]) == "too large"
        for n in range(max(start, done), end):
            cost, kept, moves, exact = search.extend(trace[n])
            yield n, cost, kept, moves, None if exact else search.cost_at_least


def _one_by_one(
    search: Search, trace: list[Activity], tie: range, result: PrefixAlignment, bound_before: int
) -> Iterator[Step]:
    """A tie's alignment, cut after each of its events. Those of one activity keep their order."""
    _, kept, moves, exact = result
    places: defaultdict[str | None, list[int]] = defaultdict(list)
    for n in reversed(tie):
        places[trace[n].name].append(n)
    ends = [n for n, move in enumerate(moves, 1) if move.kind in ("sync", "log")][-len(tie) :]
    start = 0
    for end, cost in zip(ends, _costs(search, len(tie)), strict=True):
        bound = None if exact else search.cost_at_least if end == ends[-1] else bound_before
        yield places[moves[end - 1].activity].pop(), cost, kept + start, moves[start:end], bound
        start = end


def _costs(search: Search, events: int) -> list[int]:
    """What the current alignment costs up to each of its last events."""
    costs: list[int] = []
    state, of_log_move = search.goal, search.space.costs.of_log_move
    while len(costs) < events:
        cost = search.g[state]
        for kind, activity, _ in reversed(search.moves[state]):
            if kind in ("sync", "log"):
                costs.append(cost)
                cost -= of_log_move(activity or "") if kind == "log" else 0
        state = search.p[state]
    return costs[::-1]


def fits_reordered(
    space: StateSpace, names: Sequence[str], tied: Sequence[int], *, complete: bool
) -> bool:
    """Whether a trace that deviates as it is listed is found to cost nothing in another order."""
    if not any(compress(map(ne, names[1:], names), tied[1:])):
        return False
    search = Search(space, (_CHECK_STATES[0] + _CHECK_STATES[1] * len(names)) // space.slowness)
    # Most deviations do not rest on a tie, and show early. So it looks at ever longer parts.
    start, step = 0, 8
    while start < len(names):
        end = min(start + step, len(names))
        while end < len(names) and tied[end]:
            end += 1
        for event in arranged(space, names[start:end], tied[start:end]):
            search.append(event)
        if not search.is_free(complete=complete and end == len(names)):
            return False
        start, step = end, 2 * step
    return True

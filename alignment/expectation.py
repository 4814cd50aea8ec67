"""What an open case can do next, worked out on copies of its search."""

from datetime import timedelta
from typing import NamedTuple

from .aligner import Aligner
from .moves import Alignment
from .search import Search


class Expectation(NamedTuple):
    """The outlook of an open case. Where `exact` is False, a search ran out of its budget."""

    cost: int
    """The optimal cost of the case so far."""
    activities: tuple[str, ...]
    """The model's activities that can come next without raising that cost, sorted."""
    remaining: tuple[str, ...]
    """A cheapest way to finish: the activities that are still to be done, in order."""
    finished_cost: int
    """The cost of the case if it does those and then closes."""
    closing_cost: int
    """The cost of the case if it closes now."""
    exact: bool
    idle: timedelta | None = None
    """The time since its last event, if events have times."""


def expectation(aligner: Aligner, search: Search) -> Expectation:
    """The search is left as it is."""
    space, cost = aligner.space, search.g[search.goal]
    labels = sorted(aligner.labels)
    # Each optimal prefix-alignment allows other activities, so the search itself must be asked.
    tried = {label: _copy(aligner, search).extend(space.activity(label)) for label in labels}
    closed = _copy(aligner, search).finish()
    remaining = _remaining(aligner, search, closed)
    onward = _copy(aligner, search)
    for label in remaining:
        onward.extend(space.activity(label))
    finished = onward.finish()
    return Expectation(
        cost,
        tuple(label for label, after in tried.items() if after.cost <= cost),
        remaining,
        finished.cost,
        closed.cost,
        closed.exact and finished.exact and all(after.exact for after in tried.values()),
    )


def _remaining(aligner: Aligner, search: Search, closed: Alignment) -> tuple[str, ...]:
    space = aligner.space
    last = max(n for n, move in enumerate(closed.moves) if move.kind in ("sync", "log"))
    tail = closed.moves[last + 1 :]
    ahead = sum(
        space.costs.of_model_move(move.activity)
        for move in tail
        if move.kind == "model" or move.activity is None
    )
    if closed.cost - ahead > search.g[search.goal]:
        # The cheapest complete alignment counts more past events as deviations than the
        # prefix-alignment does. A case that continues can avoid that cost.
        way = space.completions.way(search.marking[search.goal])
        tail = tuple(move for step in way for move in step.moves)
    return tuple(move.activity for move in tail if move.kind == "model" and move.activity)


def _copy(aligner: Aligner, search: Search) -> Search:
    copy = aligner.search()
    for name in ("trace", "position", "marking", "g", "p", "moves", "closed", "estimates"):
        getattr(copy, name)[:] = getattr(search, name)
    copy.goal, copy.exact, copy.cost_at_least = search.goal, search.exact, search.cost_at_least
    copy.guessed = search.guessed
    copy.resume()
    return copy

"""Good alignments for a case whose budget has run out.

The last few events are aligned again from the state before them. This is repeated with more events
until a small extra budget is used up. Only the cheapest path is kept.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .errors import OutOfBudget
from .game import Moves

if TYPE_CHECKING:
    from .search import Search

_EVENT_WINDOWS = (1, 6, 24)
_EVENT_STATES = 400
_ENDING_WINDOWS = (8, 64, 512)
_ENDING_STATES = 5000


def improvise(search: "Search") -> int:
    """Add a state that has consumed the new events: by log moves, if nothing better is found."""
    g, old = search.g, search.goal
    new = search.trace[search.position[old] :]
    cost = g[old] + sum([event.cost for event in new])
    left, found = _allowance(search, _EVENT_STATES), None
    for origin in _origins(search, _EVENT_WINDOWS):
        if left <= 0 or (found and cost <= g[old]):
            break
        attempt = search.branch(origin)
        try:
            goal = attempt.find_goal(cost - g[origin], left, "quick")
        except OutOfBudget:
            break
        if goal >= 0:
            cost, found = g[origin] + attempt.g[goal], (origin, attempt, goal)
        left -= len(attempt.g)
    if found is None:
        moves = tuple([event.log_moves[0] for event in new])
        return search.add(len(search.trace), search.marking[old], cost, old, moves)

    state, attempt, goal = found
    chain: list[int] = []
    while goal:
        chain.append(goal)
        goal = attempt.p[goal]
    start, paid = search.position[state], g[state]
    for s in reversed(chain):
        position, cost = start + attempt.position[s], paid + attempt.g[s]
        state = search.add(position, attempt.marking[s], cost, state, attempt.moves[s])
    return state


def improvise_ending(
    search: "Search", known: tuple[int, Moves] | None, worst: int
) -> tuple[int, Moves]:
    """A complete alignment no worse than the known one, or than `worst` for the trivial one."""
    if known is None:
        run = search.space.completions.way(search.space.game.start)
        moves = [activity.log_moves[0] for activity in search.trace]
        known = worst, (*moves, *(move for step in run for move in step.moves))
    left = _allowance(search, _ENDING_STATES)
    for origin in _origins(search, _ENDING_WINDOWS):
        attempt, paid = search.branch(origin), search.g[origin]
        if found := attempt.find_ending(known[0] - paid, left):
            known = paid + found[0], search.path(origin) + found[1]
        left -= len(attempt.g)
        if not attempt.exact:
            break
    return known


def _allowance(search: "Search", states: int) -> int:
    return states // 8 if search.space.completions.endless else states


def _origins(search: "Search", windows: tuple[int, ...]) -> Iterator[int]:
    """The states of the current alignment that lie so many events before the trace's end."""
    state = search.goal
    for window in windows:
        while state and search.position[state] > len(search.trace) - window:
            state = search.p[state]
        yield state
        if not state:
            return

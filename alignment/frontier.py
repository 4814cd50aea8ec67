"""The open set of a case that has a bound: A* proper, with h refreshed lazily.

States leave in the order of their f for the trace as it is now. A new event never lowers h, so an
old f only says when to look at a state again. That is why no f is stored: a restored search starts
from lower ones, and expands the same states.
"""

from heapq import heappop, heappush, heapreplace
from typing import TYPE_CHECKING

from .errors import OutOfBudget
from .ties import plain

if TYPE_CHECKING:
    from .bound import Bound, Components
    from .search import Search


class Frontier:
    def __init__(self, search: "Search", components: "Components", states: list[int]) -> None:
        self._search = search
        self._components = components
        self._bound: Bound | None = None
        self._enqueue(states)

    def _enqueue(self, states: list[int]) -> None:
        search = self._search
        self._horizon = self._components.horizon(len(search.trace))
        self._queue = sorted((search.g[search.goal], -search.position[s], -s, -1) for s in states)
        """Ordered by lowest f, then most events consumed, then newest.

        Each entry also says for which trace its f was computed.
        """

    def run(self, bound: int, limit: int, *, closing: bool) -> int:
        """As `Search._run`."""
        search, n = self._search, len(self._search.trace)
        if self._components.horizon(n) != self._horizon:
            self._enqueue([-entry[2] for entry in self._queue])
        queue, now = self._queue, n + closing
        while queue and queue[0][0] < bound:
            f, back, newest, then = queue[0]
            state = -newest
            if not search.is_open(state):
                heappop(queue)
            elif then != now and (fresh := self._f(state, closing)) > f:
                heapreplace(queue, (fresh, back, newest, now))
            elif back == -n:
                return state
            elif len(search.g) > limit:
                raise OutOfBudget(f)
            else:
                heappop(queue)
                for new in search.expand(state):
                    heappush(queue, (self._f(new, closing), -search.position[new], -new, now))
        return -1

    def pop(self) -> None:
        heappop(self._queue)

    def rest(self) -> None:
        """Drop the bound's table, which is large and holds only until the next event."""
        self._bound = None

    def _f(self, state: int, closing: bool) -> int:
        search = self._search
        g, i = search.g, search.position[state]
        f = max(g[state], g[search.goal])
        # Most events fit, and are aligned without a table.
        tie = search.trace[-1].tie if search.trace else None
        if i >= len(search.trace) - (len(tie.events) if tie else 1) and not closing:
            return f
        if self._bound is None:
            self._bound = self._components.bound(search.trace, complete=closing)
        return max(f, g[search.origin(state)] + self._bound(i, plain(search.marking[state])))

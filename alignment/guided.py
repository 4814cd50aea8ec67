"""Algorithm 2 as the paper runs it: every move of the product net, guided by a heuristic h."""

from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from typing import TypeAlias

from .errors import OutOfBudget
from .game import Marking
from .search import Search
from .space import Activity, Edge, StateSpace
from .ties import plain

Heuristic: TypeAlias = Callable[[Marking, Sequence[Activity]], int]


class GuidedSearch(Search):
    """IASR if `eager`: each event refreshes h for the open set. Else IAS: on leaving that set.

    An outdated h stays admissible, but a new event can lower h, so a state may be closed by way
    of a path that is not its cheapest. Unlike the printed algorithm, this one opens it again when
    a cheaper path reaches it, which keeps IAS exact.
    """

    def __init__(
        self,
        space: StateSpace,
        max_states: int,
        heuristic: Heuristic,
        *,
        eager: bool,
        start: Marking | None = None,
    ) -> None:
        super().__init__(space, max_states, start)
        self._heuristic = heuristic
        self._eager = eager
        self._reopen([0])

    def _reopen(self, states: list[int]) -> None:
        log = self.estimates
        self._h = {0: (0, 0)} | {log[k]: (log[k + 1], log[k + 2]) for k in range(0, len(log), 3)}
        self._queue = sorted(map(self._entry, states))

    def _entry(self, state: int) -> tuple[int, int, int]:
        """Lowest f first, then lowest h, then the newest."""
        h = self._h[state][0]
        return self.g[state] + h, h, -state

    def _refresh(self, state: int) -> None:
        marking, ahead = self.marking[state], self.trace[self.position[state] :]
        if marking < 0 and (tie := ahead[0].tie):
            left = tie.remaining(marking)
            ahead[: len(left)] = left
        h = self._heuristic(plain(marking), ahead)
        self._h[state] = h, len(self.trace)
        self.estimates += state, h, len(self.trace)
        heappush(self._queue, self._entry(state))

    def _is_current(self, state: int) -> bool:
        return self._best[self.position[state]][self.marking[state]] == state

    def append(self, activity: Activity) -> None:
        super().append(activity)
        if self._eager:
            waiting, self._queue = self._queue, []
            for state in sorted(-entry[2] for entry in waiting):
                if self._is_current(state):
                    self._refresh(state)

    def _run(self, bound: int, limit: int) -> int:
        n, queue = len(self.trace), self._queue
        while queue and queue[0][0] < bound:
            state = -queue[0][2]
            i = self.position[state]
            if i == n and self._is_current(state):
                return state
            heappop(queue)
            if not self._is_current(state):
                continue
            if self._h[state][1] < n:
                self._refresh(state)
                continue
            if len(self.g) > limit:
                raise OutOfBudget(self._entry(state)[0])
            self.closed.append(state)
            for d, consumed, target, moves in self._edges(self.marking[state], self.trace[i]):
                g, layer = self.g[state] + d, self._best[i + consumed]
                if target not in layer or g < self.g[layer[target]]:
                    layer[target] = self.add(i + consumed, target, g, state, moves)
                    self._refresh(layer[target])
        return -1

    def _close(self, goal: int) -> None:
        heappop(self._queue)
        self.closed.append(goal)

    def _edges(self, marking: Marking, activity: Activity) -> Iterator[Edge]:
        if activity.tie:
            yield from activity.tie.unreduced_edges(marking)
            return
        game = self.space.game
        enabled = [step for step in game.steps if not game.lacking(marking, step)]
        yield activity.cost, 1, marking, activity.log_moves
        for step in enabled:
            yield step.cost, 0, game.fire(marking, step), step.moves
        for step in enabled:
            if step.label == activity.name:
                yield 0, 1, game.fire(marking, step), step.sync_moves

"""The results of each variant, which is a sequence of activities. A batch searches it once."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..alignment import any_order
from ..alignment.aligner import Aligner
from ..alignment.game import Moves
from .records import Completed

Numbers: TypeAlias = NDArray[np.int64]
"""As in `schemas/arrays.py`, which would bring Arrow into every process that searches."""

EXACT = -1
"""In place of a lower bound."""

REMEMBERED = 2_000_000
"""Events and moves, past which all is forgotten. Each takes some 40 bytes."""

_NONE = np.zeros(0, np.int64)


class Task(NamedTuple):
    trace: tuple[str, ...]
    tied: bytes
    """For each event, whether it may change places with the one before. Empty if none may."""
    closes: bool
    """Whether some case needs its complete alignment."""
    is_cancelled: bool = False
    migrated_after: int | None = None


class Searched(NamedTuple):
    prefixes: Numbers
    """A row per event: the cost, `kept`, and the lower bound or EXACT."""
    tails: list[Moves]
    """The moves that follow those that are kept."""
    listed: Numbers
    """If the task has `tied`, each row's place in its trace."""
    whole: Completed | None
    states: int


SearchAll: TypeAlias = Callable[[Sequence[Task]], Iterable[Searched]]


def search(aligner: Aligner, task: Task) -> Searched:
    one, activity = aligner.search(), aligner.space.activity
    figures: list[int] = []
    tails: list[Moves] = []
    listed: list[int] = []
    if task.tied:
        for n, cost, kept, moves, bound in any_order.steps(one, task.trace, task.tied):
            figures += cost, kept, EXACT if bound is None else bound
            tails.append(moves)
            listed.append(n)
    else:
        for name in task.trace:
            cost, kept, moves, exact = one.extend(activity(name))
            figures += cost, kept, EXACT if exact else one.cost_at_least
            tails.append(moves)
    finish = Completed.so_far if task.is_cancelled else Completed.of
    whole = finish(one) if task.closes else None
    prefixes = np.array(figures, np.int64).reshape(-1, 3)
    if (count := task.migrated_after) is not None:
        cost, _, bound = figures[3 * count - 3 : 3 * count] if count else (0, 0, EXACT)
        prefixes[count:, 2] = proved = cost if bound == EXACT else bound
        whole = whole and whole.proved_only(proved)
    places = np.array(listed, np.int64) if listed else _NONE
    return Searched(prefixes, tails, places, whole, len(one.closed))


class Variant(NamedTuple):
    """As `Searched`, with each sequence of moves as its place in `Variants.moves`."""

    prefixes: Numbers
    tails: Numbers
    listed: Numbers
    whole: Completed | None
    whole_moves: int


class Variants:
    """Remembers results, since one worker meets the same variants in batch after batch."""

    def __init__(self, search_all: SearchAll, aligner: Aligner) -> None:
        self.moves: list[Moves] = []
        self.states_visited = 0
        self._search_all = search_all
        self._places: dict[Moves, int] = {}
        self._known: dict[Task, Variant] = {}
        self._space = aligner.space
        self._fits: dict[Task, bool] = {}
        self.size = 0
        """Its owner replaces it when this passes `REMEMBERED`."""

    def results(self, tasks: Sequence[Task]) -> list[Variant]:
        found = list(map(self._known.get, tasks))
        new = [n for n, variant in enumerate(found) if variant is None]
        for n, searched in zip(new, self._search_all([tasks[n] for n in new]), strict=True):
            prefixes, tails, listed, whole, states = searched
            places = np.array(self._place(tails), np.int64)
            whole_moves = self._place([whole.moves])[0] if whole else -1
            found[n] = self._known[tasks[n]] = Variant(prefixes, places, listed, whole, whole_moves)
            self.size += 10 + len(tails)
            self.states_visited += states
        return [variant for variant in found if variant]

    def fits_reordered(self, task: Task) -> bool:
        if task not in self._fits:
            trace, tied, closes = task[:3]
            self._fits[task] = any_order.fits_reordered(self._space, trace, tied, complete=closes)
            self.size += 10 + len(trace)
        return self._fits[task]

    def _place(self, sequences: list[Moves]) -> list[int]:
        known, places = self._places, list[int]()
        for moves in sequences:
            place = known.setdefault(moves, len(known))
            if place == len(self.moves):
                self.moves.append(moves)
                self.size += 3 + len(moves) // 4
            places.append(place)
        return places

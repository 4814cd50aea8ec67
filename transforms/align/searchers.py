"""The searches of a batch: in this process at first, and on all cores if they take long."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from time import perf_counter

import numpy as np
from loky import ProcessPoolExecutor

from ...alignment.aligner import Aligner
from ...cases import search_process
from ...cases.variants import Searched, Task, search
from ...schemas.arrays import cuts

WORTH_PROCESSES = 4.0
"""Seconds of searching. A process takes about one to start and to fill its memos."""

_CHUNKS_PER_CORE = 16

_log = logging.getLogger(__name__)


class Searchers:
    """Its processes talk through pipes. loky starts them, since it does not import a user's script
    again, as the standard library does."""

    def __init__(self, aligners: Sequence[Callable[[], Aligner]], cores: int) -> None:
        """A model is named by its place among the `aligners`."""
        self._aligners = aligners
        self.aligner = search_process.made_once(aligners)
        self._cores = cores
        self._pool: ProcessPoolExecutor | None = None
        self._seconds, self._events = 0.0, 0

    def search_all(self, model: int, tasks: Sequence[Task]) -> Iterator[Searched]:
        lengths = np.array([len(task.trace) for task in tasks], np.int64)
        left = int(lengths.sum())
        for done, task in enumerate(tasks):
            if len(tasks) - done > 1 and (pool := self._pool or self._start_if_it_pays(left)):
                size = 1 + left // (_CHUNKS_PER_CORE * self._cores)
                chunks = [tasks[done + a : done + b] for a, b in cuts(lengths[done:], size)]
                yield from self._in_pool(pool, model, chunks)
                return
            start = perf_counter()
            searched = search(self.aligner(model), task)
            self._seconds += perf_counter() - start
            self._events, left = self._events + len(task.trace), left - len(task.trace)
            yield searched

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _start_if_it_pays(self, events: int) -> ProcessPoolExecutor | None:
        # The first searches are slow only because they fill the memos.
        if self._cores < 2 or self._seconds < WORTH_PROCESSES / 4:
            return None
        expected = self._seconds * (1 + events / max(self._events, 1))
        if expected >= WORTH_PROCESSES:
            self._pool = ProcessPoolExecutor(
                self._cores, initializer=search_process.start, initargs=(self._aligners,)
            )
        return self._pool

    def _in_pool(
        self, pool: ProcessPoolExecutor, model: int, chunks: list[Sequence[Task]]
    ) -> Iterator[Searched]:
        done = 0
        try:
            for found in pool.map(search_process.search_each, [model] * len(chunks), chunks):
                done += 1
                yield from found
        except BrokenExecutor:
            _log.warning(
                "a search process was killed, perhaps for want of memory. One core goes on."
            )
            self.stop()
            self._cores = 1
            yield from (
                search(self.aligner(model), task) for chunk in chunks[done:] for task in chunk
            )
        except BaseException:
            self.stop()
            raise

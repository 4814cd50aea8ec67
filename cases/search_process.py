"""What runs in a process that searches for a local batch. It imports neither Beam nor Arrow."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache

from ..alignment.aligner import Aligner
from .variants import Searched, Task, search

_aligners: list[Callable[[int], Aligner]] = []


def made_once(aligners: Sequence[Callable[[], Aligner]]) -> Callable[[int], Aligner]:
    @cache
    def aligner(model: int) -> Aligner:
        return aligners[model]()

    return aligner


def start(aligners: Sequence[Callable[[], Aligner]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The job hears Ctrl-C too, and ends this process.
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    gc.set_threshold(100_000)
    _aligners.append(made_once(aligners))


def search_each(model: int, tasks: Sequence[Task]) -> list[Searched]:
    return [search(_aligners[0](model), task) for task in tasks]


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)

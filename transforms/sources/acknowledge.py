"""Tells a feed's listener how far the readers have come, when the runner has taken a checkpoint."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any
from uuid import uuid4

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.pvalue import PCollection
from apache_beam.transforms.userstate import BagRuntimeState, BagStateSpec
from apache_beam.typehints.decorators import no_annotations

from ...services.feeds.feed import Feed
from ..coders import Batch

_ASK_AGAIN = 60.0
"""Seconds. A runner that restarts a task forgets which of its bundles it was to finalize."""


class Acknowledge(beam.PTransform[PCollection[Batch], object]):
    """Uses Beam's bundle finalization, in a stage of its own.

    A worker sets a stage's DoFns aside until their bundle is finalized, and makes new ones
    meanwhile. In the readers' stage, that would open new connections at every checkpoint.
    """

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed

    @no_annotations
    def expand(self, batches: PCollection[Batch]) -> object:
        reached = beam.FlatMap(_reached).with_output_types(tuple[str, str])
        return batches | "Reached" >> reached | "Tell" >> beam.ParDo(_Tell(self._feed))


def _reached(batch: Batch) -> Iterator[tuple[str, str]]:
    if batch.reached is not None:
        yield batch.reached[0], batch.reached[1]


class _Waiting:
    """What the DoFns of one job in this process have been given since the last checkpoint."""

    def __init__(self) -> None:
        self.checkpoints: dict[str, str] = {}
        self.asked_at = float("-inf")


_waiting: dict[str, _Waiting] = {}
_lock = threading.Lock()


class _Tell(beam.DoFn):
    # Never used. Having state keeps the stage apart, and sends a reader's positions to one worker.
    _APART = beam.DoFn.StateParam(BagStateSpec("apart", BytesCoder()))

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._job = uuid4().hex

    def process(
        self,
        reached: tuple[str, str],
        _: BagRuntimeState = _APART,
        finalizer: Any = beam.DoFn.BundleFinalizerParam,
    ) -> None:
        with _lock:
            waiting = _waiting.setdefault(self._job, _Waiting())
            waiting.checkpoints[reached[0]] = reached[1]
            if time.monotonic() > waiting.asked_at + _ASK_AGAIN:
                waiting.asked_at = time.monotonic()
                finalizer.register(partial(_tell, self._feed, self._job))


def _tell(feed: Feed, job: str) -> None:
    with _lock:
        waiting = _waiting.pop(job, None)
    if waiting:
        with closing(feed.listener()) as listener:
            for checkpoint in waiting.checkpoints.values():
                listener.stored(checkpoint.encode())

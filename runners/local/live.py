"""A live job in this process: poll, align, fire timers, take a checkpoint, and again."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, nullcontext
from datetime import timedelta
from typing import Any

import orjson

from ...alignment.errors import InputError
from ...transforms.sources.feed import Feed, FeedReader, read_batch
from . import checkpoint as checkpoints
from .batch import run_on
from .checkpoint import Checkpoint
from .engine import Engine, LiveRunner, Root, Work
from .metrics import Status, serving

SHARDS = 8
"""How a local stream keys its state. Checkpoints rely on it, so it must never change."""

POLL_SECONDS = 0.1

_IDLE_CHECKPOINT_SECONDS = 2.0
_TIMERS_PER_BUNDLE = 2000
_END = 2**63 - 1


class ReadLocalFeed(Root):
    """`wait` is how long events may be held downstream. They are released when the job stops.

    A checkpoint of another `kind` of source is refused or, if the job only `appends`, dropped.
    """

    def __init__(
        self, feed: Feed, wait: timedelta = timedelta(0), kind: str = "", *, appends: bool = False
    ) -> None:
        super().__init__()
        self.kind = kind
        self.appends = appends
        self.feed = feed
        self.wait = wait // timedelta(microseconds=1)


def run_live(
    build: Callable[[Any], None],
    beam_args: list[str],
    folder: str | None = None,
    metrics: tuple[str, int] | None = None,
) -> Counter[str]:
    """Run until the feed ends, or until SIGINT or SIGTERM, and return the job's counters.

    The job keeps its checkpoint in `folder`, and continues from one that is there. `metrics` is
    the host and port on which to serve Prometheus metrics.
    """
    status = Status()
    with (
        _stop_on_signal() as stop,
        serving(status, *metrics) if metrics else nullcontext(),
        checkpoints.opened(folder) as checkpoint,
    ):
        loop = _Loop(checkpoint, status, stop)
        try:
            run_on(LiveRunner(checkpoint.store, loop.work), build, [*beam_args, "--streaming"])
        finally:
            loop.close()
    return status.counts


@contextmanager
def _stop_on_signal() -> Generator[threading.Event]:
    """A second SIGINT ends the process."""
    stop = threading.Event()

    def handle(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL if number == signal.SIGINT else signal.SIG_IGN)

    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Loop:
    """Between two pieces of work the engine is idle, so state and feed are then in step."""

    def __init__(self, checkpoint: Checkpoint, status: Status, stop: threading.Event) -> None:
        self._checkpoint = checkpoint
        self._store = checkpoint.store
        self._status = status
        self._stop = stop
        self._earlier = Counter[str]()
        self._latest = -_END
        """The highest Beam timestamp of any event."""
        self._work: Generator[Work] | None = None

    def work(self, read: ReadLocalFeed, engine: Engine) -> Iterator[Work]:
        store = self._store
        if store.get("kind") not in (None, read.kind):
            if not read.appends:
                raise InputError(
                    f"--out holds the checkpoint of a job with another kind of source "
                    f"({store.get('kind')}). Change --out, or add --overwrite or --append."
                )
            store.clear()
        store.commit(kind=read.kind)
        self._status.counts = self._earlier = Counter[str](
            orjson.loads(store.get("counts") or "{}")
        )
        self._latest: int = store.get("latest") or -_END
        self._work = self._run(read, engine)
        return self._work

    def close(self) -> None:
        if self._work is not None:
            self._work.close()

    def _run(self, read: ReadLocalFeed, engine: Engine) -> Generator[Work]:
        with closing(read.feed.open(self._store.get("feed"))) as reader:
            # Poll before asking whether it has finished: a restored feed remembers an old silence.
            while not self._stop.is_set():
                batch = read_batch(reader, POLL_SECONDS)
                self._latest = max([self._latest, *(stamp for stamp, _ in batch.steps)])
                self._status.lag = reader.lag()
                yield batch
                if reader.finished():
                    # A crash from here on goes back to a checkpoint in which the cases are open.
                    self._save(reader, engine, final=True)
                    yield from self._fire(_END)
                    self._status.counts = self._earlier + engine.counts()
                    self._checkpoint.complete = True
                    return
                changed = bool(batch.steps or batch.rejected)
                for timers in self._fire(reader.watermark()):
                    changed = True
                    yield timers
                # A file is written only when a checkpoint holds its records. So after a crash no
                # file tells of events that the replay might then take in another order.
                due = self._store.due(time.time_ns() // 1000, wall_clock=True)
                old = time.time() > self._checkpoint.saved_at + _IDLE_CHECKPOINT_SECONDS
                if (changed or due or old) and self._save(reader, engine, urgent=bool(due)) and due:
                    yield due
                    self._save(reader, engine)
            yield from self._wind_down(read, reader, engine)

    def _fire(self, watermark: int | None) -> Iterator[Work]:
        while watermark is not None and (
            due := self._store.due(watermark, wall_clock=False, most=_TIMERS_PER_BUNDLE)
        ):
            # One step at a time: what it emits may move the timers of the steps after it.
            yield [timer for timer in due if timer.step == due[0].step]

    def _wind_down(self, read: ReadLocalFeed, reader: FeedReader, engine: Engine) -> Iterator[Work]:
        """Release waiting events and write the files. Open cases stay open."""
        if read.wait:
            for dofn in engine.dofns.values():
                if hasattr(dofn, "drain"):
                    dofn.drain()
            # A DoFn that has had no bundle in this run has not been told, and is left alone.
            due = self._store.due(min(self._latest + read.wait + 1000, _END), wall_clock=False)
            yield [timer for timer in due if hasattr(engine.dofns.get(timer.step), "drain")]
        self._save(reader, engine, final=True)
        yield self._store.due(_END, wall_clock=True)
        self._save(reader, engine, final=True)

    def _save(
        self, reader: FeedReader, engine: Engine, *, urgent: bool = False, final: bool = False
    ) -> bool:
        counts = self._status.counts = self._earlier + engine.counts()
        job = {"feed": reader.checkpoint(), "counts": orjson.dumps(counts), "latest": self._latest}
        durable = self._checkpoint.save(urgent=urgent, final=final, **job)
        self._status.checkpoint_at = self._checkpoint.saved_at
        return durable

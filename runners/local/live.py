"""A live job in this process: poll, align, fire timers, take a checkpoint, and again."""

import logging
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from typing import NamedTuple

import orjson
from apache_beam import Pipeline
from apache_beam.transforms.userstate import TimerSpec

from ...alignment.errors import InputError
from ...services.feeds.feed import Feed, FeedReader, Listener, read_batch
from ...services.progress import AWAY, RECEIVER
from ...transforms.align.stateful import DEADLINE
from ..signals import on_interrupt
from . import checkpoint as checkpoints
from .batch import run_on
from .checkpoint import Checkpoint
from .engine import Engine, LiveRunner, Root, Work
from .metrics import Status
from .store import Timer

SHARDS = 8
"""How a local stream keys its state. Checkpoints rely on it, so it must never change."""

POLL_SECONDS = 0.1

_IDLE_CHECKPOINT_SECONDS = 2.0
_TIMERS_PER_BUNDLE = 2000
_END = 2**63 - 1
_SINKS_END = TimerSpec("end", "WATERMARK").name


class Identity(NamedTuple):
    """What is compared with a checkpoint, to tell whether this is the job that wrote it."""

    kind: str = ""
    """Of the source."""
    names: Sequence[str] = ()
    """The topics, or the names of the folder."""
    timing: str = ""
    """The settings that timers depend on."""


class ReadLocalFeed(Root):
    """`wait` is how long events may be held downstream. They are released when the job stops.

    A checkpoint of another source is refused, unless the job `appends` to it.
    """

    def __init__(
        self,
        feed: Feed,
        wait: timedelta = timedelta(0),
        identity: Identity | None = None,
        *,
        appends: bool = False,
    ) -> None:
        super().__init__()
        self.identity = identity or Identity()
        self.appends = appends
        self.feed = feed
        self.wait = wait // timedelta(microseconds=1)


def run_live(
    build: Callable[[Pipeline], None],
    beam_args: list[str],
    folder: str | None = None,
    status: Status | None = None,
    check_lock: Callable[[], None] = lambda: None,
) -> Counter[str]:
    """Run until the feed ends, or until SIGINT or SIGTERM, and return the job's counters.

    The job keeps its checkpoint in `folder`, and continues from one that is there. It keeps
    `status` up to date, and calls `check_lock` before any work that may write.
    """
    status = status or Status()
    with (
        _stop_on_signal() as stop,
        checkpoints.opened(folder) as checkpoint,
    ):
        if checkpoint.started:
            logging.getLogger(__name__).info(f"Continuing from the checkpoint in {folder}.")
        loop = _Loop(checkpoint, status, stop, check_lock)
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
        if away := [
            name.rstrip(",") for name, is_away in AWAY.items() if is_away and name != RECEIVER
        ]:
            logging.getLogger(__name__).info(
                f"Stopping may have to wait for {away[0]}. It is safe to press Ctrl-C again, or to "
                "kill the job."
            )
        signal.signal(number, signal.SIG_DFL if number == signal.SIGINT else signal.SIG_IGN)

    with on_interrupt(handle):
        yield stop


class _Loop:
    """Between two pieces of work the engine is idle, so state and feed are then in step."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        status: Status,
        stop: threading.Event,
        check_lock: Callable[[], None],
    ) -> None:
        self._check_lock = check_lock
        self._checkpoint = checkpoint
        self._store = checkpoint.store
        self._status = status
        self._stop = stop
        self._earlier = Counter[str]()
        self._latest = -_END
        """The highest Beam timestamp of any event."""
        self._identity = Identity()
        self._resources = ExitStack()
        self._listener: Listener | None = None

    def work(self, read: ReadLocalFeed, engine: Engine) -> Iterator[Work]:
        store = self._store
        new = self._identity = read.identity
        old = Identity(*orjson.loads(store.get("identity"))) if store.get("feed") else new
        if not read.appends and old.names and set(old.names).isdisjoint(new.names):
            raise InputError(
                f"--out holds the checkpoint of a job that read {old.names[0]}. Change --out, add "
                "--overwrite to start anew, or add --append to continue its cases from this source."
            )
        # Nothing is committed before the first checkpoint, so a failed launch changes nothing.
        if old.timing != new.timing:
            store.wake_all(DEADLINE.name)
        self._status.counts = self._earlier = Counter[str](
            orjson.loads(store.get("counts") or "{}")
        )
        self._latest: int = store.get("latest") or -_END
        if read.feed.has_listener:
            self._listener = self._resources.enter_context(closing(read.feed.listener()))
        position = store.get("feed") if old.kind == new.kind else None
        work = self._resources.enter_context(closing(self._run(read, position, engine)))
        return map(self._checked, work)

    def close(self) -> None:
        self._resources.close()

    def _checked(self, work: Work) -> Work:
        self._check_lock()
        return work

    def _run(self, read: ReadLocalFeed, position: bytes | None, engine: Engine) -> Generator[Work]:
        if self._store.get("ended"):
            # Some cases' records may have been written, so no further event may reach them.
            yield from self._end(engine)
            return
        with closing(read.feed.open(position)) as reader:
            while not self._stop.is_set():
                batch = read_batch(reader, POLL_SECONDS)
                self._latest = max([self._latest, *(stamp for stamp, _ in batch.steps)])
                self._status.lag = reader.lag()
                yield batch
                if reader.finished():
                    self._save(reader, engine, final=True, ended=True)
                    yield from self._end(engine)
                    return
                changed = bool(batch.steps or batch.rejected or batch.counts)
                for timers in self._fire(reader.watermark()):
                    changed = True
                    yield timers
                # A file is written only when a checkpoint holds its records. So after a crash, no
                # file has records of events that the replay might read in another order.
                due = self._store.due(time.time_ns() // 1000, wall_clock=True)
                old = time.time() > self._checkpoint.saved_at + _IDLE_CHECKPOINT_SECONDS
                if changed or due or old:
                    durable = self._save(reader, engine, changed=changed, urgent=bool(due))
                    if durable and due:
                        yield due
                        self._save(reader, engine)
            yield from self._wind_down(read, reader, engine)

    def _end(self, engine: Engine) -> Iterator[Work]:
        for timers in self._fire(_END):
            if timers[0].name == _SINKS_END:  # As ever, a checkpoint holds what is written.
                counts = orjson.dumps(self._earlier + engine.counts())
                self._checkpoint.save(changed=True, urgent=True, final=True, counts=counts)
            yield timers
        self._status.counts = self._earlier + engine.counts()
        self._checkpoint.complete = True

    def _fire(self, watermark: int | None) -> Iterator[list[Timer]]:
        while watermark is not None and (
            due := self._store.due(watermark, wall_clock=False, most=_TIMERS_PER_BUNDLE)
        ):
            # One step at a time: what it emits may move the timers of the steps after it.
            yield [timer for timer in due if timer.step == due[0].step]

    def _wind_down(self, read: ReadLocalFeed, reader: FeedReader, engine: Engine) -> Iterator[Work]:
        """Release waiting events and write the files. Open cases stay open."""
        if read.wait:
            draining = {
                step for step, each in engine.workers.items() if hasattr(each.dofn, "drain")
            }
            for step in draining:
                engine.workers[step].dofn.drain()
            # A DoFn with no bundle in this run has had no call of `drain`, so its timers are not
            # fired.
            due = self._store.due(min(self._latest + read.wait + 1000, _END), wall_clock=False)
            yield [timer for timer in due if timer.step in draining]
        self._save(reader, engine, final=True)
        yield self._store.due(_END, wall_clock=True)
        self._save(reader, engine, final=True)

    def _save(
        self,
        reader: FeedReader,
        engine: Engine,
        *,
        changed: bool = True,
        urgent: bool = False,
        final: bool = False,
        ended: bool = False,
    ) -> bool:
        self._check_lock()
        counts = self._status.counts = self._earlier + engine.counts()
        position = reader.checkpoint()
        durable = self._checkpoint.save(
            changed=changed,
            urgent=urgent,
            final=final,
            feed=position,
            identity=orjson.dumps(tuple(self._identity)),
            counts=orjson.dumps(counts),
            latest=self._latest,
            ended=ended,
        )
        self._status.checkpoint_at = self._checkpoint.saved_at
        if durable and self._listener:
            self._listener.stored(position)
        return durable

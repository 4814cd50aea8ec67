"""The stateful DoFn at the heart of a stream. docs/state.md describes what it stores."""

from itertools import chain
from typing import Any

import apache_beam as beam
import orjson
from apache_beam.coders import BytesCoder
from apache_beam.metrics.metric import Metrics
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import BagRuntimeState as Bag
from apache_beam.transforms.userstate import BaseTimer
from apache_beam.utils.timestamp import Timestamp

from ...cases import state_v1
from ...cases.life import CaseLife, Timing
from ...cases.models import JobModels
from ...cases.names import by_process, case_id_in
from ...cases.records import Output
from ...cases.stored import StoredCase
from ...schemas.journal import Journal, head_of
from ...schemas.metrics import NAMESPACE
from ...schemas.state import Header
from ...schemas.trace import StoredEvent
from .cache import CachedKey, KeyCache
from .dofns import count, taken
from .runner_state import cache_token, commit_together


def _bag(name: str) -> Bag:
    return beam.DoFn.StateParam(userstate.BagStateSpec(name, BytesCoder()))


# The journal is in the cell where version 1 kept its header, so one read tells the two apart. The
# other three cells are only read, once, to take over a case of version 1.
_JOURNAL, _EVENTS, _SEARCH, _WAITING = map(_bag, ("header", "events", "search", "waiting"))
# A journal alone cannot show that its end is missing, so a shard's writes are also noted in another
# cell. Keyed by case, that would double the requests to the runner.
_HEADS = _bag("heads")
# One timer per case for all its deadlines: runners do not fire several in order once one is moved.
DEADLINE = userstate.TimerSpec("deadline", TimeDomain.WATERMARK)
_TIMER = beam.DoFn.TimerParam(DEADLINE)
# Flink gives some timer ids a meaning of its own, so no tag starts with a user's text.
_TAG = "case:"

_LAST_USER: dict[object, object] = {}
"""For each cache token, the epoch of the DoFn in this process that used it last."""


class AlignCasesFn(beam.DoFn):
    """Continues one search per case. A key owns the cases of one id, or a shard of cases.

    Savepoints hold the name of this class.
    """

    def __init__(
        self,
        models: JobModels,
        timing: Timing,
        *,
        sharded: bool,
        cache_mb: float,
        trusts_tokens: bool = True,
        alerts: bool = False,
    ) -> None:
        super().__init__()
        self._models = models
        self._timing = timing
        self._sharded = sharded
        self._cache_mb = cache_mb
        self._trusts_tokens = trusts_tokens
        self._alerts = alerts
        self._draining = False

    def setup(self) -> None:
        self._output = Output()
        self._life = CaseLife(self._models, self._output, self._timing, alerts=self._alerts)
        self._cache = KeyCache(self._cache_mb, sharded=self._sharded)
        self._token: object = None
        self._epoch = object()

    def drain(self) -> None:
        """A local run is stopping. It fires timers early, and only to release waiting events."""
        self._draining = True

    def start_bundle(self) -> None:
        self._written: dict[str, tuple[Bag, Bag]] = {}
        self._bytes = 0
        if self._token is None:
            self._epoch = object()

    def process(
        self,
        element: tuple[str, bytes],
        journal: Bag = _JOURNAL,
        heads: Bag = _HEADS,
        events: Bag = _EVENTS,
        search: Bag = _SEARCH,
        waiting: Bag = _WAITING,
        timer: BaseTimer = _TIMER,
    ) -> list[Any]:
        key, steps = element
        cached = self._open(key, journal, heads, (events, search, waiting))
        changed: dict[str, StoredCase] = {}

        def find(name: str) -> StoredCase | None:
            if name not in changed and (case := cached.take(name, self._life.new_search)):
                changed[name] = case
            return changed.get(name)

        for case_id, now, rows in orjson.loads(steps):
            arrivals = [StoredEvent(*row) for row in rows]
            for name, process, own in by_process(self._models, case_id, arrivals, find):
                case = find(name) or changed.setdefault(
                    name, StoredCase(Header(now, process=process))
                )
                self._life.arrive(case_id, case, own, now)
        for name, case in changed.items():
            self._store(key, cached, name, case, timer)
        return self._close(key, cached, journal, heads)

    @userstate.on_timer(DEADLINE)
    def on_deadline(
        self,
        key: str = beam.DoFn.KeyParam,
        now: Timestamp = beam.DoFn.TimestampParam,
        tag: str = beam.DoFn.DynamicTimerTagParam,
        journal: Bag = _JOURNAL,
        heads: Bag = _HEADS,
        events: Bag = _EVENTS,
        search: Bag = _SEARCH,
        waiting: Bag = _WAITING,
        timer: BaseTimer = _TIMER,
    ) -> list[Any]:
        name = tag.removeprefix(_TAG) if tag else key
        cached = self._open(key, journal, heads, (events, search, waiting))
        if case := cached.take(name, self._life.new_search):
            case_id, case.header.timer = case_id_in(name, case.header), None
            if self._draining:
                self._life.wind_down(case_id, case)
            if self._draining or self._life.wake(case_id, case, now.micros):
                self._store(key, cached, name, case, timer)
            else:
                cached.journal.remove(name)
        return self._close(key, cached, journal, heads)

    def finish_bundle(self) -> None:
        commit_together(chain.from_iterable(self._written.values()))
        if self._bytes:
            Metrics.distribution(NAMESPACE, "state_bytes").update(self._bytes)
        count(+self._output.counts)
        self._output.counts.clear()

    def _open(self, key: str, bag: Bag, heads: Bag, old_cells: tuple[Bag, Bag, Bag]) -> CachedKey:
        """The key's journal. State is read only if this worker cannot be sure of what it holds."""
        epoch, cached = self._current_epoch(bag), self._cache.take(key)
        if cached is None or cached.epoch is not epoch:
            chunks = list(bag.read())
            if chunks and chunks[0][0] == state_v1.VERSION:
                cached = CachedKey(Journal())
                events, _, waiting = old_cells
                cached.store(key, state_v1.read_case(key, chunks[0], events.read(), waiting.read()))
                for cell in (bag, *old_cells):
                    cell.clear()
            elif cached is None or not cached.journal.is_stored_as(chunks):
                cached = CachedKey(Journal.read(key, chunks, heads.read() if self._sharded else ()))
            cached.epoch = epoch
        return cached

    def _current_epoch(self, bag: Bag) -> object:
        """Stays the same object only while no one else can have written this worker's keys.

        That holds within a bundle. It holds longer if the runner's token stays the same and no
        other DoFn in this process, which has a cache of its own, has worked under that token.
        """
        token = cache_token(bag) if self._trusts_tokens else None
        if token != self._token or (token is not None and _LAST_USER.get(token) is not self._epoch):
            if len(_LAST_USER) > 10_000:
                _LAST_USER.clear()
            self._token, self._epoch = token, object()
            _LAST_USER[token] = self._epoch
        return self._epoch

    def _store(
        self, key: str, cached: CachedKey, name: str, case: StoredCase, timer: BaseTimer
    ) -> None:
        if (deadline := self._life.new_timer(case)) is not None:
            tag = _TAG + name if self._sharded or name != key else ""
            timer.set(Timestamp(micros=deadline), tag)
        cached.store(name, case)

    def _close(self, key: str, cached: CachedKey, bag: Bag, heads: Bag) -> list[Any]:
        # Beam gathers what is added to a bag during a bundle, and it goes out as one append.
        compacted, chunks = cached.journal.flush()
        if compacted:
            bag.clear()
        for chunk in chunks:
            bag.add(chunk)
            self._bytes += len(chunk)
        if self._sharded and compacted:
            heads.clear()
        if self._sharded and chunks:
            heads.add(head_of(chunks[-1]))
        self._written[key] = bag, heads
        self._cache.put(key, cached)
        return taken(self._output)

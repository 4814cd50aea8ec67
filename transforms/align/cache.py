"""The journals and decoded cases that a worker holds, so that it need not read them again."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import ClassVar
from weakref import WeakSet

from ...alignment.search import Search
from ...cases.stored import StoredCase
from ...schemas.journal import Journal
from ...schemas.state import Header

DEFAULT_CACHE_MB = 2000

SHARD_IDLE_SECONDS = 600
"""A shard is kept for this long even in a full cache, since reading it again is expensive."""


class CachedKey:
    """One key's journal, and those of its cases that are decoded."""

    __slots__ = ("_cases", "_decoded", "counted", "epoch", "journal", "used_at")

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.epoch: object = None
        """While the worker's epoch is this one, nothing else can have changed the key's state."""
        self.used_at = 0.0
        self.counted = 0
        """Its size when it was last put into the cache."""
        self._cases: OrderedDict[str, tuple[StoredCase, int]] = OrderedDict()
        self._decoded = 0

    def take(
        self, case_id: str, new_search: Callable[[Header], Search | None]
    ) -> StoredCase | None:
        """The case, or None if it is unknown. The caller must store or remove it afterwards."""
        if found := self._cases.pop(case_id, None):
            self._decoded -= found[1]
            return found[0]
        entries = self.journal.entries(case_id)
        return StoredCase.read(entries, new_search) if entries else None

    def store(self, case_id: str, case: StoredCase) -> None:
        if case.has_changed():
            self.journal.add(case_id, *case.entry())
        if case.header.closed_at is None:
            # In bytes, as measured on CPython 3.11.
            size = 2500 + 600 * (len(case.trace.events) + len(case.waiting))
            size += 900 * len(case.rows.events) if case.rows else 0
            size += 130 * len(case.search.search.g) if case.search else 0
            self._cases[case_id] = case, size
            self._decoded += size

    def size(self) -> int:
        return 500 + 150 * len(self.journal) + 3 * self.journal.size // 2 + self._decoded

    def shrink(self, excess: int) -> None:
        """Drop decoded cases, those first that have gone longest without an event."""
        goal = self._decoded - excess
        while self._decoded > goal and len(self._cases) > 1:
            self._decoded -= self._cases.popitem(last=False)[1][1]


class KeyCache:
    """The keys that one DoFn used last. A key is taken out while it changes, so that an error
    cannot leave a half-changed key here.

    A runner makes as many DoFns in a process as it likes. Their caches share the megabytes.
    """

    _all: ClassVar[WeakSet["KeyCache"]] = WeakSet()
    _lock: ClassVar = threading.Lock()

    def __init__(self, megabytes: float, *, sharded: bool) -> None:
        self._limit = int(megabytes * 1e6)
        self._min_idle = SHARD_IDLE_SECONDS if sharded else 0
        self._keys: OrderedDict[str, CachedKey] = OrderedDict()
        self._size = 0
        with self._lock:
            self._all.add(self)

    def __len__(self) -> int:
        return len(self._keys)

    def take(self, key: str) -> CachedKey | None:
        with self._lock:
            return self._drop(key)

    def put(self, key: str, cached: CachedKey) -> None:
        if not (len(cached.journal) or self._min_idle):
            return
        with self._lock:
            cached.used_at, cached.counted = time.monotonic(), cached.size()
            excess = cached.counted + sum([cache._size for cache in self._all]) - self._limit
            if excess > 0 and (excess := self._make_room(excess, cached.used_at)) > 0:
                cached.shrink(excess)
                cached.counted = cached.size()
            self._keys[key] = cached
            self._size += cached.counted

    def _drop(self, key: str) -> CachedKey | None:
        if (cached := self._keys.pop(key, None)) is not None:
            self._size -= cached.counted
        return cached

    def _make_room(self, excess: int, now: float) -> int:
        """Free the keys of any DoFn that were used longest ago. Returns the remaining excess."""
        caches: list[KeyCache] = [cache for cache in self._all if cache._keys]
        while excess > 0 and caches:
            cache = min(caches, key=lambda cache: next(iter(cache._keys.values())).used_at)
            key, oldest = next(iter(cache._keys.items()))
            before = cache._size
            if now - oldest.used_at >= cache._min_idle:
                cache._drop(key)
            else:
                # This DoFn's shards shrink when they are put back. Another DoFn may never run again
                # to shrink its own.
                if cache is not self:
                    cache._shrink(excess)
                caches.remove(cache)
            excess -= before - cache._size
            caches = [cache for cache in caches if cache._keys]
        return excess

    def _shrink(self, excess: int) -> None:
        goal = self._size - excess
        for cached in self._keys.values():
            if self._size <= goal:
                break
            cached.shrink(self._size - goal)
            self._size += cached.size() - cached.counted
            cached.counted = cached.size()

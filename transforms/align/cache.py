"""The journals and decoded cases that a worker holds, so that it need not read them again."""

import time
from collections import OrderedDict
from collections.abc import Callable

from ...alignment.search import Search
from ...schemas.journal import Journal
from ...schemas.state import Header, StoredCase

DEFAULT_CACHE_MB = 2000

SHARD_IDLE_SECONDS = 600
"""A shard is kept for this long even in a full cache, since reading it again is expensive."""


class Held:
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
        """The case, which is to be stored or removed afterwards. None if there is none."""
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
    """The keys used last. A key is out of the cache while it changes, so an error drops it."""

    def __init__(self, megabytes: float, *, sharded: bool) -> None:
        self._room = int(megabytes * 1e6)
        self._min_idle = SHARD_IDLE_SECONDS if sharded else 0
        self._keys: OrderedDict[str, Held] = OrderedDict()

    def __len__(self) -> int:
        return len(self._keys)

    def take(self, key: str) -> Held | None:
        if (held := self._keys.pop(key, None)) is not None:
            self._room += held.counted
        return held

    def put(self, key: str, held: Held) -> None:
        if not (len(held.journal) or self._min_idle):
            return
        held.used_at, size = time.monotonic(), held.size()
        while size > self._room and self._keys:
            oldest = next(iter(self._keys))
            if held.used_at - self._keys[oldest].used_at < self._min_idle:
                break
            self.take(oldest)
        if size > self._room:
            held.shrink(size - self._room)
            size = held.size()
        self._keys[key], held.counted = held, size
        self._room -= size

"""Samples the newest messages of other readers' partitions, to learn what time it is there."""

import time
from collections.abc import Mapping
from typing import Any

from ..kafka.client import KafkaClient
from ..kafka.probe import topic_partition
from .event_clock import VOTERS

_EVERY = 1.0
"""Seconds between two samples."""

_PARTITIONS = 8
"""Partitions in one sample. Each costs the fetch of a whole batch of messages."""


class Tails:
    def __init__(self, client: KafkaClient) -> None:
        required = {"enable.auto.commit": False, "auto.offset.reset": "earliest"}
        self._consumer = client.consumer(**required, **{"queued.max.messages.kbytes": 1024})
        self._sampled: dict[str, int] = {}
        """For each partition, the offset up to which its time is known."""
        self._asked: dict[str, int] = {}
        self._next = 0.0

    def sample(self, ends: Mapping[str, int]) -> list[tuple[str, Any]]:
        """The messages that have come since the last call, with their partitions. Never waits."""
        found: list[tuple[str, Any]] = []
        for message in self._consumer.consume(10 * VOTERS * _PARTITIONS, 0) if self._asked else ():
            name = f"{message.topic()}/{message.partition()}"
            if message.error() is None and message.offset() < self._asked.get(name, 0):
                self._sampled[name] = self._asked[name]
                found.append((name, message))
            if name in self._asked and (message.offset() or 0) + 1 >= self._asked[name]:
                self._consumer.incremental_unassign([topic_partition(name)])
                del self._asked[name]
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + _EVERY
            growth = {name: abs(end - self._sampled.get(name, 0)) for name, end in ends.items()}
            grown = sorted(filter(growth.get, growth.keys() - self._asked), key=growth.__getitem__)
            # A partition whose last offsets hold no messages, as after a transaction, stays asked.
            for name in grown[-_PARTITIONS:]:
                self._asked[name] = ends[name]
                start = topic_partition(name, max(ends[name] - VOTERS, 0))
                self._consumer.incremental_assign([start])
        return found

    def close(self) -> None:
        self._consumer.close()

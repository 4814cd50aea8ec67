"""Kafka topics as a live source. One reader takes every partition, and so knows which ones lag."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, ClassVar

from ...alignment.errors import InputError
from ...formats.logs.messages import MessageDecoder
from ...formats.logs.options import LogOptions
from ...formats.logs.payloads import Payloads
from ...schemas.event import Event, from_micros, reject
from ..kafka_client import KafkaClient, kafka
from .feed import Delivery
from .live_feed import LIVE_RANK, POLL_SIZE

REFRESH_SECONDS = 5.0
"""How often the brokers are asked for new partitions, which also shows whether they are there."""

_FROM_THE_END = ("latest", "largest", "end")


@dataclass(frozen=True)
class KafkaSource:
    kind: ClassVar[str] = "kafka"

    client: KafkaClient
    topics: Sequence[str]
    options: LogOptions
    payloads: Callable[[], Payloads] = Payloads

    def open(self, position: Any) -> "_Reader":
        return _Reader(self, position or {})


class _Reader:
    def __init__(self, source: KafkaSource, offsets: dict[str, int]) -> None:
        self._topics = source.topics
        self._decoder = MessageDecoder(source.options, source.payloads())
        self._offsets = dict(offsets)
        """The next offset of each partition_name, which is `topic/partition`."""
        self._from_end = (
            not offsets and source.client.settings().get("auto.offset.reset") in _FROM_THE_END
        )
        self._assigned: set[str] = set()
        self._lagging: set[str] = set()
        self._connected = False
        self._next_refresh = 0.0
        required: dict[str, Any] = {
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "error_cb": self._on_error,
        }
        self._consumer = source.client.consumer(**required)

    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        if time.monotonic() >= self._next_refresh:
            self._refresh()
        arrivals: list[tuple[str, Delivery]] = []
        for message in self._consumer.consume(POLL_SIZE, timeout):
            partition_name = f"{message.topic()}/{message.partition()}"
            if message.error() is not None:
                arrivals += self._handle(partition_name, message)
                continue
            offset = message.offset()
            row = self._decoder.decode(message.value(), partition_name, offset, _sent_at(message))
            if isinstance(row, Event):
                arrivals.append((partition_name, [row._replace(rank=LIVE_RANK)]))
            elif row is not None:
                arrivals.append((partition_name, row))
            self._offsets[partition_name] = offset + 1
            self._lagging.add(partition_name)
        return arrivals

    def lagging(self) -> Collection[str]:
        # An outage is no silence: no case may time out over events that could not be fetched.
        return self._lagging if self._connected else ["no broker"]

    def position(self) -> dict[str, int]:
        return self._offsets

    def close(self) -> None:
        self._consumer.close()

    def _on_error(self, error: Any) -> None:
        if error.code() == kafka.KafkaError._ALL_BROKERS_DOWN:
            self._connected = False

    def _refresh(self) -> None:
        try:
            found = [self._consumer.list_topics(name, 2.0).topics[name] for name in self._topics]
        except kafka.KafkaException:
            self._connected = False
            self._next_refresh = time.monotonic() + 1.0
            return
        self._connected = all(topic.error is None for topic in found)
        self._next_refresh = time.monotonic() + REFRESH_SECONDS
        start = kafka.OFFSET_END if self._from_end else kafka.OFFSET_BEGINNING
        self._from_end = self._from_end and not self._connected
        for topic in found:
            for partition in topic.partitions:
                partition_name = f"{topic.topic}/{partition}"
                if partition_name not in self._assigned:
                    self._assign(
                        topic.topic, partition, self._offsets.get(partition_name, int(start))
                    )

    def _assign(self, topic: str, partition: int, offset: int) -> None:
        self._consumer.incremental_assign([kafka.TopicPartition(topic, partition, offset)])
        self._assigned.add(f"{topic}/{partition}")
        self._lagging.add(f"{topic}/{partition}")

    def _handle(self, partition_name: str, message: Any) -> list[tuple[str, Delivery]]:
        error, codes = message.error(), kafka.KafkaError
        if error.code() == codes._PARTITION_EOF:
            self._lagging.discard(partition_name)
            self._offsets[partition_name] = message.offset()
        elif error.code() == codes._AUTO_OFFSET_RESET:
            topic, partition = message.topic(), message.partition()
            self._consumer.incremental_unassign([kafka.TopicPartition(topic, partition)])
            self._assign(topic, partition, kafka.OFFSET_BEGINNING)
            reason = (
                "the partition no longer has this offset, so messages may be missing. "
                "Reading goes on at its oldest message."
            )
            return [
                (
                    partition_name,
                    reject(partition_name, self._offsets.pop(partition_name, None), "", reason),
                )
            ]
        elif error.code() == codes.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(
                f"{partition_name}: {error.str()}. Let this Kafka user read the topic."
            )
        elif error.fatal() or error.code() in (codes._BAD_COMPRESSION, codes._NOT_IMPLEMENTED):
            raise kafka.KafkaException(error)
        # The client recovers from all other errors by itself.
        return []


def _sent_at(message: Any) -> datetime | None:
    kind, millis = message.timestamp()
    try:
        return None if kind == kafka.TIMESTAMP_NOT_AVAILABLE else from_micros(millis * 1000)
    except OverflowError:
        return None

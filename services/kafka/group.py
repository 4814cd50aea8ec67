"""Commits a checkpoint's offsets to a consumer group, for lag monitors. They are never read."""

import logging
import threading
import time
from typing import Any

import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient

from .client import KafkaClient
from .probe import ANSWER_SECONDS, topic_partition

_EVERY = 1.0
"""Seconds between two commits."""

_RENEW = 600.0
"""Seconds after which the same offsets are committed again. A broker forgets those left alone."""

_log = logging.getLogger(__name__)


class Group:
    """Commits in its own thread, so that an unreachable group coordinator delays no event."""

    def __init__(self, client: KafkaClient) -> None:
        self._client = client
        self._offsets: dict[str, int] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stored(self, position: Any) -> None:
        self._offsets = self._offsets | position["offsets"]

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2 * ANSWER_SECONDS + 1)

    def _run(self) -> None:
        admin, name = self._client.admin(), self._client.settings()["group.id"]
        committed: dict[str, int] = {}
        fault, renew_at, stopping = None, 0.0, False
        while not stopping:
            stopping = self._stop.wait(_EVERY)
            if (offsets := self._offsets) and (offsets != committed or time.monotonic() > renew_at):
                before, fault = fault, self._commit(admin, name, offsets)
                if fault is None:
                    committed, renew_at = offsets, time.monotonic() + _RENEW
                elif before is None:
                    _log.warning(
                        f"offsets cannot be committed to the Kafka group {name!r} ({fault}). The "
                        "job goes on. Give it a group.id that it may use, and no consumer does."
                    )

    def _commit(self, admin: AdminClient, name: str, offsets: dict[str, int]) -> str | None:
        partitions = [topic_partition(*item) for item in offsets.items()]
        request = kafka.ConsumerGroupTopicPartitions(name, partitions)
        try:
            answers = admin.alter_consumer_group_offsets([request], request_timeout=ANSWER_SECONDS)
            errors = [found.error for found in answers[name].result().topic_partitions or ()]
        except kafka.KafkaException as failure:
            errors = [failure.args[0]]
        admin.poll(0)
        return next((self._client.describe(error) for error in errors if error), None)

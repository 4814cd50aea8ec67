"""Asks the brokers, again and again, which partitions there are and where they end.

A consumer cannot tell a partition that is silent from one whose leader is gone. An answer can.
"""

import threading
import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

from ..kafka_client import KafkaClient, kafka

_admin: Any = import_module("confluent_kafka.admin")

ANSWER_SECONDS = 5.0
"""How long the brokers have to answer."""

DESCRIBE_SECONDS = 5.0
"""How often they are asked for new partitions, and whether a topic is still the same one."""

_NO_ID = "A" * 22
"""The id of every topic on brokers before Kafka 2.8."""


class Answer(NamedTuple):
    """Partitions are named `topic/number`."""

    asked_at: float
    topic_ids: dict[str, list[str]]
    """The ids of each topic's cluster and of the topic. One that is not known is empty."""
    partitions: list[str]
    ends: dict[str, int]
    """The next offset of each partition. Empty if there is a fault."""
    fault: str | None


def topic_partition(name: str, offset: int = -1001) -> Any:
    topic, _, number = name.rpartition("/")
    return kafka.TopicPartition(topic, int(number), offset)


class Questioner:
    def __init__(self, client: KafkaClient, topics: Sequence[str]) -> None:
        self._topics = topics
        self._describe_error = client.describe
        self._admin = _admin.AdminClient(client.settings() | {"log_level": 0})
        self._described_at = float("-inf")
        self._ids: dict[str, list[str]] = {}
        self._partitions: list[str] = []

    def ask(self) -> Answer:
        now = time.monotonic()
        try:
            if now > self._described_at + DESCRIBE_SECONDS:
                self._describe()
                self._described_at = now
            return Answer(now, self._ids, self._partitions, self._ends(), None)
        except kafka.KafkaException as failure:
            self._described_at = float("-inf")
            return Answer(
                now, self._ids, self._partitions, {}, self._describe_error(failure.args[0])
            )
        finally:
            self._admin.poll(0)

    def _describe(self) -> None:
        ids: dict[str, list[str]] = {}
        partitions: list[str] = []
        for name in self._topics:
            cluster = self._admin.list_topics(name, ANSWER_SECONDS)
            if (error := cluster.topics[name].error) is not None:
                raise kafka.KafkaException(error)
            partitions += [f"{name}/{number}" for number in cluster.topics[name].partitions]
            ids[name] = [cluster.cluster_id or "", ""]
            # The client asks for a topic's id only through the cluster's controller.
            if cluster.controller_id in cluster.brokers:
                names = kafka.TopicCollection([name])
                topic = self._admin.describe_topics(names, request_timeout=ANSWER_SECONDS)[name]
                ids[name][1] = str(topic.result().topic_id).replace(_NO_ID, "")
        self._ids, self._partitions = ids, partitions

    def _ends(self) -> dict[str, int]:
        futures = self._admin.list_offsets(
            {topic_partition(name): _admin.OffsetSpec.latest() for name in self._partitions},
            isolation_level=kafka.IsolationLevel.READ_COMMITTED,
            request_timeout=ANSWER_SECONDS,
        )
        return {f"{p.topic}/{p.partition}": future.result().offset for p, future in futures.items()}


class Probe:
    """Asks in a thread of its own, so that an outage of one broker does not stall the reading."""

    def __init__(self, client: KafkaClient, topics: Sequence[str], every: float) -> None:
        self.answer: Answer | None = None
        self.silence = 0.0
        """The seconds between the first and the latest answer with the same ends."""
        self._stop = threading.Event()
        questioner = Questioner(client, topics)
        self._thread = threading.Thread(target=self._run, args=(questioner, every), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        # The client must not be in a call when the interpreter exits.
        self._thread.join(2 * ANSWER_SECONDS + 1)

    def _run(self, questioner: Questioner, every: float) -> None:
        since = 0.0
        while not self._stop.is_set():
            before, answer = self.answer, questioner.ask()
            if answer.fault or before is None or before.ends != answer.ends:
                since = time.monotonic()
            self.silence = max(answer.asked_at - since, 0.0)
            self.answer = answer
            self._stop.wait(every)

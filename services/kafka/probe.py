"""Asks the brokers, again and again, which partitions there are and where they end.

To a consumer, a partition without new messages looks the same as one whose leader is down. Asking
the brokers shows the difference.
"""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import confluent_kafka as kafka
from confluent_kafka.admin import OffsetSpec

from .client import KafkaClient

ANSWER_SECONDS = 5.0
"""How long the brokers have to answer."""

DESCRIBE_SECONDS = 5.0
"""How often they are asked for new partitions, and whether a topic is still the same one."""

TRANSACTION_SECONDS = 10.0
"""How long a transaction may be open before the job says that it waits for it."""

_NO_ID = "A" * 22
"""The id of every topic on brokers before Kafka 2.8."""


class Answer(NamedTuple):
    """Partitions are named `topic/number`."""

    asked_at: float
    topic_ids: dict[str, list[str]]
    """The ids of each topic's cluster and of the topic. One that is not known is empty."""
    partitions: list[str]
    ends: dict[str, int]
    """The offset up to which each partition can be read. Empty if there is a fault."""
    held_back: dict[str, int]
    """For each partition with an open transaction, the messages from its start on."""
    fault: str | None


def topic_partition(
    name: str, offset: int = -1001, epoch: int | None = None
) -> kafka.TopicPartition:
    topic, _, number = name.rpartition("/")
    return kafka.TopicPartition(topic, int(number), offset, "", -1 if epoch is None else epoch)


class BrokerSurvey:
    def __init__(self, client: KafkaClient, topics: Sequence[str]) -> None:
        self._topics = topics
        self._describe_error = client.describe
        self._admin = client.admin()
        self._waits_for_commits = client.settings().get("isolation.level") != "read_uncommitted"
        self._described_at = float("-inf")
        self._ids: dict[str, list[str]] = {}
        self._partitions: list[str] = []

    def ask(self) -> Answer:
        now = time.monotonic()
        try:
            if now > self._described_at + DESCRIBE_SECONDS:
                self._describe()
                self._described_at = now
            # In this order, so that a message that comes in between is not taken as held back.
            ends = written = self._ends(kafka.IsolationLevel.READ_UNCOMMITTED)
            if self._waits_for_commits:
                ends = self._ends(kafka.IsolationLevel.READ_COMMITTED)
            held_back = {
                name: end - ends[name] for name, end in written.items() if end > ends[name]
            }
            return Answer(now, self._ids, self._partitions, ends, held_back, None)
        except kafka.KafkaException as failure:
            self._described_at = float("-inf")
            fault = self._describe_error(failure.args[0])
            return Answer(now, self._ids, self._partitions, {}, {}, fault)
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

    def _ends(self, isolation: kafka.IsolationLevel) -> dict[str, int]:
        futures = self._admin.list_offsets(
            {topic_partition(name): OffsetSpec.latest() for name in self._partitions},
            isolation_level=isolation,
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
        self._pinned: dict[tuple[str, int], float] = {}
        """Since when each partition has been held back at one offset."""
        self.blocked: list[str] = []
        """The partitions that one transaction has held back for long."""
        survey = BrokerSurvey(client, topics)
        self._thread = threading.Thread(target=self._run, args=(survey, every), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        # The client must not be in a call when the interpreter exits.
        self._thread.join(2 * ANSWER_SECONDS + 1)

    def _run(self, survey: BrokerSurvey, every: float) -> None:
        since = 0.0
        while not self._stop.is_set():
            before, answer = self.answer, survey.ask()
            if answer.fault or answer.held_back or before is None or before.ends != answer.ends:
                since = time.monotonic()
            self._note_transactions(answer)
            self.silence = max(answer.asked_at - since, 0.0)
            self.answer = answer
            self._stop.wait(every)

    def _note_transactions(self, answer: Answer) -> None:
        now, starts = answer.asked_at, [(name, answer.ends[name]) for name in answer.held_back]
        self._pinned = {start: self._pinned.get(start, now) for start in starts}
        long_ago = now - TRANSACTION_SECONDS
        self.blocked = sorted(name for (name, _), at in self._pinned.items() if at < long_ago)

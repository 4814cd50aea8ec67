"""Connections to Kafka, and what can be checked about them before a job starts."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient, ConfigResource, TopicMetadata

from ...alignment.errors import InputError
from .settings import NO_KERBEROS, for_brokers, read_properties, redact, unsupported_login

_Client = TypeVar("_Client")

CONNECT_SECONDS = 10.0

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")
_NO_LEADER = (
    "_TIMED_OUT",
    "_TIMED_OUT_QUEUE",
    "_TRANSPORT",
    "_UNKNOWN_PARTITION",
    "_ALL_BROKERS_DOWN",
    "LEADER_NOT_AVAILABLE",
    "NOT_LEADER_FOR_PARTITION",
)

# Otherwise asking after a deleted topic makes it again, with the broker's default partitions.
_NO_NEW_TOPICS = {"allow.auto.create.topics": False}

_log = logging.getLogger(__name__)
_library_log = logging.getLogger("librdkafka")


@dataclass(frozen=True)
class KafkaClient:
    """Where the brokers are. Each worker reads `config_file` itself, so that its secrets never
    become part of the job's graph or a savepoint."""

    servers: str | None
    config_file: str | None = None

    def settings(self) -> dict[str, str]:
        settings = for_brokers(read_properties(self.config_file))
        if self.servers:
            settings["bootstrap.servers"] = self.servers
        if not settings.get("bootstrap.servers"):
            raise InputError("no Kafka broker is named. Add --kafka-servers HOST:PORT.")
        if reason := unsupported_login(settings):
            raise InputError(f"{self.config_file}: {reason}")
        return settings

    def consumer(self, **required: object) -> Any:
        # Partitions are assigned, so no consumer joins the group.
        defaults = {"group.id": "alignstream", "fetch.wait.max.ms": 100}
        return self._connect(kafka.Consumer, defaults, required)

    def admin(self) -> AdminClient:
        return self._connect(AdminClient, {}, {})

    def producer(self, **required: object) -> kafka.Producer:
        # Idempotence needs the acknowledgement of all replicas.
        defaults = {"enable.idempotence": self._acks() == "all", "compression.type": "lz4"}
        # The partitioner of the Java client, so that topics with the same keys line up.
        return self._connect(kafka.Producer, defaults | {"partitioner": "murmur2_random"}, required)

    def names(self) -> list[str]:
        """The brokers' addresses and, if they answer, the cluster's id, which outlasts those."""
        names = [self.settings()["bootstrap.servers"]]
        with suppress(kafka.KafkaException):
            names += filter(None, [self.admin().list_topics(timeout=CONNECT_SECONDS).cluster_id])
        return names

    def describe(self, error: kafka.KafkaError) -> str:
        """The text of a client's error, without secrets."""
        return redact(error.str(), read_properties(self.config_file))

    def check(self, topics: Iterable[str]) -> None:
        """Raise InputError unless a broker answers and has the topics. Warn of lesser faults."""
        errors: list[kafka.KafkaError] = []
        client: kafka.Consumer = self.consumer(error_cb=errors.append)
        try:
            found = [self._topic(client, topic) for topic in topics]
            leaders = self._leaders(client, found)
            client.poll(0)
        except kafka.KafkaException as failure:
            client.poll(0)
            raise InputError(
                f"no Kafka broker answers at {self.settings()['bootstrap.servers']} "
                f"({'; '.join(self._causes(errors)) or self.describe(failure.args[0])}). "
                "Check --kafka-servers, and the security settings in --kafka-config."
            ) from None
        finally:
            client.close()
        for cause in self._causes(errors):
            if "ipv6#" not in cause:  # The client has gone on to the name's IPv4 address.
                _log.warning(f"Kafka: {cause}")
        if leaders:
            self._warn_of_compaction([topic.topic for topic in found], leaders[0])

    def check_writing(self) -> None:
        """Raise InputError for settings that a consumer takes, but the sink cannot use."""
        if self._acks() == "0":
            raise InputError(
                f"{self.config_file}: with acks=0, lost records would go unnoticed. Use acks=all."
            )
        if "transactional.id" in self.settings():
            raise InputError(
                f"{self.config_file}: --kafka-out uses no transactions. Remove transactional.id."
            )
        self.producer()
        if self._acks() != "all":
            _log.warning(
                f"{self.config_file}: with acks={self._acks()}, Kafka can lose records when a "
                "broker fails, and a retry can repeat or reorder them. Use acks=all to prevent it."
            )

    def _acks(self) -> str:
        settings = self.settings()
        acks = settings.get("acks") or settings.get("request.required.acks") or "all"
        return "all" if acks.lower() in ("all", "-1") else acks

    def _topic(self, client: kafka.Consumer, name: str) -> TopicMetadata:
        if not _TOPIC.fullmatch(name):
            raise InputError(
                f"{name!r} is no Kafka topic name. Use letters, digits, '.', '_' and '-'."
            )
        topic = client.list_topics(name, timeout=CONNECT_SECONDS).topics[name]
        if topic.error is not None and topic.error.name() != "LEADER_NOT_AVAILABLE":
            raise InputError(
                f"the Kafka topic {name!r} cannot be used ({topic.error.str()}). "
                "Check its name, or create it."
            )
        return topic

    def _leaders(self, client: kafka.Consumer, topics: list[TopicMetadata]) -> list[int]:
        """The leaders that answer, with a warning for each other one. The cluster may list
        a broker that cannot be reached from here, so each one is asked."""
        answering: list[int] = []
        led: dict[int, list[tuple[str, int]]] = {}
        for topic in topics:
            for number, partition in sorted(topic.partitions.items()):
                led.setdefault(partition.leader, []).append((topic.topic, number))
        for leader, partitions in led.items():
            if leader >= 0 and _answers(client, *partitions[0]):
                answering.append(leader)
            else:
                names = [f"{topic}/{number}" for topic, number in partitions]
                listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
                _log.warning(
                    f"the leader of {listed} is down or cannot be reached"
                    f"{f' (Kafka broker {leader})' if leader >= 0 else ''}. The job waits for it. "
                    "Check that broker, and its advertised.listeners."
                )
        return answering

    def _warn_of_compaction(self, topics: list[str], broker: int) -> None:
        client = self.admin()
        resources = [ConfigResource("topic", topic) for topic in topics]
        answers = client.describe_configs(
            resources, request_timeout=CONNECT_SECONDS / 2, broker=broker
        )
        for resource, answer in answers.items():
            # Not every user may read a topic's configuration, and not every broker tells it.
            with suppress(kafka.KafkaException, KeyError):
                if "compact" in (answer.result()["cleanup.policy"].value or ""):
                    _log.warning(
                        f"the Kafka topic {resource.name!r} is compacted, so it keeps only the "
                        "last message of each key. A case then loses events or records, and may "
                        "seem to deviate. Use a topic with cleanup.policy=delete."
                    )

    def _causes(self, errors: list[kafka.KafkaError]) -> list[str]:
        """One for each broker and kind of error. The client repeats them with other timings."""
        texts = (self.describe(e) for e in errors if e.name() != "_ALL_BROKERS_DOWN")
        causes = (re.sub(r"^GroupCoordinator: | \(after \d+ms.*", "", text) for text in texts)
        return list(dict.fromkeys(causes))[-3:]

    def _connect(
        self,
        kind: Callable[[dict[str, Any]], _Client],
        defaults: Mapping[str, object],
        required: Mapping[str, object],
    ) -> _Client:
        properties = read_properties(self.config_file)
        verbose = _library_log.isEnabledFor(logging.INFO)
        logs = {"logger": _RedactedLog(properties)} if verbose else {"log_level": 0}
        try:
            return kind({**defaults, **self.settings(), **logs, **_NO_NEW_TOPICS, **required})
        except (kafka.KafkaException, TypeError) as error:
            reason = error.args[0].str() if isinstance(error, kafka.KafkaException) else str(error)
            if "GSSAPI" in reason:
                raise InputError(f"{self.config_file}: {NO_KERBEROS}") from None
            raise InputError(
                f"{self.config_file or '--kafka-servers'}: {redact(reason, properties)}. "
                "Use librdkafka's settings, such as sasl.username and sasl.password."
            ) from None


class _RedactedLog:
    def __init__(self, properties: Mapping[str, str]) -> None:
        self._properties = properties

    def log(self, level: int, text: str, *arguments: object) -> None:
        _library_log.log(level, redact(text % arguments, self._properties))


def _answers(client: kafka.Consumer, topic: str, partition: int) -> bool:
    place, patience = kafka.TopicPartition(topic, partition), CONNECT_SECONDS / 2
    deadline = time.monotonic() + patience
    while True:
        try:
            # Its stub says otherwise, but this returns None after a timeout.
            return bool(client.get_watermark_offsets(place, timeout=patience))
        except kafka.KafkaException as failure:
            error = failure.args[0].name()
        # A broker is named as the leader of a new partition a moment before it serves it.
        if error != "NOT_LEADER_FOR_PARTITION" or time.monotonic() > deadline:
            return error not in _NO_LEADER
        time.sleep(0.1)

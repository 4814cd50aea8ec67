from concurrent.futures import Future
from typing import Any

import confluent_kafka as kafka

class PartitionMetadata:
    leader: int

class TopicMetadata:
    topic: str
    partitions: dict[int, PartitionMetadata]
    error: kafka.KafkaError | None

class ClusterMetadata:
    cluster_id: str | None
    controller_id: int
    brokers: dict[int, object]
    topics: dict[str, TopicMetadata]

class TopicDescription:
    topic_id: kafka.Uuid

class ConfigResource:
    name: str
    def __init__(self, restype: str, name: str) -> None: ...

class ConfigEntry:
    value: str | None

class OffsetSpec:
    @classmethod
    def latest(cls) -> OffsetSpec: ...

class ListOffsetsResultInfo:
    offset: int

class AdminClient:
    def __init__(self, conf: dict[str, Any]) -> None: ...
    def poll(self, timeout: float) -> int: ...
    def list_topics(self, topic: str | None = None, timeout: float = -1) -> ClusterMetadata: ...
    def describe_topics(
        self, topics: kafka.TopicCollection, **options: object
    ) -> dict[str, Future[TopicDescription]]: ...
    def describe_configs(
        self, resources: list[ConfigResource], **options: object
    ) -> dict[ConfigResource, Future[dict[str, ConfigEntry]]]: ...
    def list_offsets(
        self, partitions: dict[kafka.TopicPartition, OffsetSpec], /, **options: object
    ) -> dict[kafka.TopicPartition, Future[ListOffsetsResultInfo]]: ...
    def alter_consumer_group_offsets(
        self, requests: list[kafka.ConsumerGroupTopicPartitions], /, **options: object
    ) -> dict[str, Future[kafka.ConsumerGroupTopicPartitions]]: ...

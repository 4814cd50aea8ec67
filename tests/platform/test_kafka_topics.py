# ruff: noqa: F811
"""What only a real broker has: a topic's size limit, and its cleanup policy."""

import json
import random

import apache_beam as beam
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from alignstream.runners.local.batch import run_batch
from alignstream.services.kafka.client import KafkaClient
from alignstream.transforms.sinks.kafka import WriteToKafka
from tests.support.live import until
from tests.support.notices import notices  # noqa: F401

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def create(kafka, name, config):
    admin = AdminClient({"bootstrap.servers": kafka.servers})
    topic = NewTopic(name, kafka.PARTITIONS, config=config)
    admin.create_topics([topic], request_timeout=120)[name].result()
    until(lambda: admin.list_topics(name, 60).topics[name].partitions)
    return name


def test_a_compacted_topic_draws_a_warning(kafka, notices):
    compacted = create(kafka, "compacted", {"cleanup.policy": "compact,delete"})
    KafkaClient(kafka.servers).check([kafka.topic(), compacted])
    (warning,) = [text for text in notices if "compact" in text]
    assert "'compacted' is compacted" in warning


@pytest.mark.parametrize("large", [0, 2])
def test_a_topics_size_limit_costs_only_the_records_that_exceed_it(large, kafka):
    topic, rng = create(kafka, f"small-{large}", {"max.message.bytes": "4000"}), random.Random(1)
    sizes = [5000] * large + [200] * 120
    rng.shuffle(sizes)
    records = [{"case_id": str(n), "model": rng.randbytes(s).hex()} for n, s in enumerate(sizes)]
    sink = WriteToKafka(KafkaClient(kafka.servers), topic)
    run_batch(lambda p: {"cases": p | beam.Create(records)} | sink, [])
    consumer, found = kafka.consumer(topic), []
    until(lambda: found.extend(consumer.consume(500, 0.5)) or len(found) >= len(sizes))
    consumer.close()
    cases = [json.loads(m.value()) for m in found if dict(m.headers())["table"] == b"cases"]
    small = [n for n, size in enumerate(sizes) if size == 200]
    assert (sorted(int(case["case_id"]) for case in cases), len(found)) == (small, len(sizes))

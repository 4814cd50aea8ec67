import json
import socket
from datetime import timedelta

import apache_beam as beam
import pytest

from alignstream.alignment import InputError
from alignstream.formats.logs.options import LogOptions
from alignstream.runners.local.batch import run_batch
from alignstream.schemas.event import reject, to_micros
from alignstream.transforms.kafka_client import KafkaClient
from alignstream.transforms.sinks.kafka import WriteToKafka
from alignstream.transforms.sources.kafka import KafkaSource
from alignstream.transforms.sources.live_feed import LiveFeed
from tests.support.live import Broker, at, message, until


@pytest.fixture
def broker():
    broker = Broker()
    broker.create("t")
    yield broker
    broker.close()


@pytest.fixture
def nobody(monkeypatch):
    """The address of a port of ours on which nothing listens."""
    monkeypatch.setattr("alignstream.transforms.kafka_client.CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def feed(broker, config=None, topics=("t",)):
    source = KafkaSource(KafkaClient(broker.servers, config), topics, LogOptions())
    return LiveFeed(source, idle_limit=timedelta(seconds=0.3))


def read_all(reader):
    steps = []
    until(lambda: steps.extend(step for _, step in reader.poll(0.05)) or reader.finished())
    return steps


def resume(live, checkpoint, **changes):
    reader = live.open(json.dumps(json.loads(checkpoint) | {"quiet": 0} | changes).encode())
    steps = read_all(reader)
    reader.close()
    return steps


def test_a_checkpoint_resumes_every_partition_and_empty_ones_block_nothing(broker):
    broker.send("t", [message("A", "a", 0), b"nonsense"], partition=1)
    reader = feed(broker).open(None)
    (event,), row = read_all(reader)
    assert (event.source, event.offset, row["source"], row["offset"]) == ("t/1", 0, "t/1", 1)
    assert reader.watermark() > to_micros(at(0))
    checkpoint = reader.checkpoint()
    reader.close()
    broker.send("t", [message("A", "b", 1)], partition=1)
    broker.send("t", [message("B", "c", 1)], partition=3)
    assert sorted(step[0].activity for step in resume(feed(broker), checkpoint)) == ["b", "c"]

    steps = resume(feed(broker), checkpoint, position={"t/1": 3, "t/3": 99})
    assert (steps[0]["source"], steps[0]["offset"]) == ("t/3", 99)
    assert [step[0].activity for step in steps[1:]] == ["c"]


def test_partitions_that_appear_later_are_read(broker, monkeypatch):
    monkeypatch.setattr("alignstream.transforms.sources.kafka.REFRESH_SECONDS", 0.1)
    broker.create("u")
    broker.send("u", [message("A", "a", 0)])
    # This broker cannot add partitions to a topic, so they come with a second topic.
    topics = ["t"]
    reader = feed(broker, topics=topics).open(None)
    assert read_all(reader) == []
    topics.append("u")
    ((_, (event,)),) = until(lambda: reader.poll(0.05))
    assert event.source == "u/0"
    reader.close()


def test_starting_from_the_end_misses_nothing_across_a_restart(broker, tmp_path):
    (tmp_path / "c").write_text("# from now on\nauto.offset.reset = latest\n")
    broker.send("t", [message("A", "a", 0)])
    live = feed(broker, str(tmp_path / "c"))
    reader = live.open(None)
    assert read_all(reader) == []
    broker.send("t", [message("A", "b", 1)])
    assert [step[0].activity for step in resume(live, reader.checkpoint())] == ["b"]
    reader.close()


def test_the_clock_stands_still_while_the_broker_is_away(broker):
    broker.send("t", [message("A", "a", 0)])
    reader = feed(broker).open(None)
    read_all(reader)
    broker.close()
    until(lambda: reader.poll(0.05) or not reader.finished())
    before = reader.watermark()
    for _ in range(5):
        reader.poll(0.1)
    assert (reader.watermark(), reader.finished()) == (before, False)
    reader.close()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("sasl.password=hunter2", "no Kafka broker answers at 127.0.0.1"),
        ("security.protocol=hunter2", "security.protocol"),
        ('sasl.jaas.config=x required password="hunter2";', "sasl.password"),
        ("hunter2", "line 1"),
    ],
)
def test_faults_are_clear_and_keep_secrets(settings, said, nobody, tmp_path, capfd):
    (tmp_path / "c").write_text(settings)
    with pytest.raises(InputError, match=said) as caught:
        KafkaClient(nobody, str(tmp_path / "c")).check(["t"])
    assert "hunter2" not in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_a_missing_topic_is_named(broker):
    with pytest.raises(InputError, match="'absent' cannot be used"):
        KafkaClient(broker.servers).check(["t", "absent"])


def send(client, table, records):
    run_batch(lambda p: {table: p | beam.Create(records)} | WriteToKafka(client, "t"), [])


def test_a_record_too_large_for_the_topic_is_reported_there(broker):
    records = [{"case_id": "A", "moves": ["x" * 2_000_000]}, {"case_id": "B", "moves": []}]
    send(KafkaClient(broker.servers), "cases", records)
    found = {dict(m.headers())["table"]: json.loads(m.value()) for m in broker.read("t")}
    assert found[b"cases"] == records[1]
    assert found[b"rejected"]["raw"].startswith('{"case_id":"A"')


def test_a_record_that_is_not_delivered_fails_the_bundle(nobody, tmp_path):
    (tmp_path / "c").write_text("message.timeout.ms=200")
    with pytest.raises(InputError, match="did not take a record"):
        send(KafkaClient(nobody, str(tmp_path / "c")), "rejected", [reject("s", 1, "", "why")])

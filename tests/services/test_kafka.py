import json
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from alignstream.alignment import InputError
from alignstream.formats.logs.log_set import LogSet
from alignstream.formats.logs.options import LogOptions
from alignstream.schemas.event import to_micros
from alignstream.services.feeds.kafka import KafkaSource
from alignstream.services.feeds.live_feed import LiveFeed
from alignstream.services.kafka.client import KafkaClient
from alignstream.services.log_files import find_logs
from tests.support.faulty_kafka import FaultyKafka
from tests.support.live import Broker, at, message, until, write_log
from tests.support.notices import notices  # noqa: F401


@pytest.fixture
def broker():
    broker = Broker()
    broker.create("t")
    yield broker
    broker.close()


def feed(broker, config=None, topics=("t",), **options):
    source = KafkaSource(
        KafkaClient(broker.servers, config), topics, LogOptions(), probe_every=0.05
    )
    return LiveFeed(source.starting_now(), **options, idle_limit=timedelta(seconds=0.3))


def read_all(reader):
    steps = []
    until(lambda: steps.extend(step for _, step in reader.poll(0.05)) or reader.finished())
    return steps


def resume(live, checkpoint, **changes):
    reader = live.open(json.dumps(json.loads(checkpoint) | changes).encode())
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

    # Version 1 had no more than this.
    steps = resume(feed(broker), checkpoint, version=1, position={"t/1": 3, "t/3": 99})
    assert (steps[0]["source"], steps[0]["offset"]) == ("t/3", 99)
    assert [step[0].activity for step in steps[1:]] == ["c"]


def test_partitions_that_appear_later_are_read(broker, monkeypatch):
    monkeypatch.setattr("alignstream.services.kafka.probe.DESCRIBE_SECONDS", 0.1)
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


@pytest.mark.slow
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


def test_from_the_end_means_from_the_launch_however_long_the_history_takes(broker, tmp_path):
    (tmp_path / "c").write_text("auto.offset.reset=latest")
    for partition in range(4):
        broker.send("t", [message("old", "x", 0)], partition)
    history = LogSet(
        find_logs([str(write_log(tmp_path / "history.csv", [("A", "a", 0)]))]), LogOptions()
    )
    live = feed(broker, str(tmp_path / "c"), history=history)
    reader = live.open(None)
    assert [step[0].activity for _, step in reader.poll(0)] == ["a"]
    broker.send("t", [message("A", "b", 1)], partition=2)
    checkpoint = reader.checkpoint()
    assert [step[0].activity for step in read_all(reader)] == ["b"]
    reader.close()
    # A job that is launched again has later ends, and the checkpoint must have all the first ones.
    again = feed(broker, str(tmp_path / "c"), history=history)
    assert [step[0].activity for step in resume(again, checkpoint)] == ["b"]


def test_history_that_changes_while_it_is_half_read_is_refused(broker, tmp_path, monkeypatch):
    monkeypatch.setattr("alignstream.services.feeds.live_feed.POLL_SIZE", 1)
    rows, path = [(case, "a", 0) for case in "ABC"], tmp_path / "history.csv"
    live = feed(broker, history=LogSet(find_logs([str(write_log(path, rows[1:]))]), LogOptions()))
    with closing(live.open(None)) as reader:
        reader.poll(0)
    live = feed(broker, history=LogSet(find_logs([str(write_log(path, rows))]), LogOptions()))
    with (
        closing(live.open(reader.checkpoint())) as again,
        pytest.raises(InputError, match="now has 3"),
    ):
        again.poll(0)


def test_a_topic_of_the_same_name_on_another_cluster_is_read_from_its_beginning(broker):
    broker.send("t", [message("old", "a", n) for n in range(10)])
    reader = feed(broker).open(None)
    read_all(reader)
    reader.close()
    with closing(Broker()) as other:
        other.send("t", [message("new", "a", n) for n in range(12)])
        note, *steps = resume(feed(other), reader.checkpoint())
    assert "deleted and made again" in note["reason"]
    assert [step[0].offset for step in steps] == list(range(12))


def test_with_one_of_two_brokers_down_nothing_ends_and_the_job_says_so(notices, monkeypatch):  # noqa: F811
    monkeypatch.setattr("alignstream.services.kafka.probe.ANSWER_SECONDS", 0.5)
    with FaultyKafka() as pair:
        producer = KafkaClient(pair.servers).producer()
        producer.produce("t", message("A", "a", 0), partition=0)
        assert producer.flush(30) == 0
        reader = feed(pair).open(None)
        read_all(reader)
        pair.stop(2)
        until(lambda: reader.poll(0.05) or any("is away" in line for line in notices))
        before = reader.watermark()
        for _ in range(10):
            reader.poll(0.05)
        assert (reader.watermark(), reader.finished()) == (before, False)
        pair.start(2)
        read_all(reader)
        reader.close()
    assert reader.watermark() > before
    assert any("is back" in line for line in notices)


def split(live, readers):
    with closing(live.open(None)) as first:
        return [live.open(checkpoint) for checkpoint in until(lambda: first.split(readers))]


def test_readers_share_the_partitions_and_an_idle_one_holds_nothing_back(broker, monkeypatch):
    monkeypatch.setattr("alignstream.services.feeds.live_feed.END_MARGIN", 0)
    for partition in (0, 1):
        broker.send("t", [message(f"{partition}.{n}", "a", n) for n in range(30)], partition)
    broker.send("t", [message(f"late {n}", "a", 10_000 + n) for n in range(20)], partition=1)
    readers, sources = split(replace(feed(broker), idle_limit=None), 9), defaultdict(list)

    def all_have_the_time():
        for number, reader in enumerate(readers):
            sources[number] += [step[0].source for _, step in reader.poll(0.01)]
        return all((reader.watermark() or 0) >= to_micros(at(10_019)) for reader in readers)

    until(all_have_the_time)
    assert sorted(sources.values()) == [[], [], ["t/0"] * 30, ["t/1"] * 50]
    assert all(reader.watermark() < to_micros(at(10_030)) for reader in readers)
    broker.send("t", [message("new", "a", 10_020)], partition=3)
    restored = []
    for reader in readers:
        reader.close()
        restored += resume(feed(broker), reader.checkpoint())
    assert [step[0].case_id for step in restored] == ["new"]


@pytest.mark.slow
def test_a_message_just_after_the_idle_limit_is_not_lost_in_silence(broker):
    one, other = split(feed(broker), 2)
    other.close()
    until(lambda: one.poll(0.01) or json.loads(one.checkpoint())["ending"])
    for partition in range(2):
        broker.send("t", [message("A", "a", partition)], partition)
    steps = read_all(one)
    one.close()
    assert len(steps) == 2
    assert "--stop-when-idle" in steps[1]["reason"]


@pytest.mark.parametrize(("before", "after"), [(None, 32), (32, None), (32, 8)])
def test_a_checkpoint_of_another_layout_is_refused_by_name(broker, before, after):
    with closing(feed(broker, shards=before).open(None)) as reader:
        checkpoint = reader.checkpoint()
    taken = f"with --shards {before}" if before else "without --shards"
    with pytest.raises(InputError, match=f"was taken {taken},"):
        feed(broker, shards=after).open(checkpoint)

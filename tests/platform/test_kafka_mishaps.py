"""What goes wrong on a real broker in a month: transactions, lost topics and lost messages."""

import time

import pytest

from tests.platform import jobs, services
from tests.support import warm
from tests.support.cli import read_jsonl
from tests.support.live import abc_model, message

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def command(kafka, topic, folder, *flags):
    source = ["--kafka-servers", kafka.servers, "--kafka-topic", topic]
    return [abc_model(folder), *source, "--out", folder / "out", "--roll-every", "200ms", *flags]


def send(kafka, topic, cases, activities):
    values = [message(str(case), a, "abc".index(a) / 600) for a in activities for case in cases]
    kafka.send(topic, [(None, value) for value in values], partition=0)


def aligned(folder):
    return read_jsonl(folder / "out", "alignments")


@pytest.mark.parametrize(
    ("flags", "outcome"),
    [(["--stop-when-idle", "1s"], "commit"), (["--timeout", "2s"], "abort")],
    ids=["idle", "timeout"],
)
def test_an_open_transaction_is_no_silence(kafka, tmp_path, flags, outcome):
    topic, out = kafka.topic(), tmp_path / "out"
    send(kafka, topic, range(5), "a")
    producer = kafka.in_open_transaction(topic, [message("undecided", "a", 0)])
    send(kafka, topic, range(5), "bc")
    with warm.Job("run", *command(kafka, topic, tmp_path, *flags)) as job:
        job.until(lambda: "open transaction" in job.said or read_jsonl(out, "cases"))
        assert (len(aligned(tmp_path)), read_jsonl(out, "cases")) == (5, [])
        getattr(producer, f"{outcome}_transaction")(60)
        job.until(lambda: len(read_jsonl(out, "cases")) >= 5)
    costs = {case["case_id"]: case["cost"] for case in read_jsonl(out, "cases")}
    assert costs == dict.fromkeys("01234", 0) | ({"undecided": 2} if outcome == "commit" else {})


def test_a_deleted_topic_is_not_made_again(kafka, tmp_path):
    topic = kafka.topic()
    send(kafka, topic, ["old"], "a")
    with warm.Job("run", *command(kafka, topic, tmp_path)) as job:
        job.until(lambda: aligned(tmp_path))
        kafka.delete(topic)
        job.until(lambda: "is away" in job.said or "made again" in job.said)
        time.sleep(7)  # The job asks after its topics every five seconds.
        assert topic not in kafka.topics()
        kafka.topic(topic)
        send(kafka, topic, ["new"], "a")
        job.until(lambda: len(aligned(tmp_path)) == 2)
        job.stop()


def test_a_log_that_is_truncated_and_grows_again_is_read_from_where_it_differs(java, tmp_path):
    with services.kafka_broker(tmp_path) as kafka:
        topic = kafka.topic()
        send(kafka, topic, range(5), "a")
        size = kafka.log_size(topic)
        send(kafka, topic, range(5, 10), "a")
        flags = command(kafka, topic, tmp_path)
        with warm.Job("run", *flags) as job:
            job.until(lambda: len(aligned(tmp_path)) == 10)
            job.stop()
        kafka.truncate(topic, size)
        send(kafka, topic, range(5), "bc")
        done = warm.alignstream("run", *flags, "--stop-when-idle", "1s")
    costs = [
        case["cost"] for case in read_jsonl(tmp_path / "out", "cases") if case["case_id"] < "5"
    ]
    assert costs == [0] * 5, done.stderr
    (note,) = read_jsonl(tmp_path / "out", "rejected")
    assert note["offset"] == 5 and "truncated" in note["reason"] and "truncated" in done.stderr
    assert "Repeats" not in done.stdout


def test_a_local_job_commits_what_its_checkpoint_holds(kafka, tmp_path):
    topic, settings = kafka.topic(), tmp_path / "kafka.properties"
    send(kafka, topic, range(5), "a")
    flags = command(kafka, topic, tmp_path)
    with warm.Job("run", *flags) as job:
        job.until(lambda: len(aligned(tmp_path)) == 5)
        job.stop()
    assert kafka.committed("alignstream", topic) == 0

    settings.write_text("group.id=watched")
    with warm.Job("run", *flags, "--kafka-config", settings) as job:
        job.until(lambda: kafka.committed("watched", topic) == 5)
        send(kafka, topic, range(5), "b")
        job.until(lambda: len(aligned(tmp_path)) == 10)
        job.stop()
    assert kafka.committed("watched", topic) == 10

    # The group's offsets are never read.
    warm.alignstream(
        "run", *flags, "--kafka-config", settings, "--overwrite", "--stop-when-idle=1s"
    )
    assert len(aligned(tmp_path)) == 10


def test_a_job_on_flink_commits_after_a_checkpoint_and_not_before(cluster, kafka, tmp_path):
    topic, settings = kafka.topic(), tmp_path / "kafka.properties"
    settings.write_text("group.id=on-flink")
    flags = [*cluster.flags, "--parallelism", 2, "--checkpointing_interval", 10**10]
    flags = command(kafka, topic, tmp_path, "--kafka-config", settings, *flags)
    with jobs.Job(tmp_path, *flags, env=cluster.env) as job:
        for done, activity in ((0, "a"), (12, "b")):
            kafka.send(topic, [(case, message(case, activity, done)) for case in "abcdefghijkl"])
            job.until(lambda done=done: len(aligned(tmp_path)) == done + 12, "the records")
            assert kafka.committed("on-flink", topic) == done
            cluster.checkpoint(job.id)
            services.until(
                lambda done=done: kafka.committed("on-flink", topic) == done + 12, "a commit", 30
            )
        job.interrupt()

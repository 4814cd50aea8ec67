"""Delta tables from a real cluster."""

import pytest

from alignstream import load_results
from tests.platform import jobs
from tests.platform.services import until
from tests.platform.test_recovery import NO_CHECKPOINT_OF_ITS_OWN, kill_workers
from tests.support.delta import repeated, rows_of
from tests.support.needs import expected

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def check_costs(out, events):
    loaded, right = load_results(out), expected("sepsis")
    prefixes = loaded.alignments.groupby("case_id").cost.apply(list)
    found = {
        case: (cost, prefixes[case]) for case, cost in loaded.cases[["case_id", "cost"]].values
    }
    assert found == {event.case_id: right[event.case_id] for event in events}


def test_a_batch(cluster, tmp_path):
    log, out = jobs.write_events(tmp_path / "log.csv", jobs.sepsis(100)), tmp_path / "out"
    flags = ["--out", out, "--format", "delta", *cluster.flags, "--parallelism", 2]
    with jobs.Job(tmp_path, jobs.model(), log, *flags, env=cluster.env) as job:
        job.wait()
    check_costs(out, jobs.sepsis(100))
    assert not repeated(out, "alignments")


def test_two_tasks_write_a_stream_across_a_kill_and_a_savepoint(cluster, kafka, tmp_path):
    events, topic, out = jobs.sepsis(100), kafka.topic(), tmp_path / "out"
    messages, third = jobs.messages(events), len(events) // 3
    flags = ["--kafka-servers", kafka.servers, "--kafka-topic", topic, "--roll-every", "1s"]
    flags += ["--out", out, "--format", "delta", *cluster.flags, "--parallelism", 2]
    flags += NO_CHECKPOINT_OF_ITS_OWN

    def send(job, start, end):
        kafka.send(topic, messages[start:end])
        job.until(lambda: jobs.positions(rows_of(out, "alignments")) >= end, "the records")

    with jobs.Job(tmp_path, jobs.model(), *flags, env=cluster.env) as job:
        send(job, 0, third)
        cluster.checkpoint(job.id)
        send(job, third, third + 50)
        until(lambda: len(cluster.workers()) == 2, "an earlier job's workers to end")
        kill_workers(cluster)
        send(job, third + 50, 2 * third)
        job.interrupt()
    kafka.send(topic, messages[2 * third :])
    with jobs.Job(tmp_path, jobs.model(), *flags, "--stop-when-idle", "2s", env=cluster.env) as job:
        job.wait()
    check_costs(out, events)
    assert len(repeated(out, "alignments")) <= 50, "only what followed the checkpoint comes twice"

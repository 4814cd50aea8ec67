"""A stream from a real broker on a real cluster, with a process killed in the middle of it."""

import shutil
from contextlib import closing

import pytest

from tests.platform import jobs
from tests.platform.services import alive, listening_hosts, until

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]

# The test takes the checkpoints itself, so it knows that there is something to replay.
NO_CHECKPOINT_OF_ITS_OWN = ["--checkpointing_interval", 10**10]


def kill_task_manager(cluster):
    victim, workers = cluster.process("taskmanager"), cluster.workers()
    victim.kill()
    until(lambda: not alive(victim), "the TaskManager to die")
    cluster.start()
    until(lambda: not any(map(alive, workers)), "its workers to follow it")


def kill_workers(cluster):
    workers = cluster.workers()
    assert len(workers) == 2
    for worker in workers:
        worker.kill()


def check_workers_and_ports(cluster, _job):
    until(lambda: len(cluster.workers()) == 2, "an earlier job's workers to end")
    workers = cluster.workers()
    assert {worker.environ()["PYTHONPATH"] for worker in workers} == {str(cluster.without_pm4py)}
    parts = [cluster.process(part) for part in ("jobmanager", "taskmanager", "workers")]
    assert listening_hosts(parts + workers) == {"127.0.0.1"}


def kill_one_of_two_task_managers(cluster):
    """The job has a task in each, and goes on in the one that is left and in a new one."""
    victim = cluster.second_task_manager
    victim.kill()
    victim.wait()
    cluster.add_task_manager()


def check_that_both_read(cluster, job):
    """Each TaskManager runs a reader that has passed events on."""
    vertices = cluster.flink.call(f"jobs/{job}")["vertices"]
    reader = [v["id"] for v in vertices if "Read" in v["name"] and "Tell" not in v["name"]][-1]

    def readers():
        tasks = cluster.flink.call(f"jobs/{job}/vertices/{reader}")["subtasks"]
        return {task["taskmanager-id"] for task in tasks if task["metrics"]["write-records"]}

    until(lambda: len(readers()) == 2, "readers on two TaskManagers", 60)


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_a_crash_of_one_of_two_task_managers(two_task_managers, kafka, tmp_path, layout):
    kill = kill_one_of_two_task_managers
    crash(two_task_managers, kafka, tmp_path, layout, kill, check_that_both_read)


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_a_crash_of_the_python_workers(cluster, kafka, tmp_path, layout):
    crash(cluster, kafka, tmp_path, layout, kill_workers, check_workers_and_ports)


def test_a_crash_of_the_only_task_manager(cluster, kafka, tmp_path):
    crash(cluster, kafka, tmp_path, [], kill_task_manager, check_workers_and_ports)


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_a_shuffled_stream_with_ties_in_any_order_equals_the_batch(
    cluster, kafka, tmp_path, layout
):
    events, out, topic = jobs.shuffled_sepsis(), tmp_path / "out", kafka.topic()
    arriving, third = jobs.messages(events), len(events) // 3

    def has(count):
        return lambda: jobs.positions(jobs.written(out, "alignments")) >= count

    kafka.send(topic, arriving[:third])
    with jobs.Job(
        tmp_path,
        *(jobs.model(), "--kafka-servers", kafka.servers, "--kafka-topic", topic, *jobs.TIMEOUT),
        *("--ties", "any", "--out", out, "--roll-every", "1s"),
        *(*cluster.flags, "--parallelism", 2, *layout, *NO_CHECKPOINT_OF_ITS_OWN),
        env=cluster.env,
    ) as job:
        job.until(has(third), "the first part")
        cluster.checkpoint(job.id)
        until(lambda: len(cluster.workers()) == 2, "an earlier job's workers to end")
        kafka.send(topic, arriving[third : 2 * third])
        job.until(has(third + 1), "a file")
        kill_workers(cluster)
        kafka.send(topic, arriving[2 * third :])
        job.until(has(len(events)), "recovery")
        assert cluster.flink.call(f"jobs/{job.id}/checkpoints")["counts"]["restored"] >= 1
        kafka.send(topic, jobs.closing_messages())
        cases = len({event.case_id for event in events})
        job.until(lambda: len(jobs.distinct("cases", jobs.written(out, "cases"))) >= cases, "cases")
        job.interrupt()
    jobs.check_equals_batch(out, events)


def crash(cluster, kafka, tmp_path, layout, kill, check):
    """Nothing is lost or wrong afterwards."""
    events = jobs.sepsis()
    arriving = jobs.messages(jobs.with_late_events(events))
    first, second = len(events) // 3, len(events) * 2 // 3
    topic, out, model = kafka.topic(), tmp_path / "out", shutil.copy(jobs.model(), tmp_path)
    kafka.send(topic, arriving[:first])
    with (
        closing(jobs.Topic(kafka)) as sent,
        jobs.Job(
            tmp_path,
            *(model, "--kafka-servers", kafka.servers, "--kafka-topic", topic, *jobs.TIMEOUT),
            *("--out", out, "--roll-every", "1s", "--kafka-out", sent.name),
            *(*cluster.flags, "--parallelism", 2, *layout, *NO_CHECKPOINT_OF_ITS_OWN),
            env=cluster.env,
        ) as job,
    ):
        job.until(lambda: jobs.positions(sent.records("alignments")) == first, "the first part")
        cluster.checkpoint(job.id)
        check(cluster, job.id)
        # The workers that start after the crash have no file to read.
        (tmp_path / "model.pnml").unlink()

        kafka.send(topic, [*arriving[first : first + 200], ("broken", b"{not JSON")])
        job.until(lambda: jobs.positions(jobs.written(out, "alignments")) > first, "a file")
        kafka.send(topic, arriving[first + 200 : second])
        kill(cluster)
        kafka.send(topic, arriving[second:])
        job.until(lambda: jobs.positions(sent.records("alignments")) == len(events), "recovery")
        assert cluster.flink.call(f"jobs/{job.id}/checkpoints")["counts"]["restored"] >= 1

        kafka.send(topic, jobs.closing_messages())
        job.until(lambda: len(jobs.distinct("cases", jobs.written(out, "cases"))) >= 846, "cases")
        job.until(lambda: jobs.positions(jobs.written(out, "alignments")) == len(events), "files")
        job.until(lambda: jobs.read_jsonl(out, "rejected"), "the broken message")
        job.interrupt()
        assert "restarts from its last checkpoint" in job.said

        for read in (sent.records, lambda table: jobs.written(out, table)):
            alignments = read("alignments")
            jobs.check_costs(alignments, read("cases"), events)
            assert len(jobs.distinct("alignments", alignments)) < len(alignments), "no replay"
            assert any(record["revision"] for record in alignments)
            assert {record["closed_by"] for record in read("cases")} == {"timeout"}
        for rejected in (sent.records("rejected"), jobs.read_jsonl(out, "rejected")):
            assert [r["raw"] for r in jobs.distinct("rejected", rejected).values()] == ["{not JSON"]

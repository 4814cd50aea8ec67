"""A launcher on Flink that is killed, and started again with the same command."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial

import psutil
import pytest

from alignstream import load_results
from tests.platform import jobs
from tests.platform.services import alive, until
from tests.support.cli import alignstream, read_jsonl
from tests.support.live import abc_model, message, write_log

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def new_disk(folder):
    """The environment of a launcher that has nothing of the one before."""
    return {"XDG_STATE_HOME": str(folder / f"disk-{time.monotonic_ns()}")}


@contextmanager
def watching(cluster):
    """Yields a list that gets the number of jobs on the cluster, ten times a second."""
    done, seen = threading.Event(), []

    def watch():
        while not done.wait(0.1):
            seen.append(len(cluster.flink.running_jobs()))

    with ThreadPoolExecutor(1) as pool:
        watched = pool.submit(watch)
        try:
            yield seen
        finally:
            done.set()
        watched.result()


def latest(out):
    found = load_results(out)
    drop = ["revision", "source", "offset", "closed_by"]
    return [table.drop(columns=drop, errors="ignore") for table in (found.alignments, found.cases)]


def test_five_stops_at_seeded_moments_never_give_two_jobs(cluster, kafka, tmp_path):
    events, chance, topic = jobs.sepsis(200), random.Random(19), kafka.topic()
    arriving, out = jobs.messages(events), tmp_path / "out"
    size, kill, end = len(events) // 5 + 1, signal.SIGKILL, signal.SIGTERM
    with closing(jobs.Topic(kafka)) as sent, watching(cluster) as counts:
        command = [jobs.model(), "--kafka-servers", kafka.servers, "--kafka-topic", topic]
        command += ["--out", out, "--kafka-out", sent.name, *cluster.flags, "--parallelism", 2]
        command += ["--stop-when-idle", "60s", "--shards", 8]

        def submitting(job):
            with suppress(psutil.NoSuchProcess):
                children = psutil.Process(job.process.pid).children()
                return any("alignstream.Submit" in child.cmdline() for child in children)

        def aligning(_):
            return len(sent.records("alignments")) > before

        def following(job):
            return "is running" in job.said

        moments = [
            (following, [end]),
            (submitting, [kill]),
            (aligning, [kill]),
            (following, [end, kill]),
            (aligning, [end]),
        ]
        for number, (moment, signals) in enumerate(moments):
            before = len(sent.records("alignments"))
            with jobs.Job(tmp_path, *command, env=new_disk(tmp_path)) as job:
                job.until(lambda job=job, m=moment: m is not aligning or following(job), "a job")
                kafka.send(topic, arriving[number * size : (number + 1) * size])
                job.until(lambda job=job, moment=moment: moment(job), "the moment")
                for sent_signal in signals:
                    time.sleep(chance.uniform(0, 2))
                    job.process.send_signal(sent_signal)
                job.process.wait(300)
        with jobs.Job(tmp_path, *command, env=new_disk(tmp_path)) as job:
            job.wait()
        alignments, cases = sent.records("alignments"), sent.records("cases")
    assert max(counts) == 1 and not cluster.flink.running_jobs()
    assert (len(alignments), len(cases)) == (len(events), 200), "no record may come twice"
    jobs.check_costs(alignments, cases, events)

    log = jobs.write_events(tmp_path / "log.csv", events)
    assert alignstream("run", jobs.model(), log, "--out", tmp_path / "batch").returncode == 0
    for streamed, batch in zip(latest(out), latest(tmp_path / "batch"), strict=True):
        assert streamed.equals(batch)
    folder, _, this_job = " ".join(job.said.split()).partition("By this job:")
    assert f"Events {len(events):,} Cases 200 closed, 0 still open" in folder
    assert "Rows read" in this_job and f"Rows read {len(events):,}" not in this_job


class Stream:
    """One case on a topic, and a command that sends its records to another and nowhere else."""

    def __init__(self, cluster, kafka, folder):
        self._kafka, self._folder, self._topic = kafka, folder, kafka.topic()
        self.sent = jobs.Topic(kafka)
        source = ["--kafka-servers", kafka.servers, "--kafka-topic", self._topic]
        self._command = [abc_model(folder), *source, "--kafka-out", self.sent.name]
        self._cluster = cluster

    def start(self, *flags):
        flags = [*self._command, *self._cluster.flags, "--checkpointing_interval", 1000, *flags]
        return jobs.Job(self._folder, *flags, env=new_disk(self._folder))

    def run(self, *flags, status=0):
        with self.start(*flags) as job:
            job.wait(status)
        return job.said

    def step(self, activity, *, within=None):
        """Send an event, and wait for its record."""
        self._kafka.send(self._topic, [("1", message("1", activity, "abc".index(activity)))])
        wait = within.until if within else until
        wait(lambda: activity in dict(self.records()), "its record")

    def records(self):
        return [(r["activity"], r["position"]) for r in self.sent.records("alignments")]


@pytest.fixture
def stream(cluster, kafka, tmp_path):
    stream = Stream(cluster, kafka, tmp_path)
    yield stream
    stream.sent.close()


def test_after_a_kill_the_same_command_attaches_and_another_is_refused(stream, cluster):
    with stream.start() as first:
        stream.step("a", within=first)
    with stream.start() as second:
        assert second.id == first.id
        said = stream.run("--timeout", "1h", "--log-cost", 2, "--parallelism", 2, status=2)
        assert "differ in --parallelism, --timeout, the model or its costs" in said
        assert cluster.flink.running_jobs() == [first.id]
        stream.step("b", within=second)
        second.interrupt()
    # Once it has stopped, its settings may change.
    said = stream.run("--stop-when-idle", "1s")
    assert stream.records() == [("a", 1), ("b", 2)]
    assert "By this job:" in said and "still open" not in said
    assert [case["events"] for case in stream.sent.records("cases")] == [2]


def test_a_detached_job_continues_after_the_cluster_has_forgotten_it(stream, cluster):
    stream.run("--detach")
    (job,) = cluster.flink.running_jobs()
    assert job in stream.run("--detach")
    stream.step("a")
    cluster.checkpoint(job)
    manager = cluster.process("jobmanager")
    manager.kill()
    until(lambda: not alive(manager), "the JobManager to die")
    cluster.stop()
    cluster.start()
    assert "/chk-" in stream.run("--detach")
    stream.step("b")
    cluster.stop()
    cluster.start()

    # A wrong savepoint must not make it forget the right one.
    assert "absent" in stream.run("--savepoint_path", "/absent", status=2)
    with stream.start() as job:
        stream.step("c", within=job)
        assert "/savepoint-" in job.said
    assert stream.records() == [("a", 1), ("b", 2), ("c", 3)]


def test_a_command_with_a_savepoint_does_not_go_back_to_it(stream):
    with stream.start() as job:
        stream.step("a", within=job)
        resume = job.interrupt()
    for activity in "bc":
        with stream.start(*resume) as job:
            stream.step(activity, within=job)
            job.interrupt()
    assert stream.records() == [("a", 1), ("b", 2), ("c", 3)]


def test_a_sink_that_is_dropped_and_added_again_does_not_go_back(stream, cluster, tmp_path):
    out = ["--out", tmp_path / "out"]
    with stream.start(*out) as job:
        stream.step("a", within=job)
        job.interrupt()
    assert "1 still open" in job.said and "By this job" not in job.said
    with stream.start("--allow_non_restored_state") as job:
        stream.step("b", within=job)
        last = job.interrupt()
    with stream.start(*out) as job:
        stream.step("c", within=job)
        cluster.checkpoint(job.id)
        cluster.flink.cancel(job.id)
    assert stream.records() == [("a", 1), ("b", 2), ("c", 3)]
    # A savepoint that is named for the first time applies, though there is a later checkpoint.
    with stream.start(*out, *last) as job:
        job.until(lambda: stream.records().count(("c", 3)) == 2, "the replay")


def test_an_end_that_no_launcher_has_seen_is_reported_and_not_run_again(stream, cluster):
    with stream.start("--stop-when-idle", "5s") as job:
        stream.step("a", within=job)
        path = f"jobs/{job.id}/checkpoints"
        while not any(point["is_savepoint"] for point in cluster.flink.call(path)["history"]):
            assert job.process.poll() is None, job.said
            time.sleep(0.02)
    until(lambda: not cluster.flink.running_jobs(), "the job to end")
    assert "has ended" in stream.run("--stop-when-idle", "5s")
    assert stream.records() == [("a", 1)]


def test_an_embedded_job_continues_from_its_output_folder(java, tmp_path):
    inbox, out = tmp_path / "inbox", tmp_path / "out"
    command = [abc_model(tmp_path), "--follow", inbox, "--out", out, "--runner", "flink"]
    command += ["--roll-every", "200ms", "--checkpointing_interval", 1000]

    def checkpoints():
        return {path.parent for path in out.glob(".checkpoint/**/chk-*/_metadata")}

    for n, (activity, number) in enumerate([("a", signal.SIGKILL), ("b", signal.SIGTERM)]):
        log = write_log(inbox / f"{n}.csv", [("1", activity, n)])
        with jobs.Job(tmp_path, *command, env=new_disk(tmp_path)) as job:
            job.until(lambda n=n: len(read_jsonl(out, "alignments")) > n, "the record")
            for _ in range(2):
                before = checkpoints()
                until(lambda before=before: checkpoints() - before, "a checkpoint in --out", 60)
            for flags in ([], ["--runner", "direct", "--overwrite"]) * (not n):
                second = alignstream("run", *command[: 7 if flags else None], *flags)
                assert (second.returncode, "another job" in second.stderr) == (2, True)
            started = psutil.Process(job.process.pid).children()
            job.process.send_signal(number)
            job.process.wait(300)
        log.unlink()
        if number == signal.SIGKILL:
            until(lambda: not any(map(alive, started)), "Flink to end with its launcher")  # noqa: B023
            assert "with --runner flink" in alignstream("run", *command[:5]).stderr
            moved = out.rename(tmp_path / "moved")
            refused = alignstream("run", *command[:4], moved, *command[5:], env=new_disk(tmp_path))
            assert "Put that folder back" in refused.stderr
            moved.rename(out)
    write_log(inbox / "2.csv", [("1", "c", 2)])
    with jobs.Job(tmp_path, *command, "--stop-when-idle", "2s", env=new_disk(tmp_path)) as job:
        job.wait()
    assert [record["position"] for record in read_jsonl(out, "alignments")] == [1, 2, 3]
    assert [case["cost"] for case in read_jsonl(out, "cases")] == [0]
    assert not checkpoints()
    done = alignstream("run", *command, env=new_disk(tmp_path))
    assert done.returncode == 2 and "--savepoint_path" in done.stderr


def test_a_job_whose_checkpoints_are_gone_does_not_start_anew_unasked(java, kafka, tmp_path):
    topic, env = kafka.topic(), new_disk(tmp_path)
    command = [abc_model(tmp_path), "--kafka-servers", kafka.servers, "--kafka-topic", topic]
    command += ["--kafka-out", kafka.topic(), "--runner", "flink", "--checkpointing_interval", 1000]
    with jobs.Job(tmp_path, *command, env=env) as job:
        notes = partial(tmp_path.glob, "disk-*/**/notes/*.json")
        job.until(lambda: any('"outdated": true' in n.read_text() for n in notes()), "a checkpoint")
        started = psutil.Process(job.process.pid).children()
    until(lambda: not any(map(alive, started)), "Flink to end with its launcher")
    shutil.rmtree(f"{env['XDG_STATE_HOME']}/alignstream/jobs")
    done = alignstream("run", *command, env=env)
    assert done.returncode == 2 and "no checkpoint of it" in done.stderr, done.stderr


def test_an_embedded_job_continues_from_the_users_folder_on_a_new_disk(java, kafka, tmp_path):
    topic, env, volume = kafka.topic(), new_disk(tmp_path), tmp_path / "volume"
    with closing(jobs.Topic(kafka)) as sent:
        command = [abc_model(tmp_path), "--kafka-servers", kafka.servers, "--kafka-topic", topic]
        command += ["--kafka-out", sent.name, "--runner", "flink", "--checkpointing_interval", 1000]
        command += ["--state_backend", "rocksdb", "--state_backend_storage_path", volume]
        kafka.send(topic, [("1", message("1", "a", 0))])
        with jobs.Job(tmp_path, *command, env=env) as job:
            job.until(lambda: sent.records("alignments"), "the record")
            for _ in range(2):
                before = set(volume.glob("**/_metadata"))
                until(lambda old=before: set(volume.glob("**/_metadata")) - old, "a checkpoint", 60)
            started = psutil.Process(job.process.pid).children()
        until(lambda: not any(map(alive, started)), "Flink to end with its launcher")
        shutil.rmtree(env["XDG_STATE_HOME"])
        kafka.send(topic, [("1", message("1", "b", 1))])
        with jobs.Job(tmp_path, *command, env=env) as job:
            job.until(lambda: sent.records("alignments")[1:], "the second record")
            _, savepoint = job.interrupt()
        assert [record["position"] for record in sent.records("alignments")] == [1, 2]
    assert str(volume) in savepoint


LAUNCHER_AT = """
import sys, types
from alignstream.cli.main import main
from alignstream.runners.flink import launch
launch.time = types.SimpleNamespace(time=lambda: float(sys.argv[1]))
sys.exit(main(sys.argv[2:]))
"""


def test_two_launchers_that_choose_different_ids_leave_one_job(cluster, kafka, tmp_path):
    command = ["run", abc_model(tmp_path), "--kafka-servers", kafka.servers, *cluster.flags]
    command += ["--kafka-topic", kafka.topic(), "--kafka-out", kafka.topic(), "--detach"]
    launchers = [
        subprocess.Popen(
            [sys.executable, "-c", LAUNCHER_AT, *map(str, (time.time() + ahead, *command))],
            env=os.environ | new_disk(tmp_path),
            stderr=subprocess.PIPE,
            text=True,
        )
        for ahead in (0, 600)
    ]
    said = [launcher.communicate(timeout=300)[1] for launcher in launchers]
    (job,) = cluster.flink.running_jobs()
    assert all(f"Flink job {job} is running" in text for text in said), said


LAUNCHER_WITH_OLD_NEWS = """
import json, sys
from alignstream.cli.main import main
from alignstream.runners.flink.rest import Flink
old, call = json.loads(sys.argv[1]), Flink.call
Flink.call = lambda flink, path, *more: old.pop(path) if path in old else call(flink, path, *more)
sys.exit(main(sys.argv[2:]))
"""


def test_a_job_that_starts_while_its_launcher_looks_is_found(cluster, kafka, tmp_path):
    command = ["run", abc_model(tmp_path), "--kafka-servers", kafka.servers, *cluster.flags]
    command += ["--kafka-topic", kafka.topic(), "--out", tmp_path / "out", "--detach"]
    assert alignstream(*command).returncode == 0
    (job,) = cluster.flink.running_jobs()
    not_yet_listed = {"jobs/overview": {"jobs": []}}
    cached = {f"jobs/{job}": {"state": "INITIALIZING"}, f"jobs/{job}/config": {}}
    for old in (not_yet_listed, cached):
        launcher = [sys.executable, "-c", LAUNCHER_WITH_OLD_NEWS, json.dumps(old), *command]
        done = subprocess.run([*map(str, launcher)], capture_output=True, text=True, check=False)
        assert f"on the cluster already: {job}" in done.stderr


def test_a_batch_is_run_once_and_published_by_the_next_launcher(cluster, kafka, tmp_path):
    events, out = jobs.sepsis(50), tmp_path / "out"
    with closing(jobs.Topic(kafka)) as sent:
        command = [jobs.model(), jobs.write_events(tmp_path / "log.csv", events), "--out", out]
        command += ["--kafka-servers", kafka.servers, "--kafka-out", sent.name, *cluster.flags]
        with jobs.Job(tmp_path, *command, env=new_disk(tmp_path)) as job:
            job.until(cluster.flink.running_jobs, "the job")
        with jobs.Job(tmp_path, *command, env=new_disk(tmp_path)) as job:
            job.wait()
        assert len(sent.records("alignments")) == len(events)
    jobs.check_costs(read_jsonl(out, "alignments"), read_jsonl(out, "cases"), events)
    assert not list(out.glob(".*"))

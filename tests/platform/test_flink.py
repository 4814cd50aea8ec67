"""Batches, the embedded Flink, the cluster's own commands, and how failures are told."""

import os
import signal

import pandas as pd
import psutil
import pytest

from alignstream.runners.flink.cluster import PARTS, free_ports
from tests.platform import jobs, services
from tests.support.cli import alignstream, read_jsonl
from tests.support.live import abc_model, write_log
from tests.support.needs import ROOT, shared
from tests.support.replay import latest

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


@pytest.fixture
def inbox(tmp_path):
    write_log(tmp_path / "inbox" / "1.csv", [("1", "a", 0), ("1", "b", 1), ("2", "b", 2)])
    return tmp_path / "inbox"


def test_sepsis_in_batch_at_parallelism_2(cluster, tmp_path):
    log = os.path.relpath(shared("sepsis", "log.xes.gz"), tmp_path)
    flags = ["--out", "out", *cluster.flags, "--parallelism", 2, "--job_name", "sepsis"]
    done = alignstream("run", jobs.model(), log, *flags, env=cluster.env, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    alignments, cases = (read_jsonl(tmp_path / "out", t) for t in ("alignments", "cases"))
    assert (len(alignments), len(cases)) == (13_775, 846)
    jobs.check_costs(alignments, cases, jobs.sepsis())
    (job,) = [j for j in cluster.flink.call("jobs/overview")["jobs"] if j["name"] == "sepsis"]
    assert max(v["parallelism"] for v in cluster.flink.call(f"jobs/{job['jid']}")["vertices"]) == 2
    # Each of the two tasks that aligned cases wrote its own file.
    assert len(list((tmp_path / "out" / "cases").iterdir())) == 2


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_many_tasks_read_one_large_file(cluster, tmp_path, format):
    # The notes make it large, and hold what would look like rows to a reader that began in one.
    note = "x" * 2000 + '\n9,c,"2026-01-01T00:00:00Z",\n'
    numbers = [n for n in range(60_000) if n % 3000 != 1]
    frame = pd.DataFrame({"case_id": [str(n % 20_000) for n in numbers]})
    frame["activity"] = ["abc"[n // 20_000] for n in numbers]
    frame["timestamp"] = [f"2026-01-0{1 + n // 20_000}T00:00:00Z" for n in numbers]
    frame["note"] = [f"{n}{note if n % 50 == 0 else note[:2000]}" for n in numbers]
    log = tmp_path / f"log.{format}"
    if format == "csv":
        frame.to_csv(log, index=False)
    else:
        frame.to_parquet(log, row_group_size=5000)
    flink = [*cluster.flags, "--parallelism", 2, "--job_name", f"parts-{format}"]
    for name, flags in {"local": [], "flink": flink}.items():
        arguments = [abc_model(tmp_path), log, "--out", tmp_path / name, *flags]
        done = alignstream("run", *arguments, env=cluster.env)
        assert (done.returncode, done.stderr) == (0, "")
    for table in ("alignments", "cases"):
        local, split = (read_jsonl(tmp_path / name, table) for name in ("local", "flink"))
        assert len(local) >= 20_000 and sorted(map(str, local)) == sorted(map(str, split))
    (job,) = [j for j in cluster.flink.call("jobs/overview")["jobs"] if j["name"] == flink[-1]]
    *_, reading, _ = cluster.flink.call(f"jobs/{job['jid']}")["vertices"]
    tasks = cluster.flink.call(f"jobs/{job['jid']}/vertices/{reading['id']}")["subtasks"]
    parts = sorted(task["metrics"]["read-records"] for task in tasks)
    assert parts == {"csv": [2, 2], "parquet": [1, 2]}[format]


def test_embedded_batch_gives_the_local_records(java, tmp_path):
    example = [ROOT / "examples" / "order.pnml", ROOT / "examples" / "orders.csv"]
    for runner in ("direct", "flink"):
        flags = ["--out", tmp_path / runner, "--runner", runner]
        done = alignstream("run", *example, *flags, env={"XDG_STATE_HOME": str(tmp_path)})
        assert (done.returncode, done.stderr) == (0, "")
    for table in ("alignments", "cases"):
        local, flink = (read_jsonl(tmp_path / runner, table) for runner in ("direct", "flink"))
        assert local and sorted(map(str, local)) == sorted(map(str, flink))


def test_embedded_stream_stops_and_continues(java, tmp_path, inbox):
    out, env = tmp_path / "out", {"XDG_STATE_HOME": str(tmp_path / "a state")}
    flags = [abc_model(tmp_path), "--follow", inbox, "--out", out, "--runner", "flink"]
    with jobs.Job(tmp_path, *flags, "--roll-every", "1s", env=env) as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == 3, "the first file")
        started = psutil.Process(job.process.pid).children(recursive=True)
        assert services.listening_hosts([psutil.Process(job.process.pid), *started]) == {
            "127.0.0.1"
        }
        resume = job.interrupt()
    assert len(started) == 2 and not any(map(services.alive, started))
    write_log(inbox / "2.csv", [("1", "c", 3)])
    with jobs.Job(tmp_path, *flags, *resume, "--stop-when-idle", "3s", env=env) as job:
        job.wait()
    assert {r["case_id"]: r["cost"] for r in read_jsonl(out, "cases")} == {"1": 0, "2": 2}
    assert [r["cost"] for r in latest(read_jsonl(out, "alignments"))["1"]] == [0, 0, 0]


def test_stopping_the_cluster_saves_its_streams(cluster, kafka, tmp_path, inbox):
    out, model = tmp_path / "out", abc_model(tmp_path)
    flags = ["--out", out, "--roll-every", "1s"]
    with jobs.Job(
        tmp_path, model, "--follow", inbox, *flags, *cluster.flags, env=cluster.env
    ) as job:
        job.until(lambda: read_jsonl(out, "alignments"), "the first file")
        # No option asked for these.
        path = f"jobs/{job.id}/checkpoints"
        job.until(lambda: cluster.flink.call(path)["counts"]["completed"], "a checkpoint")
        # The job does not depend on the command that launched it.
        job.process.send_signal(signal.SIGKILL)
    started = [*map(cluster.process, PARTS), *cluster.workers()]
    stopped = cluster.stop()
    assert stopped.returncode == 0 and not any(map(services.alive, started))
    assert "No cluster is running" in cluster.stop().stdout
    savepoint = stopped.stdout.splitlines()[0].partition("--savepoint_path ")[2]
    assert "savepoint-" in savepoint

    # A worker's complaint reaches the user, where Flink would restart the job for ever.
    cluster.start()
    flags += ["--kafka-servers", kafka.servers, "--kafka-topic", kafka.topic(), *cluster.flags]
    with jobs.Job(tmp_path, model, *flags, "--savepoint_path", savepoint, env=cluster.env) as job:
        job.wait(2)
    assert "alignstream: the checkpoint was made by a job with another kind of source" in job.said
    assert not cluster.flink.running_jobs()


def test_faults_are_told_without_a_traceback(cluster, tmp_path, inbox):
    model, log = abc_model(tmp_path), inbox / "1.csv"
    for arguments, words in (
        ([log, "--checkpointing_intervall", 5], "did you mean --checkpointing_interval?"),
        ([log, "--checkpointing_interval", "soon"], "invalid int value: 'soon'"),
        ([log, "--parallelism", 0], "at least 1"),
        ([log, "--savepoint_path", tmp_path], "this job is a batch"),
        (["--follow", inbox, "--savepoint_path", tmp_path / "absent"], "absent"),
        ([log, "--environment_config", f"127.0.0.1:{free_ports(1)[0]}"], "cluster workers"),
    ):
        flags = ["--out", tmp_path / "out", *cluster.flags]
        done = alignstream("run", model, *arguments, *flags, env=cluster.env)
        assert done.returncode == 2 and words in done.stderr, done.stderr
        assert "Traceback" not in done.stderr and "\tat " not in done.stderr
        assert not cluster.flink.running_jobs()

"""A local stream that is stopped, killed and started again with the same command."""

import gzip
import random
import re
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
import requests

from alignstream import load_results, read_log
from tests.support import warm
from tests.support.cli import alignstream, read_jsonl
from tests.support.live import Broker, LiveJob, abc_model, message, write_log
from tests.support.needs import expected, shared
from tests.support.released import released_command
from tests.support.s3 import s3  # noqa: F401

STOPS = 20


@pytest.fixture
def command(tmp_path):
    (tmp_path / "in").mkdir()
    flags = ["--follow", tmp_path / "in", "--out", tmp_path / "out", "--roll-every", "100ms"]
    return ["run", abc_model(tmp_path), *flags]


def aligned(tmp_path):
    records = read_jsonl(tmp_path / "out", "alignments")
    return [(r["case_id"], r["position"], r["revision"], r["cost"]) for r in records]


def run_until(command, tmp_path, count, number=signal.SIGINT):
    with warm.Job(*command) as job:
        job.until(lambda: len(set(aligned(tmp_path))) >= count)
        job.stop(number)
        return job.said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_continues_when_read_files_are_gone(command, tmp_path, number):
    first = write_log(tmp_path / "in" / "1.csv", [("1", "a", 0), ("2", "x", 1)])
    run_until(command, tmp_path, 2, number)
    first.unlink()
    write_log(tmp_path / "in" / "2.csv", [("1", "b", 2)])
    said = run_until(command, tmp_path, 3)
    assert sorted(set(aligned(tmp_path))) == [("1", 1, 0, 0), ("1", 2, 0, 0), ("2", 1, 0, 1)]
    assert "Continuing from the checkpoint" in said
    assert "unexpected 'x'" not in said, "an old alert came again"
    assert "0 closed, 2 still open" in said


@pytest.mark.slow
def test_a_changed_model_realigns_and_overwrite_starts_anew(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "x", 0)])
    run_until(command, tmp_path, 1)
    write_log(tmp_path / "in" / "2.csv", [("1", "a", 1)])
    run_until([*command, "--log-cost", 5], tmp_path, 3)
    assert aligned(tmp_path) == [("1", 1, 0, 1), ("1", 1, 1, 5), ("1", 2, 0, 5)]

    (tmp_path / "in" / "1.csv").unlink()
    assert warm.alignstream(*command, "--overwrite", "--stop-when-idle", "100ms").returncode == 0
    assert aligned(tmp_path) == [("1", 1, 0, 0)]
    assert not (tmp_path / "out" / ".checkpoint").exists(), "a job that has ended has no rest"
    assert "--overwrite" in warm.alignstream(*command).stderr


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_checkpoint_of_the_second_release_continues(tmp_path, number):
    with closing(Broker()) as broker:
        broker.create("t")
        command = [abc_model(tmp_path), "--kafka-topic", "t", "--kafka-servers", broker.servers]
        command += ["--out", tmp_path / "out", "--roll-every", "100ms", "--end-activity", "c"]
        broker.send("t", [*(message(*step, 0) for step in ("1a", "2c", "3x")), b"not an event"])
        with LiveJob(*command, command=released_command("0.2.0")) as job:
            job.until(lambda: len(aligned(tmp_path)) == 3)
            job.until(lambda: read_jsonl(tmp_path / "out", "rejected"))
            job.process.send_signal(number)
            job.process.wait(60)
        broker.send("t", [message(*step, 1) for step in ("1b", "2x")])
        done = warm.alignstream("run", *command, "--stop-when-idle", "1s")
    assert "Continuing from the checkpoint" in done.stderr and done.returncode == 0, done.stderr
    found = load_results(tmp_path / "out")
    assert found.cases[["case_id", "events", "cost"]].values.tolist() == [
        ["1", 2, 1],
        ["2", 2, 3],
        ["3", 1, 4],
    ]
    assert re.search(r"Rows read +6\n", done.stdout), "a message was read again"


def test_the_summary_of_an_append_keeps_the_folder_and_the_job_apart(tmp_path):
    for name, rows in {"1": [("1", "a", 0), ("1", "b", 1)], "2": [("2", "a", 2)]}.items():
        log = write_log(tmp_path / f"{name}.csv", rows)
        command = ["run", abc_model(tmp_path), log, "--out", tmp_path / "out", "--append"]
        said = warm.alignstream(*command).stdout
    folder, _, this_job = " ".join(said.split()).partition("By this job:")
    assert folder.startswith("In the folder: Events 3 Cases 2 ")
    assert this_job.startswith(" Rows read 1 ")


def test_only_a_stream_on_a_cluster_detaches(command):
    assert "--detach is for a stream with --runner flink" in (
        warm.alignstream(*command, "--detach").stderr
    )


def test_a_second_job_is_refused_and_metrics_are_served(command, tmp_path):
    log = write_log(tmp_path / "in" / "1.csv", [("1", "a", 0), ("2", "x", 1), ("", "a", 2)])
    with warm.Job(*command, "--metrics-port", 0, "--verbose") as job:
        job.until(lambda: len(aligned(tmp_path)) == 2)
        batch = ["run", command[1], log, "--out", tmp_path / "out"]
        for second in (command, [*command, "--overwrite"], [*batch, "--overwrite"]):
            done = warm.alignstream(*second)
            assert (done.returncode, "another job is writing" in done.stderr) == (2, True)
        assert len(aligned(tmp_path)) == 2
        url = re.search(r"http://127\.0\.0\.1:\d+/metrics", job.said)[0]
        page = requests.get(url, timeout=30, proxies={"http": ""}).text
        job.stop()
    figures = {k: float(v) for k, v in re.findall(r"^alignstream_(\w+) (.*)$", page, re.M)}
    wanted = {"events_total": 2, "deviations_total": 1, "rejected_total": 1, "open_cases": 2}
    assert {name: figures[name] for name in wanted} == wanted
    assert 0 <= figures["checkpoint_age_seconds"] < 60
    assert "--overwrite" in warm.alignstream(*batch).stderr


@pytest.mark.slow
def test_a_checkpoint_that_cannot_be_used_is_named_and_kept(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    run_until(command, tmp_path, 1)
    path = tmp_path / "out" / ".checkpoint" / "state.sqlite"
    with closing(Broker()) as broker:
        broker.create("t")
        kafka = ["--kafka-topic", "t", "--kafka-servers", broker.servers]
        assert "a job that read" in warm.alignstream(*command[:2], *kafka, *command[4:]).stderr
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 7")
    assert "format version 7" in warm.alignstream(*command).stderr
    path.write_bytes(b"not a database" * 100)
    done = warm.alignstream(*command)
    assert (done.returncode, f"{path} is damaged" in done.stderr, path.exists()) == (2, True, True)


@pytest.mark.slow
def test_a_time_out_that_is_added_closes_the_silent_cases(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("silent", "a", 0), ("recent", "a", 600)])
    run_until(command, tmp_path, 2)
    with warm.Job(*command, "--timeout", "2h") as job:
        job.until_said("silent  closed unfinished by timeout")
        job.stop()
    assert "1 closed, 1 still open" in job.said


@pytest.mark.slow
def test_another_source_or_an_emptied_folder_is_no_resume(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    run_until(command, tmp_path, 1)
    other = write_log(tmp_path / "other" / "2.csv", [("1", "b", 1)]).parent
    assert "a job that read" in warm.alignstream(*command, "--follow", other).stderr
    run_until([*command, "--follow", other, "--append"], tmp_path, 2)
    assert aligned(tmp_path) == [("1", 1, 0, 0), ("1", 2, 0, 0)]
    for folder in (tmp_path / "out").glob("[a-z]*"):
        shutil.rmtree(folder)
    assert "hidden checkpoint" in warm.alignstream(*command).stderr


@pytest.mark.slow
def test_launches_that_fail_leave_the_checkpoint_as_it_was(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    run_until(command, tmp_path, 1)
    rows = write_log(tmp_path / "old.csv", [(n, "a", n) for n in range(2, 30_000)]).read_bytes()
    (tmp_path / "old.csv.gz").write_bytes(gzip.compress(rows)[:-100])
    with closing(Broker()) as broker:
        broker.create("t")
        kafka = [tmp_path / "old.csv.gz", "--kafka-topic", "t", "--kafka-servers", broker.servers]
        for _ in range(2):
            done = warm.alignstream(*command[:2], *kafka, *command[4:], "--append")
            assert (done.returncode, "old.csv.gz" in done.stderr) == (2, True), done.stderr
    write_log(tmp_path / "in" / "2.csv", [("1", "b", 1)])
    run_until(command, tmp_path, 2)
    assert aligned(tmp_path) == [("1", 1, 0, 0), ("1", 2, 0, 0)]


@pytest.mark.slow
def test_history_may_go_and_new_history_is_not_ignored_in_silence(command, tmp_path):
    history = write_log(tmp_path / "old.csv", [("1", "a", 0)])
    run_until([*command, history], tmp_path, 1)
    history.unlink()
    write_log(tmp_path / "in" / "1.csv", [("1", "b", 1), ("1", "c", 2)])
    more = write_log(tmp_path / "more.csv", [("2", "a", 0)])
    assert "more.csv will not be read" in run_until([*command, history, more], tmp_path, 3)


@pytest.mark.slow
def test_the_summary_counts_a_reopened_case_as_open(command, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0), ("1", "b", 1)])
    write_log(tmp_path / "in" / "2.csv", [("1", "c", 2)])
    said = run_until([*command, "--end-activity", "b"], tmp_path, 3)
    assert "0 closed, 1 still open Deviating cases 0" in " ".join(said.split())


@pytest.mark.slow
@pytest.mark.parametrize("wait", [[], ["--wait", "1m"]])
def test_the_newest_cases_of_a_sparse_history_do_not_time_out(command, tmp_path, wait):
    day, last = 1440, 58 * 1440
    history = write_log(tmp_path / "old.csv", [(n, "a", 2 * day * n) for n in range(30)])
    write_log(tmp_path / "in" / "1.csv", [(f"new {n}", "a", last + n) for n in range(15)])
    flags = [history, "--timeout", "7d", *wait]
    with warm.Job(*command, *flags) as job:
        job.until(lambda: read_jsonl(tmp_path / "out", "cases"))
        job.stop()
    closed = {case["case_id"] for case in read_jsonl(tmp_path / "out", "cases")}
    assert closed == {str(n) for n in range(26)}


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize("wrong", [datetime(1970, 1, 1, tzinfo=UTC), 1200], ids=["1970", "ahead"])
def test_one_wrong_time_splits_no_case(wrong, place, tmp_path):
    out, cases = tmp_path / "out", "012345"
    with closing(Broker()) as broker:
        broker.send("t", [message(c, "a", wrong if n == place else n) for n, c in enumerate(cases)])
        source = ["--kafka-topic", "t", "--kafka-servers", broker.servers, "--out", out]
        flags = ["--timeout", "1h", "--retention", "2h", "--roll-every", "100ms"]
        with warm.Job("run", abc_model(tmp_path), *source, *flags) as job:
            job.until(lambda: len(aligned(tmp_path)) == 6)
            broker.send("t", [message(case, "b", 9) for case in cases])
            job.until(lambda: len(aligned(tmp_path)) >= 12)
            job.stop()
    assert {case for case, position, *_ in aligned(tmp_path) if position == 2} == set(cases)


@pytest.mark.slow
def test_a_killed_job_continues_from_object_storage(s3, tmp_path):  # noqa: F811
    out = s3.url("out")
    command = ["run", abc_model(tmp_path), "--follow", tmp_path / "in", "--out", out]
    first = write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    with LiveJob(*command[1:]) as job:
        job.until(lambda: any("alignments/part" in name for name in s3.names()))
        assert "another job (process" in alignstream(*command).stderr
    first.unlink()
    write_log(tmp_path / "in" / "2.csv", [("1", "b", 1), ("1", "c", 2)])
    done = alignstream(*command, "--stop-when-idle", "100ms")
    assert done.returncode == 0, done.stderr
    assert load_results(out).cases[["events", "cost"]].values.tolist() == [[3, 0]]
    assert not [name for name in s3.names() if ".checkpoint" in name]


def latest(out):
    found = load_results(out)
    drop = ["revision", "source", "offset"]
    return [table.drop(columns=drop, errors="ignore") for table in (found.alignments, found.cases)]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "kafka"])
def test_twenty_stops_at_random_moments_change_nothing(source, tmp_path):
    events = sorted(read_log(shared("sepsis", "log.xes.gz")), key=lambda event: event.timestamp)
    size, chance = len(events) // STOPS + 1, random.Random(12)
    (tmp_path / "in").mkdir()
    with closing(Broker()) as broker:
        broker.create("t")
        kafka = ["--kafka-topic", "t", "--kafka-servers", broker.servers]
        flags = kafka if source == "kafka" else ["--follow", tmp_path / "in"]
        flags += ["--end-activity", "Release A", "--retention", "3000d", "--roll-every", "100ms"]
        command = ["run", shared("sepsis", "model.pnml"), *flags, "--quiet"]

        def send(number):
            rows = [event[:3] for event in events[number * size : (number + 1) * size]]
            if source == "folder":
                write_log(tmp_path / "part.csv", rows).rename(tmp_path / "in" / f"{number:02}.csv")
            for partition in range(4 * (source == "kafka")):
                own = (row for row in rows if sum(row[0].encode()) % 4 == partition)
                broker.send("t", [message(*row) for row in own], partition)

        out, progress = tmp_path / "out", []
        for number in range(STOPS):
            send(number)
            with warm.Job(*command, "--out", out) as job:
                if number % 4:
                    # The others are stopped as they start up, or in their first batch.
                    files = set(out.glob("alignments/part-*"))
                    job.until(lambda files=files: set(out.glob("alignments/part-*")) - files)
                time.sleep(chance.uniform(0, 0.15 if number % 4 else 1))
                job.stop(chance.choice([signal.SIGINT, signal.SIGKILL]), check=False)
            progress.append(len(list(out.glob("alignments/part-*"))))
        assert len(set(progress)) >= STOPS // 2
        for folder in (out, tmp_path / "unbroken"):
            done = warm.alignstream(*command, "--out", folder, "--stop-when-idle", "500ms")
            assert done.returncode == 0, done.stderr

    (alignments, cases), unbroken = latest(out), latest(tmp_path / "unbroken")
    assert alignments.equals(unbroken[0])
    assert cases.equals(unbroken[1])
    right = expected("sepsis")
    assert len(cases) == len(right), "a case was split"
    assert dict(zip(cases.case_id, cases.cost, strict=True)) == {c: r[0] for c, r in right.items()}

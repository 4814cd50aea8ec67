"""Rules and alerts on a real cluster, from a real broker."""

import re
from contextlib import closing
from datetime import UTC, datetime

import pandas
import pytest

from alignstream import align, load_results
from tests.platform import jobs
from tests.platform.services import until
from tests.platform.test_recovery import NO_CHECKPOINT_OF_ITS_OWN, kill_workers
from tests.support.cli import alignstream, read_jsonl
from tests.support.histories import write_rows
from tests.support.live import abc_model, message
from tests.support.needs import ROOT
from tests.support.rules import (
    Receiver,
    as_messages,
    check_same_violations,
    deadline,
    plain_count,
    random_rows,
    write_rules,
)

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def command(cluster, kafka, topic, folder, *flags):
    source = ["--kafka-servers", kafka.servers, "--kafka-topic", topic, "--out", folder / "out"]
    flags = [*source, "--roll-every", "1s", *cluster.flags, "--parallelism", 2, *flags]
    return jobs.Job(folder, abc_model(folder), *flags, env=cluster.env)


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_a_shuffled_stream_ends_with_the_violations_of_the_batch(cluster, kafka, tmp_path, layout):
    rows, topic, out = random_rows(len(layout), 150), kafka.topic(), tmp_path / "out"
    arriving, third, rules = as_messages(rows), len(rows) // 3, write_rules(tmp_path)
    kafka.send(topic, arriving[:third])
    with closing(jobs.Topic(kafka)) as sent, Receiver() as receiver:
        flags = ["--rules", rules, "--end-activity", "z", "--webhook", receiver.url, *layout]
        flags += ["--kafka-out", sent.name, *NO_CHECKPOINT_OF_ITS_OWN]
        with command(cluster, kafka, topic, tmp_path, *flags) as job:
            job.until(lambda: any(r["due"] for r in sent.records("violations")), "a deadline")
            cluster.checkpoint(job.id)
            until(lambda: len(cluster.workers()) == 2, "an earlier job's workers to end")
            kafka.send(topic, arriving[third : 2 * third])
            kill_workers(cluster)
            job.until(lambda: jobs.positions(sent.records("alignments")) >= 2 * third, "recovery")
            job.interrupt()
        kafka.send(topic, arriving[2 * third :])
        with command(cluster, kafka, topic, tmp_path, *flags, "--stop-when-idle", "2s") as job:
            job.wait()
        assert "withdrawn" in {record["status"] for record in sent.records("violations")}
        assert ("alerts.summary", None) in receiver.told() and "very-secret" not in job.said
    batch = align(abc_model(tmp_path), pandas.DataFrame(rows), rules=rules, end_activities=["z"])
    check_same_violations(load_results(out), batch)


def test_a_deadline_passes_on_a_silent_topic_and_while_the_job_is_down(cluster, kafka, tmp_path):
    topic, out = kafka.topic(), tmp_path / "out"
    with Receiver() as receiver:
        # Rules are added to a job that ran without them.
        kafka.send(topic, [("old", message("old", "a", datetime.now(UTC)))])
        with command(cluster, kafka, topic, tmp_path) as job:
            job.until(lambda: read_jsonl(out, "alignments"), "the record")
            job.interrupt()
        rules = write_rules(tmp_path, deadline("ab", "a", "b", "4s"))
        flags = ["--rules", rules, "--webhook", receiver.url]
        with command(cluster, kafka, topic, tmp_path, *flags) as job:
            kafka.send(topic, [("old", message("old", "a", datetime.now(UTC)))])
            job.until(receiver.told, "the alert")
            start = datetime.now(UTC)
            kafka.send(topic, [(case, message(case, "a", start)) for case in ("kept", "down")])
            job.until(lambda: read_jsonl(out, "alignments")[3:], "their records")
            job.interrupt()
        until(lambda: (datetime.now(UTC) - start).seconds > 4, "the deadline")
        was_told = ("rule.violated", "kept") in receiver.told()  # Stopping may have been slow.
        others = [(f"o{n}", a) for n in range(2000) for a in "ab"]
        backlog = [("kept", message(case, a, datetime.now(UTC))) for case, a in others]
        kafka.send(topic, [*backlog, ("kept", message("kept", "b", start))])
        with command(cluster, kafka, topic, tmp_path, *flags) as job:
            job.until(lambda: ("rule.violated", "down") in receiver.told(), "the second alert")
            job.until(lambda: read_jsonl(out, "alignments")[4004:], "every record")
            job.interrupt()
    violated = {case for kind, case in receiver.told() if kind == "rule.violated"}
    assert violated == {"old", "down", *["kept"] * was_told}


def test_bigquery_gets_the_table(bigquery, tmp_path):
    rows, dataset = random_rows(3), bigquery.dataset()
    inputs = abc_model(tmp_path), write_rows(tmp_path / "log.csv", rows)
    flags = "--rules", write_rules(tmp_path), "--end-activity", "z", *bigquery.flags(dataset)
    assert alignstream("run", *inputs, *flags).returncode == 0
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/rules.md").read_text("utf-8"), re.S)
    query = query.replace("my-project.conformance", f"{bigquery.PROJECT}.{dataset}")
    found = bigquery.query(f"SELECT case_id, rule, status, due FROM ({query})")
    assert {tuple(row.values()) for row in found} == plain_count(rows)

"""A stream that is stopped with a savepoint, and continued by another job."""

import json
import shutil

import pytest

from alignstream import load_results
from tests.platform import jobs
from tests.support import company, warm
from tests.support.cli import alignstream, read_jsonl
from tests.support.histories import ENGINES, in_a_batch, model_for, rows_of, verdicts
from tests.support.live import message
from tests.support.replay import latest

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]

CASES = 150


def run_in_two_parts(cluster, kafka, folder, before, after):
    """Stop half-way through the stream. Returns the output, and the source of the whole stream."""
    arriving = jobs.messages(jobs.with_late_events(jobs.sepsis(CASES)))
    half, topic, out = len(arriving) // 2, kafka.topic(), folder / "out"
    source = ["--kafka-servers", kafka.servers, "--kafka-topic", topic]
    common = [*source, "--out", out, *cluster.flags]
    kafka.send(topic, arriving[:half])
    with jobs.Job(folder, *before, *common, "--roll-every", "1s", env=cluster.env) as job:
        job.until(lambda: jobs.positions(read_jsonl(out, "alignments")) == half, "the first half")
        resume = job.interrupt()
    assert not read_jsonl(out, "cases"), "a savepoint must close no case"
    kafka.send(topic, arriving[half:])
    with jobs.Job(
        folder, *after, *common, *resume, "--stop-when-idle", "2s", env=cluster.env
    ) as job:
        job.wait()
    return out, source


def unbroken(folder, *arguments, env=None):
    out = folder / "unbroken"
    done = alignstream("run", *arguments, "--out", out, "--stop-when-idle", "2s", env=env)
    assert done.returncode == 0, done.stderr
    return out


def in_order(records):
    return sorted(records, key=lambda r: (r["case_id"], r.get("position"), r["revision"]))


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_another_parallelism_gives_the_records_of_an_unbroken_run(
    cluster, kafka, bigquery, tmp_path, layout
):
    before = [jobs.model(), "--parallelism", 1, *layout]
    # More sinks change the graph too.
    after = [jobs.model(), "--parallelism", 2, "--kafka-out", kafka.topic(), *layout]
    after += bigquery.flags(bigquery.dataset())
    out, source = run_in_two_parts(cluster, kafka, tmp_path, before, after)
    whole = unbroken(tmp_path, jobs.model(), *source)
    for table in ("alignments", "cases"):
        assert in_order(read_jsonl(out, table)) == in_order(read_jsonl(whole, table))
    jobs.check_costs(read_jsonl(out, "alignments"), read_jsonl(out, "cases"), jobs.sepsis(CASES))


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_a_changed_model_realigns_every_open_case(cluster, kafka, tmp_path, layout):
    old = tmp_path / "old.pnml"
    old.write_text(jobs.model().read_text(encoding="utf-8").replace(">CRP<", ">Another test<"))
    before = [old, "--log-cost", 2, "--parallelism", 2, *layout]
    out, source = run_in_two_parts(cluster, kafka, tmp_path, before, [jobs.model(), *layout])
    whole = unbroken(tmp_path, jobs.model(), *source)

    def final(folder):
        cases = [[r] for r in in_order(read_jsonl(folder, "cases"))]
        prefixes = sorted(latest(read_jsonl(folder, "alignments")).items())
        return [{**r, "revision": 0} for rs in [*cases, *dict(prefixes).values()] for r in rs]

    assert final(out) == final(whole)
    alignments = read_jsonl(out, "alignments")
    jobs.check_costs(alignments, read_jsonl(out, "cases"), jobs.sepsis(CASES))
    new = {(r["case_id"], r["position"]): r for r in final(out) if "position" in r}
    stale = [r for r in alignments if r["model"] != new[r["case_id"], r["position"]]["model"]]
    assert any(r["cost"] != new[r["case_id"], r["position"]]["cost"] for r in stale)


def test_history_goes_on_in_a_followed_folder_across_a_savepoint(cluster, tmp_path):
    events, out, inbox = jobs.sepsis(CASES), tmp_path / "out", tmp_path / "inbox"
    third = len(events) // 3
    inbox.mkdir()

    def land(name, part):
        shutil.move(jobs.write_events(tmp_path / name, part), inbox / name)

    history = jobs.write_events(tmp_path / "history.csv", events[:third])
    flags = ["--out", out, "--roll-every", "1s", *cluster.flags, "--parallelism", 2]
    with jobs.Job(
        tmp_path, jobs.model(), history, "--follow", inbox, *flags, env=cluster.env
    ) as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == third, "the history")
        land("1.csv", events[third : 2 * third])
        job.until(lambda: jobs.positions(read_jsonl(out, "alignments")) == 2 * third, "a file")
        resume = job.interrupt()

    # The position is in the savepoint, so the history is not needed again.
    history.unlink()
    land("2.csv", events[2 * third :])
    flags += [*resume, "--stop-when-idle", "3s"]
    with jobs.Job(tmp_path, jobs.model(), "--follow", inbox, *flags, env=cluster.env) as job:
        job.wait()
    assert len(read_jsonl(out, "alignments")) == len(events)
    jobs.check_costs(read_jsonl(out, "alignments"), read_jsonl(out, "cases"), events)


def test_a_topic_that_is_made_again_while_a_local_job_is_stopped(kafka, tmp_path):
    topic, out = kafka.topic(), tmp_path / "out"
    command = ["run", jobs.model(), "--kafka-servers", kafka.servers, "--kafka-topic", topic]
    kafka.send(topic, [("key", message(f"old {n}", "CRP", n)) for n in range(10)])
    with warm.Job(*command, "--out", out) as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == 10)
        job.stop()
    kafka.make_again(topic)
    kafka.send(topic, [("key", message(f"new {n}", "CRP", n)) for n in range(12)])
    done = warm.alignstream(*command, "--out", out, "--stop-when-idle", "1s")
    assert "deleted and made again" in done.stderr
    assert len(read_jsonl(out, "alignments")) == 22
    assert [row["source"] for row in read_jsonl(out, "rejected")] == [topic]


@pytest.mark.parametrize("layout", jobs.LAYOUTS)
def test_three_processes_equal_separate_batches_across_a_restore_that_adds_a_version(
    cluster, kafka, tmp_path, layout
):
    rows, topic, out = company.events(), kafka.topic(), tmp_path / "out"
    before, after = company.around_the_change(rows)
    model = company.write_list(tmp_path, with_version_2=False)
    flags = [model, "--kafka-servers", kafka.servers, "--kafka-topic", topic, "--out", out]
    flags += [*cluster.flags, "--parallelism", 2, "--roll-every", "1s", *layout]
    kafka.send(topic, [(row["case_id"], json.dumps(row).encode()) for row in before])
    known = sum(row["kind"] != "other" for row in before)
    with jobs.Job(tmp_path, *flags, env=cluster.env) as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == known, "the first part")
        resume = job.interrupt()
    kafka.send(topic, [(row["case_id"], json.dumps(row).encode()) for row in after])
    company.write_list(tmp_path, with_version_2=True)
    with jobs.Job(tmp_path, *flags, *resume, "--stop-when-idle", "2s", env=cluster.env) as job:
        job.wait()
    assert verdicts(load_results(out)) == company.separate_batches(tmp_path, rows)


def test_instances_stand_as_in_their_engine_across_a_restore(cluster, kafka, tmp_path):
    folder, topic, out = ENGINES / "camunda-migrated", kafka.topic(), tmp_path / "out"
    model, log = model_for(folder, tmp_path), folder / "actinst.csv.gz"
    sent = [(row["PROC_INST_ID_"], json.dumps(row).encode()) for row in rows_of(log)]
    flags = [model, "--kafka-servers", kafka.servers, "--kafka-topic", topic, "--out", out]
    flags += [*cluster.flags, "--roll-every", "1s"]
    kafka.send(topic, sent[::2])
    with jobs.Job(tmp_path, *flags, env=cluster.env) as job:
        job.until(lambda: read_jsonl(out, "alignments"), "some records")
        resume = job.interrupt()
    kafka.send(topic, sent[1::2])
    with jobs.Job(tmp_path, *flags, *resume, "--stop-when-idle", "2s", env=cluster.env) as job:
        job.wait()
    assert verdicts(load_results(out)) == in_a_batch(model, log)

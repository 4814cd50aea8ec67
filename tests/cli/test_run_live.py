"""`alignstream run` on live sources, with the local runner."""

import io
import json
import random
import signal
from datetime import UTC, datetime, timedelta

import fastavro
import pytest

from alignstream.formats import read_log, read_model
from tests.support import warm
from tests.support.cli import read_jsonl
from tests.support.live import Broker, abc_model, at, message, write_log
from tests.support.needs import expected, shared
from tests.support.replay import check_prefixes, latest, replay


@pytest.fixture
def broker():
    broker = Broker()
    broker.create("events")
    yield broker
    broker.close()


@pytest.fixture
def follow(tmp_path):
    (tmp_path / "in").mkdir()
    flags = ["--follow", tmp_path / "in", "--out", tmp_path / "out"]
    return lambda *more: warm.Job("run", abc_model(tmp_path), *flags, *more)


def kafka(broker):
    return ["--kafka-topic", "events", "--kafka-servers", broker.servers]


def shuffled_sepsis():
    """Every event, a tenth of them twice. Each has its own time, since a shuffle loses ties."""
    rows = [
        (e.case_id, e.activity, e.timestamp + timedelta(microseconds=n), f"e{n}")
        for n, e in enumerate(read_log(shared("sepsis", "log.xes.gz")))
    ]
    chance = random.Random(1)
    rows += chance.sample(rows, len(rows) // 10)
    chance.shuffle(rows)
    return rows


def check_sepsis(out, *source):
    model = shared("sepsis", "model.pnml")
    done = warm.alignstream("run", model, *source, "--out", out, "--stop-when-idle", "1s")
    assert done.returncode == 0, done.stderr
    net, alignments, cases = (
        read_model(model),
        read_jsonl(out, "alignments"),
        read_jsonl(out, "cases"),
    )
    assert any(record["revision"] for record in alignments)
    by_case, found = latest(alignments), {}
    for case in cases:
        records = by_case[case["case_id"]]
        cost, marking = replay(net, case["moves"], [record["activity"] for record in records])
        assert (cost, marking in net.finals) == (case["cost"], True)
        found[case["case_id"]] = cost, check_prefixes(net, records)
    assert found == expected("sepsis")
    assert (len(cases), read_jsonl(out, "rejected")) == (846, [])
    assert "Events 13,775 Cases 846 closed, 0 still open" in " ".join(done.stdout.split())


@pytest.mark.slow
def test_shuffled_sepsis_through_kafka(broker, tmp_path):
    rows = shuffled_sepsis()
    for partition in range(3):
        broker.send("events", [message(*row) for row in rows[partition::3]], partition)
    check_sepsis(tmp_path, *kafka(broker))


@pytest.mark.slow
def test_shuffled_sepsis_through_a_folder(tmp_path):
    rows = shuffled_sepsis()
    for n in range(5):
        write_log(tmp_path / "in" / f"{n}.csv", rows[n::5])
    check_sepsis(tmp_path / "out", "--follow", tmp_path / "in")


@pytest.mark.slow
def test_avro_in_and_kafka_out(broker, tmp_path):
    fields = [{"name": name, "type": "string"} for name in ("case_id", "activity")]
    schema = {"type": "record", "name": "E", "fields": fields}
    (tmp_path / "e.avsc").write_text(json.dumps(schema))
    for header, activity in [(b"", "a"), (b"\0\0\0\0\7", "c")]:
        body = io.BytesIO()
        fastavro.schemaless_writer(body, schema, {"case_id": "1", "activity": activity})
        broker.send("events", [header + body.getvalue()])
    broker.create("results")
    flags = ["--avro-schema", tmp_path / "e.avsc", "--kafka-out", "results"]
    with warm.Job("run", abc_model(tmp_path), *kafka(broker), *flags) as job:
        job.until_said("event 2 'c': cost 1")
        job.stop()
    assert [json.loads(m.value())["cost"] for m in broker.read("results")] == [0, 1]
    assert "0 closed, 1 still open" in job.said


def test_a_case_begun_in_the_history_goes_on_and_a_silent_one_times_out(follow, tmp_path):
    rows = [("goes on", "b", 1), ("silent", "a", 2), ("recent", "a", 600), ("goes on", "a", 0)]
    history, out = write_log(tmp_path / "old.csv", rows), tmp_path / "out"
    with follow(history, "--timeout", "2h", "--end-activity", "c", "--roll-every", "100ms") as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == 4)
        write_log(tmp_path / "in" / "1.csv", [("goes on", "c", 610), ("recent", "b", 700)])
        job.until(lambda: read_jsonl(out, "cases"))
        write_log(tmp_path / "in" / "2.csv", [("new", "a", 730)])
        job.until_said("silent  closed unfinished by timeout: cost 2, skipped 'b', skipped 'c'")
        job.stop()
    cases = [(c["case_id"], c["closed_by"], c["cost"]) for c in read_jsonl(out, "cases")]
    assert cases == [("goes on", "end_activity", 0), ("silent", "timeout", 2)]
    assert [record["revision"] for record in read_jsonl(out, "alignments")] == [0] * 7


def test_a_case_times_out_in_a_silence(follow, tmp_path):
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    with follow("--timeout", "1s") as job:
        job.until_said("closed unfinished by timeout")
        job.stop()
    assert [case["closed_by"] for case in read_jsonl(tmp_path / "out", "cases")] == ["timeout"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_releases_and_writes_everything_and_closes_nothing(follow, tmp_path, number):
    write_log(tmp_path / "in" / "1.csv", [("1", "b", 1), ("1", "a", 0), ("", "a", 0)])
    with follow("--wait", "3h", "--timeout", "4h", "--roll-every", "1d") as job:
        job.until_said("rejected")
        write_log(tmp_path / "in" / "2.csv", [("2", "a", 170), ("", "a", 0)])
        job.until_said("2.csv")
        assert read_jsonl(tmp_path / "out", "rejected") == []
        job.stop(number)
    records = read_jsonl(tmp_path / "out", "alignments")
    assert sorted(r["case_id"] + r["activity"] for r in records) == ["1a", "1b", "2a"]
    assert len(read_jsonl(tmp_path / "out", "rejected")) == 2
    assert read_jsonl(tmp_path / "out", "cases") == []
    assert "0 closed, 2 still open" in job.said
    assert "Traceback" not in job.said


@pytest.mark.slow
@pytest.mark.parametrize("year", [2025, 2384])
def test_absurd_timestamps_close_nobodys_case(broker, tmp_path, year):
    absurd, out = datetime(year, 5, 1, tzinfo=UTC), tmp_path / "out"
    with warm.Job(
        "run", abc_model(tmp_path), *kafka(broker), "--out", out, "--timeout", "2h"
    ) as job:

        def send(case, when):
            broker.send("events", [message(case, "x\x1b[2J", when)])
            job.until_said(f"  {case}  event 1 'x\\x1b[2J'")

        send("first", absurd)
        for n in range(5):
            send(f"early {n}", at(n))
        send("later", absurd)
        send("on time", at(100))
        assert "closed" not in job.said
        send("after", at(130))
        job.until_said("early 4  closed")
        job.stop()
    closed = {case["case_id"] for case in read_jsonl(out, "cases")}
    assert closed - {"first", "later"} == {f"early {n}" for n in range(5)}
    assert "\x1b" not in job.said

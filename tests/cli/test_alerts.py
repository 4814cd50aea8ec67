"""A local stream with rules and a webhook, as a user runs it."""

import base64
import json
import signal
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas
import pytest
from standardwebhooks import Webhook

from alignstream import align, load_results
from alignstream.transforms.sinks.outbox import PER_MINUTE
from tests.support.cli import read_jsonl
from tests.support.live import Broker, LiveJob, abc_model, message, write_log
from tests.support.rules import (
    Receiver,
    as_messages,
    check_same_violations,
    deadline,
    plain_count,
    random_rows,
    standing,
    write_rules,
)

pytestmark = pytest.mark.slow

SECRET = "whsec_" + base64.b64encode(b"a key that is only for these tests").decode()


class Stream:
    def __init__(self, folder, broker, receiver):
        self.folder, self.out, self.broker, self.receiver = folder, folder / "out", broker, receiver
        broker.create("in")

    def start(self, *flags, within="2s"):
        rules = write_rules(self.folder, within and deadline("ab", "a", "b", within))
        source = ["--kafka-servers", self.broker.servers, "--kafka-topic", "in", "--out", self.out]
        more = ["--rules", rules, "--webhook", self.receiver.url]
        return LiveJob(abc_model(self.folder), *flags, *source, *more)

    def send(self, *events):
        self.broker.send("in", [message(*event) for event in events])

    def has(self, events):
        return lambda: len(read_jsonl(self.out, "alignments")) >= events


@pytest.fixture
def stream(tmp_path, monkeypatch):
    monkeypatch.setenv("ALIGNSTREAM_WEBHOOK_SECRET", SECRET)
    with closing(Broker()) as broker, Receiver() as receiver:
        yield Stream(tmp_path, broker, receiver)


def ago(seconds):
    return datetime.now(UTC) - timedelta(seconds=seconds)


def test_a_deadline_passes_on_a_silent_topic_and_is_withdrawn(stream):
    receiver, name = stream.receiver, "<!channel> & @here"
    with stream.start("--verbose") as job:
        job.until_said("Watching")
        stream.send((name, "a", start := ago(0)))
        job.until(lambda: receiver.taken)
        stream.send((name, "b", start + timedelta(seconds=1)))
        job.until(lambda: receiver.taken[1:])
        job.stop()
    missing, withdrawn = receiver.taken
    assert (missing["type"], withdrawn["type"]) == ("rule.violated", "rule.withdrawn")
    assert missing["at"] > start.timestamp() + 2
    assert missing["text"].startswith("Case &lt;!channel&gt; &amp; @\u2060here: 'ab' is missing")
    records = [Webhook(SECRET).verify(a["raw"], a["headers"])["data"] for a in receiver.taken]
    assert records == read_jsonl(stream.out, "violations")
    assert "'ab' is missing" in job.said and "Violating cases       0" in job.said
    stored = b"".join(path.read_bytes() for path in stream.out.rglob("*") if path.is_file())
    assert "very-secret" not in job.said and b"very-secret" not in stored


def test_a_deadline_that_passes_while_the_job_is_down(stream):
    with stream.start(within="6s") as job:
        job.until_said("Watching")
        start = ago(0)
        stream.send(("silent", "a", start), ("kept", "a", start))
        job.until(stream.has(2))
    # Its event is behind many that lie past the deadline.
    time.sleep(max(start.timestamp() + 6.5 - time.time(), 0))
    stream.send(*((f"o{n}", a, ago(0)) for n in range(10_000) for a in "ab"), ("kept", "b", start))
    with stream.start(within="6s") as job:
        job.until(lambda: stream.receiver.taken)
        job.until(stream.has(20_003))
        job.stop()
    assert stream.receiver.told() == [("rule.violated", "silent")]
    assert [record["case_id"] for record in read_jsonl(stream.out, "violations")] == ["silent"]


def test_history_sends_no_alert(stream):
    rows = [("overdue", "a", ago(600)), ("wrong", "c", ago(500)), ("late", "a", ago(400))]
    history = write_log(stream.folder / "history.csv", [*rows, ("late", "b", ago(300))])
    with stream.start(history) as job:
        job.until(lambda: read_jsonl(stream.out, "violations")[1:])
        stream.send(("wrong", "c", ago(0)), ("overdue", "b", rows[0][2]), ("new", "c", ago(0)))
        job.until(lambda: read_jsonl(stream.out, "violations")[2:] and stream.receiver.taken)
        job.stop()
    assert stream.receiver.told() == [("case.deviates", "new")]


def test_alerts_wait_for_their_receiver_across_a_kill(stream):
    receiver = stream.receiver
    receiver.status = 429
    with stream.start(within="1d") as job:
        stream.send(("1", "b", 1), ("2", "c", 1))
        job.until_said("receiver is away (status 429)")
        stream.send(("1", "a", 0), ("2", "c", 2))
        job.until(stream.has(5))
    receiver.status = 200
    with stream.start(within="1d") as job:
        job.until(lambda: len(receiver.told()) == 3)
        job.stop(signal.SIGTERM)
    assert sorted(receiver.told()[:2]) == [("case.deviates", "1"), ("case.deviates", "2")]
    assert receiver.told()[2] == ("case.withdrawn", "1")
    assert {alert["raw"] for alert in receiver.refused} == {receiver.taken[0]["raw"]}
    assert receiver.refused[0]["id"] == receiver.taken[0]["id"]


def test_a_burst_becomes_one_summary(stream):
    stream.send(*((f"{n}", "c", 0) for n in range(500)))
    with stream.start() as job:
        job.until(lambda: ("alerts.summary", None) in stream.receiver.told())
        job.stop()
    *singles, summary = stream.receiver.taken
    assert len(singles) == PER_MINUTE
    assert summary["data"]["counts"] == {"case.deviates": 500 - PER_MINUTE}


def test_rules_and_the_webhook_may_be_added_and_dropped(stream):
    source = ["--kafka-servers", stream.broker.servers, "--kafka-topic", "in", "--out", stream.out]
    stream.send(("1", "a", ago(100)))
    with LiveJob(abc_model(stream.folder), *source) as job:
        job.until(stream.has(1))
        job.stop()
    assert not (stream.out / "violations").exists()
    stream.receiver.status = 503
    with stream.start() as job:
        job.until(lambda: stream.receiver.refused and read_jsonl(stream.out, "violations"))
    with LiveJob(abc_model(stream.folder), *source, "--stop-when-idle", "1s") as job:
        job.until_said("'ab': 1 missing")
        assert job.process.wait(60) == 0


@pytest.mark.parametrize("more", [[], ["--wait", "20m", "--timeout", "1h"]])
def test_a_shuffled_stream_ends_with_the_violations_of_the_batch(stream, more):
    rows = random_rows(len(more), 150)
    values, third = [value for _, value in as_messages(rows)], len(rows) // 3
    flags = ["--end-activity", "z", *more]
    stream.broker.send("in", values[:third])
    with stream.start(*flags, within=None) as job:
        # In a replay that stands still, `--wait` holds the verdicts on deadlines back.
        table = "alignments" if more else "violations"
        job.until(lambda: any(more or r["due"] for r in read_jsonl(stream.out, table)))
        stream.broker.send("in", values[third : 2 * third], partition=1)
    stream.broker.send("in", values[2 * third :], partition=2)
    with stream.start(*flags, "--stop-when-idle", "1s", within=None) as job:
        assert job.process.wait(120) == 0, job.said
    options = {"rules": stream.folder / "rules.toml", "end_activities": ["z"]}
    batch = align(abc_model(stream.folder), pandas.DataFrame(rows), **options)
    check_same_violations(load_results(stream.out), batch)
    assert standing(batch) == plain_count(rows)
    assert more or "withdrawn" in json.dumps(read_jsonl(stream.out, "violations"))


def test_an_accepted_move_is_not_blamed(stream):
    inbox, rules = stream.folder / "inbox", write_rules(stream.folder, '[[accept]]\nskipped = "b"')
    write_log(inbox / "1.csv", [("1", "c", 0), ("1", "c", 1), ("2", "b", 0), ("2", "c", 1)])
    flags = ["--out", stream.out, "--rules", rules, "--webhook", stream.receiver.url]
    flags += ["--follow", inbox, "--log-cost", 5, "--stop-when-idle", "1s"]
    with LiveJob(abc_model(stream.folder), *flags) as job:
        job.until_said("Rows read")
    texts = [alert["text"] for alert in stream.receiver.taken]
    assert "Case 1 deviates at event 1, 'c': cost 1, skipped 'a'." in texts
    assert "1  event 1 'c': cost 1, skipped 'a'\n" in job.said


def test_one_recent_time_does_not_end_a_replay(stream):
    stream.send(*((f"{n}", "a", n) for n in range(20)), ("stray", "a", ago(0)))
    with stream.start("--timeout", "30d", within="5d") as job:
        job.until(stream.has(21))
        stream.send(*((f"{n}", "b", 30) for n in range(20)), ("last", "c", 31))
        job.until(lambda: stream.has(42)() and stream.receiver.taken)
        job.stop()
    assert stream.receiver.told() == [("case.deviates", "last")]


def test_a_producers_clock_may_be_ahead(stream):
    with stream.start(within="1s") as job:
        job.until_said("Watching")
        stream.send(("1", "a", ago(-4)))
        job.until(lambda: stream.receiver.told() == [("rule.violated", "1")])


def test_an_event_that_waits_causes_no_alert(stream):
    others = ((f"o{n}", a, ago(20 - n / 1000)) for n in range(10_000) for a in "ab")
    start = ago(60)
    stream.send(("kept", "a", start), ("not", "a", start), *others, ("kept", "b", start))
    with stream.start("--wait", "3s") as job:
        job.until(lambda: stream.has(20_003)() and stream.receiver.taken)
        job.stop()
    assert stream.receiver.told() == [("rule.violated", "not")]


def test_alerts_outlast_a_change_of_the_rules(stream):
    stream.receiver.status = 503
    with stream.start(within="1d") as job:
        stream.send(("1", "c", 0))
        job.until(lambda: stream.receiver.refused)
        job.stop()
    with stream.start(within="2d") as job:
        stream.send(("1", "c", 1))
        job.until(stream.has(2))
        stream.receiver.status = 200
        job.until(lambda: stream.receiver.taken)
    assert "could not be delivered" not in job.said

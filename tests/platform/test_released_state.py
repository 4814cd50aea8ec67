"""What the released versions wrote, output folders and savepoints, in the hands of this one."""

import json
import re
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from alignstream.pipeline import load_results
from tests.platform import jobs
from tests.support.cli import COMMAND, alignstream, read_jsonl
from tests.support.live import abc_model, at, write_log
from tests.support.released import COMMITS, released_command

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]

CASES = 60

# Some sepsis cases go on after this activity.
END = "Release A"

# Retention outlasts `closing_messages`.
CASE_FLAGS = ["--end-activity", END, "--wait", "10d", "--retention", "3000d", *jobs.TIMEOUT]

# CSV stores this id with an apostrophe before it.
FORMULA = "=1+é"


def run(folder, *arguments, command=COMMAND):
    folder.mkdir(exist_ok=True)
    with jobs.Job(folder, *arguments, env={}, command=command) as job:
        job.wait()


def rows(frame, *columns):
    return sorted(frame[list(columns)].itertuples(index=False, name=None))


def check_old_folder(out):
    found = load_results(out)
    assert rows(found.alignments, "case_id", "position", "activity", "timestamp", "cost") == [
        ("1", 1, "a", at(0), 0),
        ("1", 2, "b", at(1), 0),
        ("1", 3, "c", at(2), 0),
        (FORMULA, 1, "a", at(3), 0),
        (FORMULA, 2, "x", at(4), 2),
    ]
    assert rows(found.cases, "case_id", "opened_at", "cost", "fitness", "closed_by") == [
        ("1", at(0), 0, 1, "end_activity"),
        (FORMULA, at(3), 4, pytest.approx(3 / 7), "end_of_input"),
    ]
    # The price of a move is not in the records, so it shows that the stored model was read.
    assert rows(found.moves[found.moves.cost > 0], "kind", "activity", "cost") == [
        ("log", "x", 2),
        ("model", "b", 1),
        ("model", "c", 1),
    ]
    assert list(found.rejected.offset) == [7]

    shown = alignstream("show", out, FORMULA)
    assert shown.returncode == 0 and "cost 4" in shown.stdout, shown.stderr
    assert re.search(r"^log .*\ba\b.*\bx\b", shown.stdout, re.M)
    reported = alignstream("report", out)
    assert reported.returncode == 0, reported.stderr
    page = (out / "report.html").read_text(encoding="utf-8")
    content = json.loads(re.search(r'id="content">(.*?)</script>', page)[1])
    assert [content["totals"][name] for name in ("events", "cost", "rejected")] == [5, 4, 1]
    assert len(content["models"][0]["net"]["transitions"]) == 3


@pytest.mark.parametrize("format", ["jsonl", "avro", "parquet", "csv"])
@pytest.mark.parametrize("version", COMMITS)
def test_output_folders_open_and_take_more(version, format, tmp_path):
    model = abc_model(tmp_path)
    old = [("1", "a", 0), ("1", "b", 1), ("1", "c", 2), (FORMULA, "a", 3), (FORMULA, "x", 4)]
    write_log(tmp_path / "old" / "log.csv", [*old, ("", "a", 5)])
    write_log(tmp_path / "new" / "log.csv", [("2", "a", 6), ("2", "c", 7)])

    def check(mode):
        def flags(age):
            inbox = tmp_path / age
            live = ["--follow", inbox, "--stop-when-idle", "1s"]
            source = live if mode == "stream" else [inbox / "log.csv"]
            common = ["--format", format, "--end-activity", "c", "--log-cost", 2]
            return [model, *source, "--out", out, *common]

        out = tmp_path / mode / "out"
        run(out.parent, *flags("old"), command=released_command(version))
        assert len(list(out.glob(f"*/part-*.{format}"))) >= 3
        check_old_folder(out)

        run(out.parent, *flags("new"), "--append")
        found = load_results(out)
        assert rows(found.cases, "case_id", "cost") == [("1", 0), ("2", 1), (FORMULA, 4)]
        assert (len(found.alignments), len(found.rejected)) == (7, 1)
        assert found.cases.model.nunique() == 1, "the same model must keep its fingerprint"

    released_command(version)
    with ThreadPoolExecutor() as pool:
        list(pool.map(check, ["batch", "stream"]))


def released_stream(version, folder, *arguments):
    """On an embedded Flink, since a cluster's workers would run the current code."""
    env = {"XDG_STATE_HOME": str(folder / "state")}
    arguments = [jobs.model(), *arguments, "--runner", "flink"]
    return jobs.Job(folder, *arguments, env=env, command=released_command(version))


def per_case(events):
    return Counter(event.case_id for event in events)


def last_closings(cases):
    return {record["case_id"]: record for record in sorted(cases, key=lambda r: r["revision"])}


def table_in(out, table):
    return read_jsonl(out, table) if table == "rejected" else jobs.written(out, table)


def first_emissions(alignments):
    """A release whose search finds other moves emits an open case's positions again."""
    return [record for record in alignments if not record["revision"]]


def in_order(records):
    return sorted(records, key=lambda record: json.dumps(record, sort_keys=True))


def split(events):
    """The events before and after a savepoint. Each case's events stay in their order."""
    # Sepsis cases are short and far apart, so a cut in time alone would interrupt almost none.
    interrupted, ended = list(per_case(events))[::4], set()
    seen, postponed = Counter(), set()
    for n, event in enumerate(events):
        seen[event.case_id] += 1
        if event.case_id in ended or (event.case_id in interrupted and seen[event.case_id] > 4):
            postponed.add(n)
        if event.activity == END:
            ended.add(event.case_id)
    # The cut follows the last event of a case, which only a timer can then take out of its wait.
    ends = sorted(set({e.case_id: n for n, e in enumerate(events)}.values()) - postponed)
    postponed.update(range(ends[len(ends) * 3 // 4] + 1, len(events)))
    first = [event for n, event in enumerate(events) if n not in postponed]
    return first, [events[n] for n in sorted(postponed)]


@pytest.fixture(scope="module", params=COMMITS)
def saved(request, kafka, tmp_path_factory):
    """A savepoint of a released version that holds every kind of state.

    The rest of the stream is already in the topic, so any number of tests can `restore` it.
    """
    folder, events = tmp_path_factory.mktemp("released"), jobs.sepsis(CASES)
    first, rest = split(events)
    sent, goes_on = per_case(first), set(per_case(rest))
    topic, out = kafka.topic(), folder / "out"
    source = ["--kafka-servers", kafka.servers, "--kafka-topic", topic]
    source += [] if request.param == "0.1.0" else ["--shards", 8]
    # These end each partition. They show when all has been read, and unlike an event, whose
    # repeat is dropped, they would come out again if an offset were lost.
    unreadable = [(case, b"not an event") for case in sent]
    kafka.send(topic, [*jobs.messages(first), *unreadable])

    with closing(jobs.Topic(kafka)) as output:

        def kinds():
            aligned = Counter(record["case_id"] for record in output.records("alignments"))
            closed = {
                case
                for case, record in last_closings(output.records("cases")).items()
                if record["events"] == sent[case]
            }
            held = set(sent - aligned)
            open_ = set(sent) - closed - held
            return {
                "continuing": (set(aligned) - closed) & goes_on,
                "silent": open_ - goes_on,
                "reopening": closed & goes_on,
                "held": held - goes_on,
            }

        def ready():
            return len(output.records("rejected")) == len(unreadable) and all(kinds().values())

        sinks = ["--out", out, "--roll-every", "1h", "--kafka-out", output.name]
        with released_stream(request.param, folder, *source, *sinks, *CASE_FLAGS) as job:
            job.until(ready, "cases of every kind")
            resume = job.interrupt()
        assert ready(), kinds()
        emitted = {table: output.records(table) for table in ("alignments", "cases", "rejected")}
        cases = kinds()
    assert not any(read_jsonl(out, table) for table in emitted), "records must still be buffered"

    kafka.send(topic, [*jobs.messages(rest), *jobs.closing_messages()])
    flags = [*source, *CASE_FLAGS, *resume]
    return SimpleNamespace(
        events=events, sent=sent, topic=topic, out=out, flags=flags, emitted=emitted, **cases
    )


@contextmanager
def trickle(kafka, topic):
    """A steady few messages. From a thread, since reading the job's output can take seconds."""
    done = threading.Event()

    def send():
        while not done.wait(0.4):
            kafka.send(topic, jobs.closing_messages()[:1])

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            done.set()
        sending.result()


def restore(saved, cluster, kafka, folder, *arguments):
    """Continue to the end of the stream, and check that nothing was lost or read twice."""
    out, lengths = shutil.copytree(saved.out, folder / "out"), per_case(saved.events)
    with closing(jobs.Topic(kafka)) as output:

        def all_closed():
            closed = last_closings([*saved.emitted["cases"], *output.records("cases")])
            return {case: record["events"] for case, record in closed.items()} == lengths

        flags = [*saved.flags, "--out", out, "--kafka-out", output.name, "--stop-when-idle", "8s"]
        flags += [*cluster.flags, *arguments]
        with jobs.Job(folder, jobs.model(), *flags, env=cluster.env) as job:
            # The end of the input would close cases too, so the stream must not fall idle yet.
            with trickle(kafka, saved.topic):
                job.until(all_closed, "the time-outs")
            job.wait()
        emitted = {table: output.records(table) for table in saved.emitted}

    files = {table: table_in(out, table) for table in emitted}
    for table, records in files.items():
        assert in_order(records) == in_order(saved.emitted[table] + emitted[table]), table
    assert not emitted["rejected"], "the job went back in the topic"
    assert len(first_emissions(files["alignments"])) == len(saved.events)
    jobs.check_costs(files["alignments"], files["cases"], saved.events)

    aligned = {(record["case_id"], record["position"]) for record in emitted["alignments"]}
    assert {(case, saved.sent[case]) for case in saved.held} <= aligned
    before, after = last_closings(saved.emitted["cases"]), last_closings(emitted["cases"])
    assert {after[case]["closed_by"] for case in saved.silent} == {"timeout"}
    for case in saved.reopening:
        assert after[case]["opened_at"] == before[case]["opened_at"]
        assert after[case]["revision"] > before[case]["revision"]


def test_a_kafka_savepoint_restores_at_parallelism_2(saved, cluster, kafka, tmp_path):
    # Committing offsets adds a step that the savepoint does not know.
    (tmp_path / "kafka.properties").write_text("group.id=restored\n")
    flags = ["--parallelism", 2, "--kafka-config", tmp_path / "kafka.properties"]
    restore(saved, cluster, kafka, tmp_path, *flags)


def test_it_is_refused_by_name_with_shards(saved, cluster, tmp_path):
    flags = [*saved.flags, "--out", tmp_path / "out", "--shards", 32, *cluster.flags]
    with jobs.Job(tmp_path, jobs.model(), *flags, env=cluster.env) as job:
        job.wait(2)
        assert re.search("taken (without --shards|with --shards 8)", job.said)
    assert not read_jsonl(tmp_path / "out", "alignments")


@pytest.mark.parametrize("version", COMMITS)
def test_a_followed_folders_savepoint_restores_at_parallelism_2(version, cluster, tmp_path):
    events, out, inbox = jobs.sepsis(CASES), tmp_path / "out", tmp_path / "inbox"
    half = len(events) // 2
    # The row without a case would be rejected again if its file were read again.
    jobs.write_events(inbox / "1.csv", [*events[:half], events[0]._replace(case_id="")])
    flags = ["--follow", inbox, "--out", out, "--roll-every", "1s"]
    with released_stream(version, tmp_path, *flags) as job:
        job.until(lambda: len(read_jsonl(out, "alignments")) == half, "the first file")
        resume = job.interrupt()
    assert not read_jsonl(out, "cases"), "every case must still be open"

    jobs.write_events(inbox / "2.csv", events[half:])
    flags += [*resume, *cluster.flags, "--parallelism", 2, "--stop-when-idle", "3s"]
    with jobs.Job(tmp_path, jobs.model(), *flags, env=cluster.env) as job:
        job.wait()
    alignments, cases = read_jsonl(out, "alignments"), read_jsonl(out, "cases")
    assert (len(first_emissions(alignments)), len(cases)) == (len(events), CASES)
    assert len(read_jsonl(out, "rejected")) == 1
    jobs.check_costs(alignments, cases, events)

"""`alignstream run` on files: its output folder, its options and what it says."""

import os
import pty
import re
import resource
import signal
import subprocess
import sys
from datetime import timedelta

import pytest

from alignstream.cli.durations import duration
from alignstream.formats.records.files import FORMATS, read_records
from tests.support import warm
from tests.support.cli import COMMAND, alignstream, read_jsonl
from tests.support.live import Broker, LiveJob, abc_model, at, write_log

ROWS = [("1", "a", 0), ("=2", "a", 1), ("1", "b", 2), ("=2", "c", 3), ("", "a", 4), ("1", "c", 5)]


@pytest.fixture
def run(tmp_path):
    abc_model(tmp_path)
    write_log(tmp_path / "log.csv", ROWS)
    return lambda *arguments: warm.alignstream("run", "abc.pnml", *arguments, cwd=tmp_path)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_holds_the_records_and_the_summary_says_so(run, tmp_path, format):
    done = run("log.csv", "--out", "o", "--format", format)
    assert (done.returncode, done.stderr) == (0, "")
    tables = {}
    for table in ("alignments", "cases", "rejected"):
        (path,) = (tmp_path / "o" / table).iterdir()
        assert path.suffix == f".{format}"
        with path.open("rb") as stream:
            tables[table] = list(read_records(stream, table, format))
    assert sorted((r["timestamp"], r["case_id"], r["cost"]) for r in tables["alignments"]) == [
        (at(minute), case, int(minute == 3)) for case, _, minute in ROWS if case
    ]
    assert {r["case_id"]: r["cost"] for r in tables["cases"]} == {"1": 0, "=2": 1}
    assert [(r["source"], r["offset"]) for r in tables["rejected"]] == [("log.csv", 6)]
    assert (tmp_path / "o" / "models" / f"{tables['cases'][0]['model']}.json").exists()
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[:5] == [
        "Events 5",
        "Cases 2",
        "Deviating cases 1 (50.0%)",
        "Commonest deviations skipped 'b' in 1 case",
        "Rejected rows 1",
    ]
    assert lines[-1] == "Output o"


def test_an_empty_log_among_others_is_only_a_warning(run, tmp_path):
    empties = {"day.csv": "case,activity\n", "day.jsonl": "", "day.xes": "<log></log>"}
    for name, text in empties.items():
        (tmp_path / name).write_text(text)
    assert run(*empties, "--out", "o").returncode == 2
    done = run(*empties, "log.csv", "--out", "o")
    assert done.returncode == 0
    assert all(f"warning: {name}" in done.stderr for name in empties)
    assert len(read_jsonl(tmp_path / "o", "alignments")) == 5


def test_repeats_and_events_without_a_time_are_pointed_out(run, tmp_path):
    (tmp_path / "ids.csv").write_text("case,activity,event_id\n1,a,e1\n1,a,e1\n")
    done = run("log.csv", "ids.csv", "--out", "o")
    assert "ids.csv has events without a time, and log.csv has times" in done.stderr
    assert "Repeats left out      1 " in done.stdout


def test_an_appended_run_replaces_the_records_that_it_repeats(run, tmp_path):
    run("log.csv", "--out", "o")
    done = run("log.csv", "--out", "o", "--append", "--model-cost", "3", "--log-cost", "3")
    assert "Cases                 2\n" in done.stdout
    assert "cost 3" in alignstream("show", "o", "=2", cwd=tmp_path).stdout


def test_the_summary_has_the_reports_words(run, tmp_path):
    write_log(tmp_path / "log.csv", [("1", activity, n) for n, activity in enumerate("acb")])
    summary = run("log.csv", "--out", "o").stdout
    assert re.search(r"deviations +too (early 'c'|late 'b') in 1 case\nRejected", summary)


def test_the_summary_names_no_move_that_is_free(run, tmp_path):
    write_log(tmp_path / "log.csv", [("1", "a", 0), ("1", "x", 1)])
    summary = run("log.csv", "--out", "o", "--model-cost", "0").stdout
    assert "unexpected 'x'" in summary
    assert "skipped" not in summary


def test_ties_follow_the_command_line_and_a_file_named_twice_counts_once(run, tmp_path):
    for name, activity in [("z[1].csv", "a"), ("m1.csv", "b"), ("m2.csv", "c")]:
        write_log(tmp_path / name, [("1", activity, 0)])
    flags = ["--job_name", "x", "m*.csv", "--runner", "DirectRunner", "./m1.csv", "--moves", "full"]
    done = run("z[1].csv", "--out", "o", *flags)
    assert (done.returncode, "--order-column" in done.stderr) == (0, False), "the case fits"
    records = read_jsonl(tmp_path / "o", "alignments")
    assert sorted((len(r["moves"]), r["activity"]) for r in records) == list(enumerate("abc", 1))


def test_earlier_output_is_kept_unless_told(run, tmp_path):
    out = tmp_path / "o[1]"
    assert run("log.csv", "--out", out).returncode == 0
    (out / "notes.txt").write_text("mine")
    (out / "cases" / "notes.txt").write_text("mine")
    before = files(out)
    done = run("log.csv", "--out", out, "--format", "csv")
    assert (done.returncode, files(out)) == (2, before)
    assert "--overwrite" in done.stderr

    assert run("log.csv", "--out", out, "--append").returncode == 0
    assert len(read_jsonl(out, "cases")) == 4
    assert run("log.csv", "--out", out, "--overwrite", "--log-cost", "2").returncode == 0
    assert len(read_jsonl(out, "cases")) == 2
    assert {path.name for path in files(out).keys() & before.keys()} == {"notes.txt"}
    assert len(files(out)) == 6

    (out / "cases" / "mine.csv").write_text("mine")
    done = run("log.csv", "--out", out, "--overwrite")
    assert (done.returncode, len(files(out))) == (2, 7)
    assert "mine.csv" in done.stderr


def test_a_fault_found_by_a_worker_is_the_users_and_leaves_the_folder_as_it_was(run, tmp_path):
    name = '<string key="concept:name" value="a"/>'
    (tmp_path / "cut.xes").write_text(
        "<log>" + f"<trace>{name}<event>{name}</event></trace>" * 30_000
    )
    done = run("log.csv", "cut.xes", "--out", "o")
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("alignstream: cut.xes")
    assert "Traceback" not in done.stderr
    assert "while running" not in done.stderr
    assert not (tmp_path / "o").exists()

    assert run("log.csv", "--out", "o").returncode == 0
    before = files(tmp_path / "o")
    assert run("cut.xes", "--out", "o", "--overwrite", "--log-cost", "2").returncode == 2
    assert files(tmp_path / "o") == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("log.csv", "--out"),
        ("--out o", "name a log"),
        ("log.csv --out o --over-write", "Did you mean --overwrite?"),
        ("log.csv --out o --job_nam x", "Did you mean --job_name?"),
        ("log.csv --out o --direct_num_workers x", "--direct_num_workers"),
        ("log.csv --out o --timeout 5", "as in 90s"),
        ("log.csv --out o --runner Fink", "Fink"),
        ("absent*.csv --out o", "absent*.csv: no such file"),
        ("log.csv --out log.csv", "is a file"),
        ("--follow x --out o --overwrite --runner flink --savepoint_path s", "a restored job"),
        ("--follow . --out o", "its own output"),
        ("--kafka-topic t --out o", "--kafka-servers"),
    ],
)
def test_mistakes_are_named(run, tmp_path, arguments, said):
    done = run(*arguments.split())
    assert done.returncode == 2
    assert said in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "o").exists()


def test_kafka_alone_is_a_sink_and_metrics_make_the_summary(run):
    broker = Broker()
    broker.create("out")
    done = run("log.csv", "--kafka-out", "out", "--kafka-servers", broker.servers)
    assert (done.returncode, done.stderr) == (0, "")
    sent = sorted((dict(m.headers())["table"], m.key()) for m in broker.read("out"))
    broker.close()
    assert sent[4:] == [
        (b"alignments", b"=2"),
        (b"cases", b"1"),
        (b"cases", b"=2"),
        (b"rejected", b"log.csv"),
    ]
    said = " ".join(done.stdout.split())
    assert said.startswith("Events 5 Cases 2 Deviating cases 1 (50.0%) Rejected rows 1")


@pytest.mark.slow
def test_a_terminal_sees_progress(run, tmp_path):
    write_log(tmp_path / "big.csv", [(n, a, 0) for n in range(5000) for a in "abc"])
    ours, theirs = pty.openpty()
    command = [COMMAND, "run", "abc.pnml", "big.csv", "--out", "o"]
    subprocess.run(command, cwd=tmp_path, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert b" events" in shown
    assert shown.endswith(b"\r\x1b[K")


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", COMMAND, "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--kafka-topic" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"apache_beam", "pm4py", "pandas", "pyarrow", "confluent_kafka"}


@pytest.mark.parametrize(
    ("text", "seconds"), [("0", 0), ("500ms", 0.5), ("1h30m", 5400), ("1.5d", 129_600)]
)
def test_durations(text, seconds):
    assert duration(text) == timedelta(seconds=seconds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "said"),
    [(500_000, "File too large"), (20_000, "the events cannot be kept in .*File too large.*")],
)
def test_a_disk_that_takes_no_more_is_named(run, tmp_path, limit, said):
    write_log(tmp_path / "big.csv", [(n, "a", 0) for n in range(5000)])
    done = subprocess.run(
        [COMMAND, "run", "abc.pnml", "big.csv", "--out", "o"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 2 and re.fullmatch(f"alignstream: {said}\n", done.stderr)
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_batch_leaves_nothing(run, tmp_path, number):
    log = write_log(tmp_path / "big.csv", [(n, "a", 0) for n in range(30_000)])
    with LiveJob(tmp_path / "abc.pnml", log, "--out", tmp_path / "o") as job:
        job.until(lambda: list(tmp_path.glob("o/.staging-*/*/.*.tmp")))
        job.process.send_signal(number)
        assert job.process.wait(60) == 130
    assert job.said == "alignstream: interrupted\n"
    assert not (tmp_path / "o").exists()

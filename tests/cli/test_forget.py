"""alignstream forget."""

import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from itertools import count

import pyarrow.parquet as pq
import pytest
import zstandard

from alignstream import load_results
from alignstream.cli.main import main
from alignstream.formats.records.files import FORMATS, part_name
from alignstream.pipeline.delta_output import DeltaOutput
from alignstream.report import live
from alignstream.schemas.event import reject
from alignstream.schemas.records import ALL_TABLES
from alignstream.services import storage
from alignstream.services.delta.table import Delta
from tests.support import warm
from tests.support.live import abc_model, write_log
from tests.support.outputs import write_folder
from tests.support.rules import Receiver, deadline, write_rules

GONE = "Zoë O'Secret"
ROWS = [(GONE, "a", 0), (GONE, "c", 3000), (GONE, "", 1), ("kept", "a", 0), ("kept", "c", 3000)]
ROWS += [(f"{GONE}s", "a", 0), (f"{GONE}s", "", 0)]


def batch(tmp_path, format, *flags):
    log, rules = write_log(tmp_path / "log.csv", ROWS), deadline("r", "a", "b", "1h")
    flags = ["--rules", write_rules(tmp_path, rules), "--format", format, *flags]
    done = warm.alignstream("run", abc_model(tmp_path), log, "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    return tmp_path / "out"


def records(out, *, but=None):
    loaded = load_results(out)
    tables = (getattr(loaded, table).astype(str).to_dict("records") for table in ALL_TABLES)
    own = (but, f"{but},")
    return [
        [r for r in rows if r.get("case_id", r.get("raw", "")[:13]) not in own] for rows in tables
    ]


def traces(out):
    """The files that still hold the id, those that no log or reader names included."""
    for path in (path for path in out.rglob("*") if path.is_file()):
        data = path.read_bytes()
        if path.suffix == ".parquet":
            data = repr(pq.ParquetFile(path).read().to_pylist()).replace("\\'", "'").encode()
        if GONE.encode() in data.replace(f"{GONE}s".encode(), b""):
            yield path


@pytest.mark.parametrize("format", [*FORMATS, "delta"])
def test_a_case_goes_from_every_table_and_no_other_record_changes(tmp_path, capsys, format):
    out = batch(tmp_path, format)
    assert main(["report", str(out)]) == 0
    before, wanted = records(out), records(out, but=GONE)
    assert all(len(old) > len(new) > 0 for old, new in zip(before, wanted, strict=True))
    assert list(traces(out))
    assert main(["forget", str(out), GONE, "nobody"]) == 0
    said = capsys.readouterr()
    assert "Erased from alignments: 2\n" in said.out and "Kafka topics, BigQuery, Flink" in said.out
    assert "had no case 'nobody'." in said.err
    assert records(out) == wanted and not list(traces(out))


@pytest.mark.slow
@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_wherever_it_is_interrupted_no_other_record_is_lost(tmp_path, monkeypatch, format):
    out = batch(tmp_path, format)
    wanted = records(out, but=GONE)
    for last in count():
        calls = count()

        def dying(function, calls=calls, last=last):
            def call(*arguments):
                if next(calls) >= last:  # From here on, as after a kill, nothing is cleaned up.
                    raise SystemExit
                return function(*arguments)

            return call

        with monkeypatch.context() as patch:
            for owner, name in (storage, "move"), (storage, "delete"), (Delta, "commit"):
                patch.setattr(owner, name, dying(getattr(owner, name)))
            try:
                assert main(["forget", str(out), GONE]) == 0
                break
            except SystemExit:
                pass
        assert records(out, but=GONE) == wanted
    assert last > 3 and records(out) == wanted and not list(traces(out))


@pytest.mark.parametrize("format", ["jsonl", "delta"])
def test_a_served_page_forgets_too(tmp_path, monkeypatch, format):
    monkeypatch.setattr(live, "_FRESH_SECONDS", -1)
    page = live.LiveContent(str(out := batch(tmp_path, format)))
    assert page.changes()["totals"]["cases"] == 3
    assert main(["forget", str(out), GONE]) == 0
    assert [row["id"] for row in page.changes()["cases"]] == [f"{GONE}s", "kept"]


@pytest.mark.parametrize("format", ["jsonl", "delta"])
def test_a_rejected_row_goes_if_the_id_is_one_of_its_fields(tmp_path, format):
    ids = ["Zoë", "INV/1", "DOM\\joe", '5" pipe', "PAD", "7", "Smith", "Neil", "a&b"]
    gone = [r'{"id": "Zo\u00eb"}', r'{"id":"INV\/1","x":1}', r"{'id': 'DOM\\joe'}", '1,"5"" pipe",']
    gone += ["   PAD   ;x", '{"id": 7}', '<string key="id" value="a&amp;b"/>']
    gone += ['{"id" : 7 }', '{"id":"7" "x":1}', '{"id":["7"]}', '"7,b,2020', '"7"x,b']
    gone += ['"7,b,"hello, you"', '{"id":7 "x":1}']
    gone += ['"7, b, 2020', '"7\t\t2020', '"7,']
    kept = ["a,qty=7", '"Smith, John",a', "O'Neil,a", "17,a", "x,7.5", "a 7 b"]
    kept += ['a,"sizes 5,7"', 'a,"7,50 EUR"', '{"x":"7,50"}']
    rows = [reject("log", n, raw, "why") for n, raw in enumerate(gone + kept)]
    write_folder(tmp_path, {"rejected": rows}, name=part_name("jsonl").removesuffix(".jsonl"))
    if format == "delta":
        DeltaOutput(str(tmp_path), "job").create(["rejected"])
    assert main(["forget", str(tmp_path), *ids]) == 0
    assert list(load_results(tmp_path).rejected.raw) == kept


def test_a_folder_that_is_half_moved_to_delta_loses_nothing_else(tmp_path):
    out = batch(tmp_path, "jsonl")
    wanted, (plain,) = records(out, but=GONE), out.glob("cases/*")
    Delta(str(out), "alignments").create()
    Delta(str(out), "cases").write_parts("jsonl", [str(plain)])  # It is never committed.
    (notes := out / "alignments" / "notes.txt").write_text("mine")
    assert main(["forget", str(out), GONE]) == 0
    assert records(out) == wanted and notes.exists() and not list(traces(out))


def in_checkpoint(out):
    with closing(sqlite3.connect(out / ".checkpoint/state.sqlite")) as database:
        cells = database.execute("SELECT name, value FROM cells").fetchall()
    for name, value in cells:
        start = value.find(b"\x28\xb5\x2f\xfd")
        if GONE.encode() in (value if start < 0 else zstandard.decompress(value[start:])):
            yield name


@pytest.mark.slow
@pytest.mark.parametrize("format", ["jsonl", "delta"])
def test_a_killed_stream_goes_on_without_the_case(tmp_path, capsys, format):
    out, now = tmp_path / "out", datetime.now(UTC)
    (tmp_path / "in").mkdir()
    with Receiver(503) as receiver:
        command = ["run", abc_model(tmp_path), "--follow", tmp_path / "in", "--out", out]
        command += ["--format", format, "--webhook", receiver.url, "--end-activity", "c"]
        command += ["--rules", write_rules(tmp_path, deadline("r", "x", "b", "1h"))]
        with warm.Job(*command, "--roll-every", "1h") as job:
            job.until(lambda: (out / ".checkpoint/state.sqlite").exists())
            job.until_said("Watching")
            write_log(tmp_path / "in" / "1.csv", [(GONE, "x", now), ("kept", "b", now)])
            job.until(lambda: receiver.refused)
            assert main(["forget", str(out), GONE]) == 2
            assert "is writing to" in capsys.readouterr().err
            job.stop(signal.SIGKILL)
        assert set(in_checkpoint(out)) == {"header", "lines_v1", "messages_v1"}
        assert main(["forget", str(out), GONE]) == 0
        assert "Erased from the checkpoint: 1" in capsys.readouterr().out
        assert not list(traces(out)) and not list(in_checkpoint(out))
        receiver.status = 200
        write_log(tmp_path / "in" / "2.csv", [("kept", "c", datetime.now(UTC))])
        done = warm.alignstream(*command, "--stop-when-idle", "2s")
        assert done.returncode == 0, done.stderr
    assert receiver.told() == [("case.deviates", "kept")]
    assert load_results(out).cases[["case_id", "events", "cost"]].values.tolist() == [
        ["kept", 2, 1]
    ]

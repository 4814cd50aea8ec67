"""Reading an output folder: revisions, repeats, a running job's gaps, and faults."""

import io
import json
import subprocess
import sys
from datetime import timedelta

import pytest
from apache_beam.io.filesystem import FileMetadata, FileSystem
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.alignment import InputError, Monitor
from alignstream.cli.main import main
from alignstream.formats.records.files import FORMATS
from alignstream.pipeline import load_results
from alignstream.results.reader import Results
from alignstream.schemas.event import reject
from tests.support.driver import Driver, event
from tests.support.live import LiveJob, abc_model, write_log
from tests.support.outputs import ABC, chain, output_of, send, write_folder
from tests.support.replay import replay


def told(case):
    return " ".join(f"{move.kind}:{move.activity}" for move in case.alignment.moves)


def late_b(**options):
    """a and c arrive, and then the b between them."""
    driver = Driver(ABC, **options)
    for activity, second in ("a", 0), ("c", 2), ("b", 1):
        driver.send([event("1", activity, second)])
    return driver


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("moves", ["changed", "full"])
def test_the_highest_revision_holds_in_any_order_and_repeats_count_once(tmp_path, format, moves):
    out = late_b(end_activities=["c"], moves=moves).out
    out["rejected"].append(reject("log.csv", 3, "=1", "no case id"))
    assert [case["cost"] for case in out["cases"]] == [1, 0]
    tables = {table: records[::-1] + records[:1] for table, records in out.items()}
    results = Results(write_folder(tmp_path, tables, format=format))
    (case,) = results.cases()
    assert (case.events, case.cost, case.closing.fitness) == (3, 0, 1)
    assert [(step.activity, step.cost) for step in case.steps] == [("a", 0), ("b", 0), ("c", 0)]
    assert case.after(3).moves == case.alignment.moves
    assert results.rejected() == out["rejected"]


def test_a_case_that_was_reopened_is_open(tmp_path):
    folder = output_of(tmp_path, {"1": "abcx"}, close=False, end_activities=["c"])
    assert list((folder / "cases").iterdir())
    (case,) = Results(folder).cases()
    assert (case.closing, case.events, case.cost) == (None, 4, 1)
    assert told(case) == "sync:a sync:b sync:c log:x"


@pytest.mark.parametrize("written", [0, 1])
def test_a_case_record_may_be_ahead_of_the_alignments(tmp_path, written):
    driver = Driver(ABC)
    send(driver, "1", "ac")
    driver.advance()
    tables = {**driver.out, "alignments": driver.out["alignments"][:written]}
    (case,) = Results(write_folder(tmp_path, tables)).cases()
    assert (case.events, case.cost, told(case)) == (2, 1, "sync:a model:b sync:c")
    assert case.after(2).events == written


@pytest.mark.parametrize(("moves", "reach"), [("changed", 1), ("full", 3)])
def test_only_a_full_alignment_bridges_a_gap(tmp_path, moves, reach):
    driver = Driver(ABC, moves=moves)
    send(driver, "1", "abc")
    del driver.out["alignments"][1]
    (case,) = Results(write_folder(tmp_path, driver.out)).cases()
    assert (case.events, case.alignment.events) == (3, reach)


def test_an_old_revision_that_fits_only_by_its_length_is_passed_over(tmp_path):
    driver = Driver(ABC)
    for activity, second in ("a", 0), ("b", 2), ("c", 3), ("x", 1):
        driver.send([event("1", activity, second)])
    # Position 2 now says x, and position 3 still says c after b.
    (case,) = Results(write_folder(tmp_path, {"alignments": driver.out["alignments"][:4]})).cases()
    assert told(case) == "sync:a log:x"


@pytest.mark.slow
@settings(max_examples=150)
@given(st.text("abcx", min_size=1, max_size=7), st.sampled_from(["changed", "full"]), st.data())
def test_whatever_part_has_been_written_the_alignment_is_a_run_of_the_model(
    tmp_path_factory, trace, moves, data
):
    driver = Driver(ABC, moves=moves)
    for second in data.draw(st.permutations(range(len(trace)))):
        driver.send([event("1", trace[second], second)])
    records = driver.out["alignments"]
    (whole,) = Results(write_folder(tmp_path_factory.mktemp("out"), driver.out)).cases()
    monitor = Monitor(ABC)
    for position, activity in enumerate(trace, 1):
        cost, _ = replay(ABC, whole.after(position).moves, trace[:position])
        assert cost == monitor.observe("1", activity).cost

    some = data.draw(st.lists(st.sampled_from(records), min_size=1, max_size=2 * len(records)))
    (part,) = Results(write_folder(tmp_path_factory.mktemp("out"), {"alignments": some})).cases()
    spelt = [move.activity for move in part.alignment.moves if move.kind in ("sync", "log")]
    replay(ABC, part.alignment.moves, spelt)
    assert len(spelt) == part.alignment.events


def test_an_id_that_returns_is_another_case(tmp_path):
    driver = Driver(ABC, end_activities=["c"], retention=timedelta(seconds=1))
    send(driver, "1", "abc")
    driver.advance(50)
    send(driver, "1", "ax", start=100)
    cases = Results(write_folder(tmp_path, driver.out)).cases()
    assert [(case.events, case.cost, bool(case.closing)) for case in cases] == [
        (3, 0, True),
        (2, 1, False),
    ]


def test_each_case_keeps_the_model_that_last_checked_it(tmp_path):
    newer = chain("a", "x", "c")
    driver = Driver(ABC, end_activities=["c"])
    send(driver, "done", "axc")
    send(driver, "going", "ax")
    driver.upgrade(newer, end_activities=["c"])
    send(driver, "going", "c", start=2)
    done, going = Results(write_folder(tmp_path, driver.out, [(ABC, None), (newer, None)])).cases()
    assert [(done.model.net, done.cost), (going.model.net, going.cost)] == [(ABC, 2), (newer, 0)]


@pytest.mark.slow
def test_the_output_of_a_running_job(tmp_path, capsys):
    inbox, out = tmp_path / "inbox", tmp_path / "out"
    write_log(inbox / "1.csv", [("1", "a", 0), ("1", "c", 2), ("2", "a", 0)])
    options = ["--follow", inbox, "--out", out, "--end-activity", "c", "--format", "parquet"]

    def has(*wanted):
        cases = Results(out).cases()
        return [(c.events, c.cost, bool(c.closing)) for c in cases] == list(wanted)

    with LiveJob(abc_model(tmp_path), *options) as job:
        job.until_said("cost 1")
        job.until(lambda: has((2, 1, True), (1, 0, False)))
        write_log(inbox / "2.csv", [("1", "b", 1)])
        job.until(lambda: has((3, 0, True), (1, 0, False)))
        assert [main(["show", str(out), "2"]), main(["report", str(out)])] == [0, 0]
        job.stop()
    assert "still open" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("nowhere", "does not exist"),
        ("out/cases/part.jsonl", "is a file"),
        ("out/cases", "is one part of an output folder"),
        (".", "holds no output"),
    ],
)
def test_a_wrong_folder(tmp_path, name, said):
    output_of(tmp_path / "out", {"1": "abc"})
    with pytest.raises(InputError, match=said):
        load_results(tmp_path / name)


@pytest.mark.parametrize("format", FORMATS)
def test_a_file_that_is_cut_short_is_named(tmp_path, format):
    path = output_of(tmp_path, {"1": "abc"}, format=format) / "alignments" / f"part.{format}"
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=rf"part\.{format} is damaged"):
        load_results(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        {"cost": "x"},
        {"cost": 0.6},
        {"cost": None},
        {"attributes": {"a": None}},
        {"case_id": None},
        {"position": 0},
        {"timestamp": "2026-01-01T00:00:00"},
        {"moves": None},
        {"moves": [1]},
        {"moves": [{"kind": "sync"}]},
        {"moves": [{"kind": "jump", "activity": "a", "transition": "t"}]},
    ],
)
def test_a_record_that_breaks_its_schema_is_named(tmp_path, change):
    path = output_of(tmp_path, {"1": "abc"}) / "alignments" / "part.jsonl"
    first, second, _ = path.read_text().splitlines()
    path.write_text(f"{first}\n{json.dumps(json.loads(second) | change)}\n")
    with pytest.raises(InputError, match=r"part\.jsonl is damaged.*record 2"):
        load_results(tmp_path)


@pytest.mark.parametrize(("text", "said"), [("{", "is damaged"), ('{"version": 2}', "Upgrade")])
def test_a_model_that_cannot_be_read(tmp_path, text, said):
    (path,) = (output_of(tmp_path, {"1": "abc"}) / "models").iterdir()
    path.write_text(text)
    with pytest.raises(InputError, match=said):
        load_results(tmp_path)


def test_files_still_being_written_are_left_alone(tmp_path):
    output_of(tmp_path, {"1": "abc"})
    for name in (".0123.tmp", "._part.jsonl", "notes.txt"):
        (tmp_path / "cases" / name).write_text("half a reco")
    assert len(load_results(tmp_path).cases) == 1


def test_a_local_folder_needs_neither_beam_nor_pandas(tmp_path):
    folder = str(output_of(tmp_path, {"1": "ac"}))
    program = (
        "import sys; from alignstream import to_pm4py; from alignstream.cli import main as cli\n"
        f"assert not cli.main(['show', {folder!r}, '1']) and not cli.main(['report', {folder!r}])\n"
        f"assert to_pm4py({folder!r})\n"
        "assert not {'apache_beam', 'pandas', 'pm4py', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


SHELF = {}


class Shelf(FileSystem):
    """An object store that only Beam can reach."""

    @classmethod
    def scheme(cls):
        return "shelf"

    def has_dirs(self):
        return False

    def _list(self, prefix):
        return [FileMetadata(path, 1, 1.0) for path in SHELF if path.startswith(prefix)]

    def open(self, path, mime_type, compression_type):
        return io.BytesIO(SHELF[path])

    def create(self, path, mime_type, compression_type):
        class Upload(io.BytesIO):
            def close(self):
                if not self.closed:
                    SHELF[path] = self.getvalue()
                super().close()

        return Upload()

    def rename(self, sources, targets):
        SHELF[targets[0]] = SHELF.pop(sources[0])

    join = split = mkdirs = copy = size = last_updated = checksum = None
    exists = metadata = delete = None


def test_a_folder_on_one_of_beams_file_systems(tmp_path, capsys):
    for path in output_of(tmp_path, {"1": "ac"}, format="parquet").glob("*/*"):
        SHELF[f"shelf://b/out/{path.parent.name}/{path.name}"] = path.read_bytes()
    assert load_results("shelf://b/out").cases.cost.tolist() == [1]
    assert main(["report", "shelf://b/out/"]) == 0
    assert SHELF[capsys.readouterr().out.strip()].startswith(b"<!doctype html>")
    with pytest.raises(InputError, match="holds no output"):
        load_results("shelf://b/other")
    with pytest.raises(InputError, match="no installed file system"):
        load_results("unheard-of://b/out")


def test_texts_with_one_hash_in_duckdb_are_told_apart(tmp_path, capsys):
    wanted = {
        "20240120-0000002-000001": "Approve0 level 8",
        "20240127-0000009-000001": "Approve9 level 5",
    }
    out = output_of(tmp_path, {case: [activity] for case, activity in wanted.items()}, close=False)
    assert main(["sql", str(out), "SELECT case_id, activity FROM deviations", "--format=json"]) == 0
    assert dict(map(dict.values, json.loads(capsys.readouterr().out))) == wanted
    assert {c.case_id: c.alignment.trace[0] for c in Results(out).cases()} == wanted


def test_duckdb_gets_more_memory_if_the_records_need_it(tmp_path, monkeypatch):
    monkeypatch.setattr("alignstream.formats.records.sql.MEGABYTES", 16)
    results = Results(output_of(tmp_path, {"1": "abc"}))
    assert [case.events for case in results.cases()] == [3]
    assert results.database._megabytes > 16

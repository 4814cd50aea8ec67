"""--format delta, from a batch and from a local stream."""

import os
import random
import signal
import time

import pandas
import pytest

from alignstream import InputError, JobSettings, load_results
from alignstream.cli.main import main
from alignstream.results import summary
from alignstream.services.delta.table import Delta
from alignstream.transforms.sinks import targets
from tests.support import warm
from tests.support.cli import alignstream
from tests.support.delta import repeated, rows_of
from tests.support.histories import write_rows
from tests.support.live import LiveJob, abc_model, write_log
from tests.support.rules import random_rows, write_rules
from tests.support.s3 import s3  # noqa: F401

DAY = 24 * 60
DELTA = "--format", "delta"


def run(tmp_path, rows, *flags, status=0):
    log = write_log(tmp_path / "log.csv", rows)
    done = warm.alignstream("run", abc_model(tmp_path), log, "--out", tmp_path / "out", *flags)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def costs(out):
    return load_results(out).cases.set_index("case_id").cost.to_dict()


def test_a_batch_gives_tables_by_day_with_the_records_of_plain_files(tmp_path):
    rows = [
        row | {"timestamp": row["timestamp"].replace("-01T00", "-02T00")} for row in random_rows(1)
    ]
    log = write_rows(tmp_path / "log.csv", [*rows, rows[0] | {"case_id": ""}])
    said = []
    for format in ("delta", "jsonl"):
        flags = ["--rules", write_rules(tmp_path), "--format", format, "--out", tmp_path / format]
        done = warm.alignstream("run", abc_model(tmp_path), log, *flags)
        said.append(done.stdout.replace(format, ""))
    assert said[0] == said[1] != ""
    ours, plain = load_results(tmp_path / "delta"), load_results(tmp_path / "jsonl")
    for table in ("alignments", "cases", "rejected", "violations"):
        pandas.testing.assert_frame_equal(getattr(ours, table), getattr(plain, table))
        assert len(rows_of(tmp_path / "delta", table)) == len(getattr(plain, table)) > 0
    events = rows_of(tmp_path / "delta", "alignments")
    assert all(row["day"] == row["timestamp"].date() for row in events)
    assert len({row["day"] for row in events}) == 2


def test_runs_into_one_folder(tmp_path):
    out, fits, skips = (
        tmp_path / "out",
        [("1", a, 0) for a in "abc"],
        [("1", "a", 0), ("1", "c", 0)],
    )
    run(tmp_path, [*fits, ("2", "a", 0)], "--format", "csv")
    run(tmp_path, [*skips, ("1", "x", 0)], *DELTA, "--append")
    assert costs(out) == {"1": 2, "2": 2} and not list(out.glob("*/*.csv"))
    assert len(rows_of(out, "alignments")) == 7
    assert "--overwrite" in run(tmp_path, fits, *DELTA, status=2)
    assert "Add --format delta" in run(tmp_path, fits, "--append", status=2)
    run(tmp_path, skips, *DELTA, "--overwrite")
    assert costs(out) == {"1": 1} and len(list(out.glob("alignments/day=*/*"))) == 1
    run(tmp_path, fits, "--overwrite")
    assert costs(out) == {"1": 0}
    assert [path.suffix for path in (out / "alignments").iterdir()] == [".jsonl"]


def test_a_table_that_cannot_be_read_is_named(tmp_path):
    run(tmp_path, [("1", "a", 0)], *DELTA)
    (data,) = (tmp_path / "out").glob("cases/day=*/*")
    data.write_bytes(data.read_bytes()[:-9])
    with pytest.raises(InputError, match=rf"{data.name} is damaged"):
        load_results(tmp_path / "out")
    (tmp_path / "out/cases/_delta_log" / f"{1:020}.json").write_text("{")
    with pytest.raises(InputError, match=r"out/cases: .*_delta_log"):
        load_results(tmp_path / "out")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--follow", "in", "--keep", "90d"], "--keep is for a stream with"),
        (["log.csv", "--keep", "90d", *DELTA], "--keep is for a stream with"),
        (["--follow", "in", "--keep", "31d", "--timeout", "1d", *DELTA], "That is 31d"),
    ],
)
def test_keep_is_refused_where_it_could_not_do_its_job(capsys, flags, said):
    assert main(["run", "model.pnml", "--out", "out", *flags]) == 2
    assert said in capsys.readouterr().err
    with pytest.raises(InputError, match="--keep must"):
        JobSettings(model="m", follow="in", out="out", format="delta", keep="90d")


def stream(tmp_path, *flags, out=None):
    (tmp_path / "in").mkdir(exist_ok=True)
    source = ["--follow", tmp_path / "in", "--out", out or tmp_path / "out", "--end-activity", "c"]
    return [abc_model(tmp_path), *source, "--roll-every", "50ms", "--quiet", *flags]


@pytest.mark.slow
def test_twenty_kills_leave_each_record_once(tmp_path):
    """Every other kill comes as soon as a commit appears, before the checkpoint that follows it."""
    rng, out, command = random.Random(25), tmp_path / "out", stream(tmp_path, *DELTA)
    log, sent = out / "alignments" / "_delta_log", 0

    def commits():
        return len(list(log.glob("*.json")))

    for kill in range(20):
        with warm.Job("run", *command) as job:
            job.until(lambda: (out / ".checkpoint/state.sqlite").exists() and commits())
            before = commits()
            for _ in range(2):
                cases = range(sent, sent := sent + 20)
                rows = [(case, a, case + n) for case in cases for n, a in enumerate("abc")]
                write_log(tmp_path / "new.csv", [*rows, ("", "a", sent)]).rename(
                    tmp_path / "in" / f"{sent}.csv"
                )
                time.sleep(rng.random() / 5)
            if kill % 2:
                while commits() == before:
                    assert job.process.is_alive(), job.said
            else:
                time.sleep(rng.random())
            job.stop(signal.SIGKILL)
    assert warm.alignstream("run", *command, "--stop-when-idle", "2s").returncode == 0
    for table, count in {"alignments": 3 * sent, "cases": sent, "rejected": 40}.items():
        assert (len(rows_of(out, table)), repeated(out, table)) == (count, [])
    assert set(costs(out).values()) == {0}


@pytest.mark.slow
def test_a_stream_to_plain_files_goes_on_in_delta_tables(tmp_path):
    out = tmp_path / "out"
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0), ("2", "x", 1)])
    with warm.Job("run", *stream(tmp_path)) as job:
        job.until(lambda: list(out.glob("alignments/*.jsonl")))
        job.stop()
    write_log(tmp_path / "in" / "2.csv", [("1", "b", 2), ("1", "c", 3)])
    with warm.Job("run", *stream(tmp_path, *DELTA)) as job:
        job.until(lambda: rows_of(out, "cases"))
        job.stop()
    assert len(rows_of(out, "alignments")) == 4 and not list(out.glob("*/*.jsonl"))
    assert costs(out) == {"1": 0, "2": 1}


@pytest.mark.slow
def test_a_short_job_keeps_the_end_of_a_year(tmp_path):
    write_log(tmp_path / "in" / "1.csv", [(n, "c", n * DAY // 10) for n in range(3650)])
    command = stream(tmp_path, *DELTA, "--keep", "90d", "--stop-when-idle", "3s")
    assert warm.alignstream("run", *command).returncode == 0
    kept = sorted(map(int, costs(tmp_path / "out")))
    assert kept == list(range(kept[0], 3650)) and 900 <= len(kept) < 1100


def rows_on_s3(out):
    """deltalake's own reader would hold Python's lock while it waits for this process's server."""
    return sum(file.rows for file in Delta(out, "alignments").files())


@pytest.mark.slow
def test_on_s3_through_an_outage(tmp_path, s3):  # noqa: F811
    out, log = (
        s3.url("o u t/#4?%20"),
        write_log(tmp_path / "log.csv", [("0", "a", 0), ("0", "c", DAY)]),
    )
    done = alignstream("run", abc_model(tmp_path), log, "--out", out, *DELTA)
    assert done.returncode == 0 and costs(out) == {"0": 1}, done.stderr
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    with LiveJob(*stream(tmp_path, *DELTA, "--append", out=out)) as job:
        job.until(lambda: rows_on_s3(out) == 3)
        s3.refuse = lambda method, path: 503 if method == "PUT" and "_delta_log" in path else None
        write_log(tmp_path / "in" / "2.csv", [("1", "b", 1), ("1", "c", 2)])
        job.until_said("S3 is away")
        s3.refuse = lambda method, path: None
        job.until(lambda: rows_on_s3(out) >= 5)
        job.stop()
    assert costs(out) == {"0": 1, "1": 0} and rows_on_s3(out) == 5
    assert main(["forget", out, "1"]) == 0 and costs(out) == {"0": 1}
    assert len([name for name in s3.names() if "/day=" in name]) == 3


def test_a_stream_to_plain_files_says_once_that_they_are_very_many(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(targets, "MANY_FILES", 4)
    target, said = targets.FileTarget(str(tmp_path), "alignments", "jsonl", ["k"]), []
    for _ in range(6):
        target.write("k", [b"{}\n"])
        said.append(caplog.text.count("--format delta"))
    assert said == [0, 0, 0, 1, 1, 1]


@pytest.mark.slow
def test_a_stream_leaves_a_large_folder_unread_when_it_stops(tmp_path):
    out = tmp_path / "out"
    run(tmp_path, [("1", "a", 0)])
    (part,) = out.glob("alignments/*")
    os.truncate(part, 600 * (summary._MOST_RECORDS + 1))  # Whoever reads it fails.
    write_log(tmp_path / "in" / "1.csv", [("2", "a", 0)])
    command = [word for word in stream(tmp_path, "--append") if word != "--quiet"]
    done = warm.alignstream("run", *command, "--stop-when-idle", "1s")
    assert done.returncode == 0, done.stderr
    assert "By this job:" in done.stdout and "`alignstream report" in done.stdout

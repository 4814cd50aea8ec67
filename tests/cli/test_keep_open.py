"""A batch that leaves running cases open, and a summary that accounts for every row."""

import signal

import pytest

from alignstream import load_results, read_log
from tests.support import warm
from tests.support.cli import read_jsonl
from tests.support.live import abc_model, write_log
from tests.support.needs import shared

DAY = 1440
ROWS = [
    *[("done", activity, n) for n, activity in enumerate("abc")],
    *[("done, late", activity, n) for n, activity in enumerate("abcx")],
    ("silent", "a", 0),
    ("running", "a", 9 * DAY),
    ("astray", "x", 10 * DAY),
]


def run(tmp_path, *flags, rows=ROWS):
    log = write_log(tmp_path / "log.csv", rows)
    done = warm.alignstream("run", abc_model(tmp_path), log, "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    closed = {r["case_id"]: r["closed_by"] for r in read_jsonl(tmp_path / "out", "cases")}
    return closed, " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("flags", "closed"),
    [
        ([], {"done": "end_of_input", "done, late": "end_of_input"}),
        (["--end-activity", "c"], {"done": "end_activity"}),
        (["--timeout", "5d"], dict.fromkeys(["done", "done, late", "silent"], "timeout")),
    ],
)
def test_only_cases_that_have_ended_are_closed(tmp_path, flags, closed):
    found, summary = run(tmp_path, "--keep-open", *flags)
    assert found == closed
    assert f"{len(closed)} closed, {5 - len(closed)} still open" in summary
    assert len(read_jsonl(tmp_path / "out", "alignments")) == len(ROWS)


def test_without_it_the_summary_counts_the_cases_that_stop_early(tmp_path):
    closed, summary = run(tmp_path)
    assert len(closed) == 5
    assert "Deviating cases 4 (80.0%) of which 2 merely stop early" in summary
    assert "--keep-open" in summary


def test_the_summary_accounts_for_every_row_and_names_the_columns(tmp_path):
    (tmp_path / "more.csv").write_text(
        "case_id,activity,timestamp,event_id,lifecycle\n"
        "1,a,2026-01-01T09:00,e1,start\n"
        + "1,a,2026-01-01T10:00,e2,complete\n" * 2
        + ",a,2026-01-01T11:00,e3,complete\n"
    )
    _, summary = run(tmp_path, tmp_path / "more.csv", "--lifecycle", "complete")
    for words in ("Events 11", "Repeats left out 1", "Rejected rows 1", "Rows read 14"):
        assert words in summary
    assert "Filtered rows 1 (--lifecycle)" in summary
    assert "'timestamp'" in summary.partition("Columns")[2]


@pytest.mark.slow
@pytest.mark.parametrize("cut", [200, 5000, 13_775])
def test_a_cut_of_sepsis_equals_a_stream_that_is_stopped_there(tmp_path, cut):
    events = sorted(read_log(shared("sepsis", "log.xes.gz")), key=lambda event: event.timestamp)
    log = write_log(tmp_path / "in" / "log.csv", [event[:3] for event in events[:cut]])
    command = ["run", shared("sepsis", "model.pnml"), "--retention", "3000d"]
    command += ["--end-activity", "Release A", "--end-activity", "Return ER"]
    batch = warm.alignstream(*command, log, "--keep-open", "--out", tmp_path / "batch")
    with warm.Job(*command, "--follow", log.parent, "--out", tmp_path / "stream") as job:
        job.until(lambda: len(read_jsonl(tmp_path / "stream", "alignments")) == cut)
        job.stop(signal.SIGINT)
        totals = batch.stdout.partition("Rejected rows")[0]
        assert "still open" in totals
        assert totals in job.said
    ours, theirs = (load_results(tmp_path / name) for name in ("batch", "stream"))
    assert ours.cases.equals(theirs.cases)
    assert list(ours.alignments.cost) == list(theirs.alignments.cost)

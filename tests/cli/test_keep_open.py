"""A batch that leaves running cases open, and a summary that accounts for every row."""

import signal
from datetime import UTC, datetime, timedelta

import pytest

from alignstream import align, load_results, read_log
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


def closed_in(frames):
    return dict(frames.cases.dropna(subset="closed_by")[["case_id", "closed_by"]].values)


@pytest.mark.parametrize(
    ("flags", "arguments", "closed"),
    [
        ([], {}, {"done": "end_of_input", "done, late": "end_of_input"}),
        (["--end-activity", "c"], {"end_activities": "c"}, {"done": "end_activity"}),
        (
            ["--timeout", "5d"],
            {"timeout": timedelta(days=5)},
            dict.fromkeys(["done", "done, late", "silent"], "timeout"),
        ),
    ],
)
def test_only_cases_that_have_ended_are_closed(tmp_path, flags, arguments, closed):
    found, summary = run(tmp_path, "--keep-open", *flags)
    files = abc_model(tmp_path), tmp_path / "log.csv"
    assert found == closed == closed_in(align(*files, keep_open="running", **arguments))
    assert closed_in(align(*files, keep_open=True, **arguments)) == (closed if flags else {})
    assert f"{len(closed)} closed, {5 - len(closed)} still open" in summary
    assert len(read_jsonl(tmp_path / "out", "alignments")) == len(ROWS)


def test_without_it_the_summary_counts_the_cases_that_stop_early(tmp_path):
    closed, summary = run(tmp_path)
    assert len(closed) == 5
    assert "Deviating cases 4 (80.0%) of which 2 merely stop early" in summary
    assert "--keep-open" in summary


YEAR = 365 * DAY
USED_AGAIN = [
    *[("ended", activity, start + n) for start in (0, YEAR) for n, activity in enumerate("abc")],
    *[("silent", "a", start) for start in (0, YEAR)],
    *[
        ("reopened", activity, start)
        for activity, start in zip("abcc", (0, 1, 2, DAY), strict=True)
    ],
    ("placeholder", "a", datetime(1970, 1, 1, tzinfo=UTC)),
    ("placeholder", "b", YEAR),
]


def test_an_id_that_is_used_again_is_a_new_case_in_a_batch_a_stream_and_align(tmp_path):
    flags = "--end-activity", "c", "--timeout", "5d"
    _, summary = run(tmp_path, *flags, rows=USED_AGAIN)
    assert "Case ids used again 2" in summary
    model, log = abc_model(tmp_path), write_log(tmp_path / "in" / "log.csv", USED_AGAIN)
    live = "--follow", log.parent, "--out", tmp_path / "live", "--stop-when-idle", "100ms"
    assert warm.alignstream("run", model, *live, *flags).returncode == 0
    in_memory = align(model, log, end_activities="c", timeout=timedelta(days=5))
    for found in (load_results(tmp_path / "out"), load_results(tmp_path / "live"), in_memory):
        assert found.cases[["case_id", "events", "cost"]].values.tolist() == [
            *[["ended", 3, 0]] * 2,
            ["placeholder", 2, 1],
            ["reopened", 4, 1],
            *[["silent", 1, 2]] * 2,
        ]


def test_an_option_that_cannot_apply_is_pointed_out(tmp_path, caplog):
    log = write_log(tmp_path / "log.csv", ROWS)
    flags = "--retention", "1d", "--wait", "1s", "--sheet", "A", "--out", tmp_path / "out"
    said = warm.alignstream("run", abc_model(tmp_path), log, *flags).stderr
    assert all(f"{flag} has no effect" in said for flag in flags[:6:2])
    align(abc_model(tmp_path), log, retention=timedelta(days=1))
    assert "retention has no effect" in caplog.text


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

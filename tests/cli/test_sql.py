"""alignstream sql, and --since and --until on every reader."""

import csv
import io
import json
import os
import signal
import sys
import time
from datetime import date, timedelta
from functools import partial
from subprocess import PIPE, Popen

import pytest

from alignstream import InputError, load_results
from alignstream.cli.main import main
from alignstream.report.live import LiveContent
from alignstream.results.period import Period
from tests.support.cli import COMMAND
from tests.support.driver import Driver, event
from tests.support.outputs import ABC, content_of, output_of, write_folder

DAY = 86_400


@pytest.fixture
def out(tmp_path):
    """Case 1 was revised and written twice, `=2` skips b, and `long` is open after three days."""
    driver = Driver(ABC, end_activities=["c"])
    events = [("1", "a", 0), ("1", "c", 2), ("1", "b", 1), ("long", "a", 5), ("long", "x", 3 * DAY)]
    for case, activity, second in [*events, ("=2", "a", DAY - 1), ("=2", "c", DAY)]:
        driver.send([event(case, activity, second)])
    folder = tmp_path / "it's [1]*"
    write_folder(folder, driver.out, format="parquet")
    return write_folder(folder, driver.out, name="again")


def printed(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return capsys.readouterr().out


def rows(capsys, out, query, *flags):
    found = json.loads(printed(capsys, "sql", out, query, "--format", "json", *flags))
    return [tuple(row.values()) for row in found]


def test_the_views_have_the_current_truth(out, capsys):
    query = "SELECT position, activity, cost FROM alignments WHERE case_id = '1' ORDER BY 1"
    assert rows(capsys, out, query) == [(1, "a", 0), (2, "b", 0), (3, "c", 0)]
    query = "SELECT case_id, status, cost, deviates FROM cases ORDER BY 1"
    assert rows(capsys, out, query) == [
        ("1", "closed", 0, False),
        ("=2", "closed", 1, True),
        ("long", "open", 1, True),
    ]
    query = "SELECT move, kind, activity FROM moves WHERE case_id = '=2' ORDER BY 1"
    assert rows(capsys, out, query) == [(1, "sync", "a"), (2, "model", "b"), (3, "sync", "c")]
    query = "SELECT case_id, kind, activity, event FROM deviations ORDER BY 1"
    assert rows(capsys, out, query) == [("=2", "skipped", "b", 2), ("long", "unexpected", "x", 2)]
    assert rows(capsys, out, "FROM violations") == rows(capsys, out, "FROM rejected") == []


def test_text_stays_text_in_a_spreadsheet_and_a_terminal(out, capsys):
    query = "SELECT case_id, -cost AS n, chr(27) AS e FROM cases WHERE case_id = '=2'"
    text = printed(capsys, "sql", out, query, "--format", "csv")
    assert list(csv.reader(io.StringIO(text))) == [["case_id", "n", "e"], ["'=2", "-1", "\x1b"]]
    assert printed(capsys, "sql", out, query) == "case_id   n  e\n=2       -1  \\x1b\n"


def test_only_queries_print_and_times_are_as_in_records(out, capsys):
    text = """SET TimeZone = 'Asia/Tokyo'; CREATE TABLE news AS FROM cases WHERE case_id = '1';
        SELECT timestamp, 'nan'::DOUBLE AS "é{" FROM news; -- the end"""
    assert rows(capsys, out, text) == [("2026-01-01T00:00:02Z", None)]
    pivot = "PIVOT (SELECT status FROM cases) ON status USING count(*)"
    assert rows(capsys, out, pivot) == [(2, 1)]
    assert rows(capsys, out, "PREPARE p AS SELECT 5; EXECUTE p") == [(5,)]
    assert "Projection" in printed(capsys, "sql", out, "EXPLAIN SELECT 1").splitlines()[0]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_query_and_leaves_no_copy(out, tmp_path, number):
    (scratch := tmp_path / "scratch").mkdir()
    query = "SELECT 1; SELECT count(*) FROM range(10000000000000) t(n) WHERE hash(n) = 9"
    env = os.environ | {"TMPDIR": str(scratch), "PYTHONUNBUFFERED": "1"}
    default = partial(signal.signal, number, signal.SIG_DFL)
    with Popen([COMMAND, "sql", out, query], stdout=PIPE, env=env, preexec_fn=default) as process:
        try:
            assert process.stdout.readline() and list(scratch.iterdir())
            time.sleep(0.3)
            process.send_signal(number)
            assert process.wait(30) == 130 and not list(scratch.iterdir())
        finally:
            process.kill()


def test_without_a_query(out, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("SELECT count(*) AS n FROM cases; SELECT 7 AS m"))
    assert printed(capsys, "sql", out).split() == ["n", "3", "m", "7"]
    assert "deviations: case_id, opened_at, process, kind" in printed(capsys, "sql", out)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("FROM kases", "The views are alignments"),
        ("SELECT cots FROM cases", '"cost"'),
        ("SELEKT", "syntax error"),
        ("SELECT case_id::INT FROM cases", "Could not convert"),
        ("FROM 'https://127.0.0.1:1/a.csv'", "httpfs"),
    ],
)
def test_a_query_that_fails(out, capsys, query, said):
    assert main(["sql", str(out), query]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("since", "until", "cases"),
    [
        ("2026-01-02", None, {"=2": 2, "long": 2}),
        (None, "2026-01-02", {"1": 3}),
        ("2026-01-02T00:59+01:00", "2026-01-03", {"=2": 2}),
        ("1h", None, {}),
    ],
)
def test_a_period_holds_whole_cases_by_their_last_event(out, capsys, since, until, cases):
    flags = [*["--since", since] * bool(since), *["--until", until] * bool(until)]
    listed = json.loads(printed(capsys, "cases", out, "--format", "json", *flags))
    assert {row["case_id"]: row["events"] for row in listed} == cases
    query = "SELECT case_id, count(*) FROM alignments GROUP BY 1"
    assert dict(rows(capsys, out, query, *flags)) == cases
    loaded = load_results(out, since=since, until=until)
    assert loaded.alignments.case_id.value_counts().to_dict() == cases
    printed(capsys, "report", out, *flags)
    served = LiveContent(str(out), Period.of(since, until)).changes()
    for page in content_of(out / "report.html"), served:
        assert {row["id"]: row["events"] for row in page["cases"]} == cases
        assert page["totals"]["events"] == sum(cases.values()) and "UTC" in page["period"]
        assert page["latest"] == event("long", "x", 3 * DAY).timestamp.timestamp()
    assert main(["show", str(out), "1", *flags]) == (0 if "1" in cases else 2)


def test_a_case_enters_and_leaves_a_served_period_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("alignstream.report.live._FRESH_SECONDS", -1)
    driver, seen = Driver(ABC), []
    page = LiveContent(str(tmp_path), Period.of("2026-01-02", "2026-01-03"))
    for day, activity in enumerate("abc"):
        driver.send([event("1", activity, day * DAY)])
        write_folder(tmp_path, {"alignments": driver.out["alignments"][day:]}, name=f"p{day}")
        seen.append(page.changes()["totals"]["events"])
    assert seen == [0, 2, 0]


def test_bounds_of_a_period(tmp_path):
    out = output_of(tmp_path, {"1": "abc"})
    assert len(load_results(out, since=date(2026, 1, 1), until=timedelta(0)).cases) == 1
    for bad in ({"since": "yesterday"}, {"until": 3}, {"since": "1d", "until": "2d"}):
        with pytest.raises(InputError, match=r"Give a date|earlier than"):
            load_results(out, **bad)

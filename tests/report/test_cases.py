"""alignstream cases, and what `show` says of an open case."""

import csv
import io
import json
from datetime import timedelta

import pytest

from alignstream.cli.main import main
from alignstream.report import content
from alignstream.results.reader import Results
from tests.support.driver import Driver
from tests.support.outputs import ABC, send, with_attributes, write_folder

DAY = 86_400


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    driver = Driver(ABC, end_activities=["c"], timeout=timedelta(days=99))
    for case, trace, start in [
        ("fine", "abc", 0),
        ("skips", "ac", 0),
        ("=twice", "abbc", 0),
        ("stale", "ax", DAY),
        ("fresh", "ab", 4 * DAY),
    ]:
        send(driver, case, trace, start)

    def attributes(case, position):
        return {"team": "B" if "s" in case else "A", "cost": str(len(case)), "who": f"p{position}"}

    return write_folder(tmp_path_factory.mktemp("out"), with_attributes(driver.out, attributes))


@pytest.fixture
def cases(folder, capsys):
    def run(flags, status=0):
        assert main(["cases", str(folder), *flags.split()]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("", "=twice skips stale fine fresh"),
        ("--status open", "stale fresh"),
        ("--status open --status deviating", "stale"),
        ("--kind repeated", "=twice"),
        ("--activity b", "=twice skips"),
        ("--activity b --kind too-late", ""),
        ("--activity b --where team=B", "skips"),
        ("--where who=p3 --where team!=B --where cost>=5", "=twice"),
        ("--where cost=4,6", "=twice fine"),
        ("--idle 3d", "stale"),
        ("--idle 4d", ""),
        ("--min-cost 1 --sort latest --limit 2", "stale =twice"),
        ("--sort idle --limit 2", "stale fresh"),
    ],
)
def test_filters_combine(cases, flags, ids):
    assert [row["case_id"] for row in json.loads(cases(f"{flags} --format json"))] == ids.split()


def test_the_three_formats(cases):
    assert cases("--status open --next").splitlines() == [
        "Case   Status  Events  Cost  Last event        Idle  cost  team  who  Can come next"
        "  Deviations",
        "stale  open         2     1  2026-01-02 00:00   3 d  5     B     p2   b            "
        "  unexpected 'x'",
        "fresh  open         2     0  2026-01-05 00:00   0 s  5     B     p2   c",
    ]
    twice, _, stale, *_ = csv.DictReader(io.StringIO(cases("--format csv --next"), newline=""))
    assert (twice["case_id"], twice["deviations"], twice["next"]) == ("'=twice", "repeated 'b'", "")
    assert (stale["cost"], stale["attribute:cost"], stale["remaining"]) == ("1", "5", "b; c")
    (row,) = json.loads(cases("--idle 1d --format json --next"))
    assert (row["idle_seconds"], row["closing_cost"], row["finished_cost"]) == (3 * DAY, 3, 1)
    assert row["deviations"] == [{"kind": "unexpected", "activity": "x", "times": 1}]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--where taem=A", "Did you mean 'team'?"),
        ("--where team", "NAME=VALUE"),
        ("--where cost>high", "needs a number"),
        ("--activity nope", "neither model nor log"),
        ("--limit 0", "from 1"),
    ],
)
def test_a_filter_that_could_match_nothing_is_an_error(cases, flags, said):
    assert said in cases(flags, status=2)


def test_show_says_what_an_open_case_can_do(folder, capsys):
    assert main(["show", str(folder), "stale"]) == 0
    printed = capsys.readouterr().out
    assert "team: B\n" in printed
    assert (
        "Can come next: 'b'\nTo finish:     'b', then 'c' (cost 1 in all)\nIf closed now: cost 3\n"
        "Idle for:      3 d at the run's latest event, "
    ) in printed
    assert main(["show", str(folder), "fine"]) == 0
    assert "Can come next" not in capsys.readouterr().out


def test_a_page_works_out_open_cases_only_while_it_has_time(folder, monkeypatch):
    results = Results(folder)
    monkeypatch.setattr(content, "OUTLOOK_SECONDS", 600)
    page = content.content(results)
    ahead = {c["id"]: page["outlooks"][c["outlook"]] for c in page["cases"] if "outlook" in c}
    assert {case: found["next"] for case, found in ahead.items()} == {"stale": [1], "fresh": [2]}
    monkeypatch.setattr(content, "OUTLOOK_SECONDS", -1)
    assert content.content(results)["outlooks"] == []

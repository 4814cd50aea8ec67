"""What users read about events with equal times."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from alignstream import JobSettings, LogOptions, align, load_results, run_job, to_pm4py
from alignstream.cli.main import main
from alignstream.results.reader import Results
from tests.support import warm
from tests.support.cli import read_jsonl
from tests.support.driver import Driver
from tests.support.live import abc_model, write_log
from tests.support.notices import notices  # noqa: F401
from tests.support.outputs import ABC, chain, content_of, write_folder
from tests.support.random_nets import net_of
from tests.transforms.align.test_state import run
from tests.transforms.align.test_tied_events import tied_events

ROWS = [
    *[("tie", "b", 0), ("tie", "a", 0), ("tie", "c", 1)],
    *[("real", "b", 0), ("real", "a", 1), ("real", "c", 1)],
    *[("running", "b", 0), ("running", "a", 0)],
    *[("fits", "a", 0), ("fits", "b", 0), ("fits", "c", 0)],
]


@pytest.fixture
def output(tmp_path):
    def of(rows=ROWS, model=None, **options):
        log, out = write_log(tmp_path / "log.csv", rows), tmp_path / "out"
        model = model or abc_model(tmp_path)
        return out, run_job(JobSettings(model=model, logs=[log], out=out, **options))

    return of


@pytest.fixture
def printed(capsys):
    def of(*arguments):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == 0
        return " ".join(capsys.readouterr().out.split())

    return of


def test_the_default_names_what_rests_on_a_tie(output, printed, tmp_path):
    out, summary = output(end_activities=["c"], keep_open=True)
    assert (summary.deviating_cases, summary.fit_if_reordered) == (2, 1)
    listed = printed("cases", out, "--status", "fits-if-reordered").split()
    assert {"tie", "running", "real", "fits"} & set(listed) == {"tie", "running"}
    assert "--ties any" in printed("show", out, "running")
    assert "--ties any" not in printed("show", out, "real")

    log, model = tmp_path / "log.csv", tmp_path / "abc.pnml"
    done = warm.alignstream("run", model, log, "--out", tmp_path / "again")
    assert "of which 1 would fit with their events of equal time in another order" in done.stdout
    assert "--ties any" in done.stdout and "--order-column" in done.stderr


def test_align_warns_of_closed_and_of_open_cases(tmp_path, notices):  # noqa: F811
    log = write_log(tmp_path / "log.csv", ROWS)
    results = align(ABC, log, keep_open=True, end_activities=["c"])
    assert all("in another order: 1. If" in said and "ties='any'" in said for said in notices[-2:])
    results.report(page := tmp_path / "report.html")
    assert content_of(page)["totals"]["fitIfReordered"] == 2


def test_a_case_that_may_be_running_is_named_too(output, printed, visit, tmp_path):
    out, summary = output(ROWS[6:])
    assert (summary.fit_if_reordered, summary.fit_so_far_if_reordered) == (0, 1)
    assert "would only stop early with its events" in printed("show", out, "running")
    expect(visit(out).locator(".notice:visible")).to_contain_text("1 case would only stop early")
    given = tmp_path / "abc.pnml", tmp_path / "log.csv"
    assert "--ties any" in printed("check", *given)
    said = warm.alignstream("run", *given, "--out", out, "--overwrite", "--keep-open").stdout
    assert "1 open or unfinished would fit so far" in said


def test_the_page(output, visit):
    page = visit(output(end_activities=["c"], keep_open=True)[0])
    page.get_by_role("link", name="In another order, 2 deviating cases would fit.").click()
    expect(page.locator("tbody a")).to_have_text(["tie", "running"])
    page.get_by_role("link", name="tie", exact=True).click()
    expect(page.locator(".notice:visible")).to_contain_text("--ties any")


def test_any_order_in_show_and_for_an_open_case(output, printed):
    out, summary = output(ties="any", end_activities=["c"], keep_open=True)
    assert (summary.closed_cases, summary.deviating_cases, summary.fit_if_reordered) == (3, 1, 0)
    said = printed("show", out, "tie")
    assert "event 1 (2) 2 (1) 3 log a b c" in said and "in brackets" in said
    assert "brackets" not in printed("show", out, "fits")
    assert "Can come next: 'c'" in printed("show", out, "running")


def test_an_order_column_separates_equal_times():
    rows = pd.DataFrame({"case": "1", "activity": [*"bac"], "time": "2026-01-01", "n": [1, 2, 2]})
    found = align(ABC, rows, ties="any", log_options=LogOptions(order_column="n"))
    assert (found.alignments.tied.tolist(), found.cases.cost[0]) == ([False, False, True], 2)


@pytest.mark.parametrize("listed", ["bc", "cb"])
def test_an_end_activity_anywhere_in_the_last_tie_ends_the_case(listed):
    rows = pd.DataFrame({"case": "1", "activity": ["a", *listed], "time": "2026-01-01"})
    found = align(ABC, rows, ties="any", end_activities=["c"], keep_open=True)
    assert found.cases.closed_by.tolist() == ["end_activity"]


def test_moves_name_their_events_when_a_later_one_reorders_a_tie(tmp_path, printed, visit):
    net = net_of(*[(a, b, c) for a, b, c in ["aip", "bpq", "cqo", "bir", "ars", "dso"]])
    events = [
        each._replace(event_id=f"e{n}") for n, each in enumerate(tied_events("1", ["ab", "d"]))
    ]
    out = write_folder(tmp_path, run(Driver(net, ties="any"), events), [(net, None)])
    found = load_results(out)
    assert found.alignments.activity.tolist() == [*"abd"]
    joined = found.moves.merge(found.alignments, on=["case_id", "position"])
    assert joined[["activity_x", "event_id"]].values.tolist() == [
        ["b", "e1"],
        ["a", "e0"],
        ["d", "e2"],
    ]
    (item,) = to_pm4py(out, ret_tuple_as_trans_desc=True)
    assert [names[0] for names, _ in item["alignment"]] == ["t_b_1", "t_a_0", "t_d_2"]
    (case,) = Results(out).cases()
    assert case.after(3).trace == ("b", "a", "d")
    assert "event 1 (2) 2 (1) 3 log b a d" in printed("show", out, "1", "--at", 3)
    page = visit(out)
    page.evaluate("location.hash = 'case=1'")
    expect(page.locator(".alignment .when")).to_contain_text(["1 (2)", "2 (1)", "3 "])


def test_a_large_tie_is_named_as_the_cause_of_doubt(output, printed, visit):
    names = [f"s{n:02}" for n in range(13)]
    out, summary = output([("1", name, 0) for name in names[::-1]], chain(*names), ties="any")
    assert (summary.deviating_cases, summary.undecided_cases) == (0, 1)
    records = read_jsonl(out, "alignments")
    assert [(r["activity"], r["exact"]) for r in records] == [(a, False) for a in names[::-1]]
    said = printed("show", out, "1")
    assert "too many events share the time of event 1" in said and "--max-states" not in said
    expect(visit(out).locator(".notice:visible")).to_contain_text("Too many events share a time")

"""A cost that is only an upper bound is never shown or counted as a deviation."""

import csv
import io
import json
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
import requests
from playwright.sync_api import expect

from alignstream import JobSettings, load_results, run_job, to_pm4py
from alignstream.cli.main import main
from alignstream.report import content
from alignstream.report.alerts import Alerts
from alignstream.report.summary import summary_text
from alignstream.results.reader import Results
from alignstream.results.summary import summarise
from tests.support import warm
from tests.support.bigquery import FakeBigQuery
from tests.support.cli import read_jsonl
from tests.support.driver import Driver
from tests.support.live import write_log
from tests.support.notices import notices  # noqa: F401
from tests.support.outputs import send, serving, with_attributes, write_folder
from tests.support.random_nets import net_of

# Only the last event tells which way the first one went. Past its budget, the search does not look
# back over so many events between them.
STEPS = ["aip", "aiq", "bpp", "bqq", "cpo", "dqo"]
LONG = "a" + "b" * 520
TRACES = {
    "fits": "ac",
    "stops": "a",
    "lucky": f"{LONG}d",
    "legal": f"{LONG}c",
    "proved": f"{LONG}cx",
}
BUDGET = 20


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    home = tmp_path_factory.mktemp("undecided")
    nodes = '<place id="i"><initialMarking><text>1</text></initialMarking></place>'
    nodes += '<place id="p"/><place id="q"/><place id="o"/>'
    for n, (label, source, target) in enumerate(STEPS):
        nodes += (
            f'<transition id="t{n}"><name><text>{label}</text></name></transition>'
            f'<arc id="i{n}" source="{source}" target="t{n}"/>'
            f'<arc id="o{n}" source="t{n}" target="{target}"/>'
        )
    model = home / "model.pnml"
    model.write_text(f'<pnml><net id="n"><page id="g">{nodes}</page></net></pnml>')
    rows = [(case, a, n) for case, trace in TRACES.items() for n, a in enumerate(trace)]
    return model, write_log(home / "in" / "log.csv", rows)


def run(inputs, out, max_states=BUDGET):
    model, log = inputs
    return run_job(JobSettings(model=str(model), logs=[str(log)], out=out, max_states=max_states))


@pytest.fixture(scope="module")
def done(inputs):
    folder = inputs[0].parent / "out"
    return folder, run(inputs, str(folder))


@pytest.fixture
def folder(done):
    return done[0]


@pytest.fixture
def printed(capsys, monkeypatch):
    def command(*arguments):
        monkeypatch.setenv("COLUMNS", "500")
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    return command


def driven(traces):
    driver = Driver(net_of(*map(tuple, STEPS)), max_states=BUDGET)
    for case, trace in traces.items():
        send(driver, case, trace)
    return driver


def test_records_have_the_bound_and_deviate_only_where_that_is_proved(folder, inputs, tmp_path):
    cases = {r["case_id"]: (r["cost_at_least"], r["cost"]) for r in read_jsonl(folder, "cases")}
    assert cases == {
        "fits": (None, 0),
        "stops": (None, 1),
        "lucky": (0, 0),
        "legal": (0, 2),
        "proved": (1, 3),
    }
    alignments = read_jsonl(folder, "alignments")
    assert all(r["exact"] == (r["cost_at_least"] is None) for r in alignments)
    assert any(r["cost"] for r in alignments) and not any(r["deviates"] for r in alignments)
    run(inputs, str(tmp_path), 1_000_000)
    optimal = {r["case_id"]: r["cost"] for r in read_jsonl(tmp_path, "cases")}
    assert (optimal["legal"], optimal["proved"]) == (0, 1)
    last = driven({"1": f"{LONG}dx"}).out["alignments"][-1]
    assert (last["exact"], last["cost_at_least"], last["deviates"]) == (False, 1, True)


def test_the_summary_counts_undecided_cases_apart(done):
    summary = done[1]
    assert (summary.deviating_cases, summary.undecided_cases, summary.stopped_early) == (2, 1, 1)
    # "proved" does deviate, but its best alignment also blames a 'c' that is right.
    assert set(summary.deviations) <= {("skipped", "c"), ("skipped", "d")}
    assert sum(summary.deviations.values()) == 1
    assert "2 (50.0% of the decided ones)" in summary_text(summary, [], open_ended=False)
    assert "Undecided cases       1 " in summary_text(summary, [], open_ended=False)


def test_bigquery_gets_the_bound_and_the_counters_agree(inputs, tmp_path):
    model, log = inputs
    more = write_log(tmp_path / "more.csv", [("unfinished", a, n) for n, a in enumerate(LONG)])
    with FakeBigQuery() as server:
        sink = {"bigquery": "pr:d", "bigquery_endpoint": server.endpoint}
        logs = [str(log), str(more)]
        summary = run_job(JobSettings(model=str(model), logs=logs, max_states=BUDGET, **sink))
    assert (summary.deviating_cases, summary.undecided_cases, summary.stopped_early) == (2, 2, 1)
    bounds = {row["case_id"]: row.get("cost_at_least") for row in server.rows["cases"]}
    assert (bounds["fits"], bounds["legal"], bounds["proved"]) == (None, 0, 1)


def test_show(folder, printed):
    legal = printed("show", folder, "legal")
    assert "cost at most 2, fitness at least 0.996" in legal
    assert "Undecided:" in legal and "unmatched" in legal
    assert "unexpected" not in legal and "skipped" not in legal
    assert "cost at most 1\n" in printed("show", folder, "legal", "--at", 522)
    proved = printed("show", folder, "proved")
    assert "cost 1 to 3," in proved and "the case deviates" in proved and "unexpected" not in proved
    assert "Undecided:" in printed("show", folder, "proved", "--at", 522)


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("", "proved stops legal fits lucky"),
        ("--status deviating", "proved stops"),
        ("--status conforming", "fits lucky"),
        ("--status undecided", "legal"),
        ("--status inexact", "proved legal lucky"),
        ("--kind unexpected", ""),
        ("--min-cost 1", "proved stops"),
    ],
)
def test_the_filters_of_cases(folder, printed, flags, ids):
    rows = json.loads(printed("cases", folder, "--format", "json", *flags.split()))
    assert [row["case_id"] for row in rows] == ids.split()


def test_the_table_of_cases(folder, printed):
    row = printed("cases", folder, "--status", "undecided").splitlines()[1]
    assert "closed, undecided" in row and "at most 2" in row and "unexpected" not in row


def test_python_gets_the_bound(folder, notices):  # noqa: F811
    assert [item["case_id"] for item in to_pm4py(folder) if item["undecided"]] == ["legal"]
    assert any("undecided cases: 1" in notice for notice in notices)
    assert load_results(folder).cases.set_index("case_id").cost_at_least["proved"] == 1


def test_a_stream_tells_what_is_proved_and_nothing_else(inputs, tmp_path):
    model, log = inputs
    logs = shutil.copytree(log.parent, tmp_path / "in")
    flags = ["--max-states", BUDGET, "--end-activity", "c", "--metrics-port", 0]
    with warm.Job("run", model, "--follow", logs, "--out", tmp_path / "out", *flags) as job:
        job.until_said("has deviated")
        write_log(logs / "more.csv", [("proved", "c", 600)])
        job.until_said("closed by")
        url = re.search(r"http://127\.0\.0\.1:\d+/metrics", job.said)[0]

        def metrics():
            return requests.get(url, timeout=30, proxies={"http": ""}).text

        job.until(lambda: "closed_total 3.0" in metrics())
        for figure in ("undecided_total 1.0", "deviating_cases_total 1.0", "deviations_total 0.0"):
            assert figure in metrics()
        job.stop()
    assert [line[21:] for line in job.said.splitlines() if ": cost " in line] == [
        "proved  has deviated by event 523 'x': cost 1 to 2",
        "proved  closed by end_activity: cost 1 to 4",
    ]


def test_a_deviation_is_not_told_again_when_its_case_turns_inexact():
    records, alerts = driven({"1": f"x{LONG}"}).out["alignments"], Alerts()
    assert records[0]["exact"] and not records[-1]["exact"]
    assert len([record for record in records if alerts.line("alignments", record)]) == 1


def test_records_without_a_bound_fall_back_on_the_last_exact_cost(tmp_path):
    driver = driven({"legal": f"{LONG}c", "early": f"x{LONG}c"})
    driver.advance()
    send(driver, "open", f"{LONG}c")
    write_folder(tmp_path, driver.out, [])
    for table in ("alignments", "cases"):
        records = read_jsonl(tmp_path, table)
        for record in records:
            del record["cost_at_least"]
        (tmp_path / table / "part.jsonl").write_text("\n".join(map(json.dumps, records)))
    found = {c.case_id: (c.cost_at_least, c.undecided) for c in Results(tmp_path).cases()}
    assert found == {"early": (1, False), "legal": (0, True), "open": (0, True)}
    summary = summarise(Counter(), str(tmp_path))
    assert (summary.deviating_cases, summary.undecided_cases) == (1, 1)
    assert not summary.deviations
    steps = load_results(tmp_path).alignments.query("not exact")
    assert set(steps.cost_at_least) == {0, 1} and not steps.deviates.any()


def test_undecided_cases_are_not_compared_for_causes(tmp_path):
    traces = {f"{kind}{n}": t for kind, t in (("u", LONG[:31]), ("d", "axc")) for n in range(20)}
    driver = driven(traces)
    driver.advance()
    tables = with_attributes(driver.out, lambda case, _: {"team": case[0]})
    page = content.content(Results(write_folder(tmp_path, tables, [])))
    assert page["totals"]["undecided"] == 20 and page["causes"] == []


@pytest.mark.parametrize("live", [False, True])
def test_the_page(folder, visit, printed, capsys, tmp_path, live):
    folder = shutil.copytree(folder, tmp_path / "out")
    with serving(folder) as server:
        page = visit(server.url if live else folder)
        expect(page.locator("h1")).to_have_text("2 of 5 cases follow the model, and 1 is undecided")
        tiles = page.locator(".tiles")
        for said in ("50.0%", "2 cases do not", "At a total cost of 2 to 4"):
            expect(tiles).to_contain_text(said)
        expect(page.locator(".period title").last).to_contain_text("Follow the model: 50.0%")
        page.get_by_role("link", name="2 cases", exact=True).first.click()
        expect(page.locator("tbody a")).to_have_text(["proved", "stops"])
        page.get_by_label("Show").select_option("")
        capsys.readouterr()
        with page.expect_download() as download:
            page.get_by_role("button", name="Export cases as CSV").click()
        exported = Path(download.value.path()).read_text(encoding="utf-8-sig")
        rows = list(csv.DictReader(io.StringIO(printed("cases", folder, "--format", "csv"))))
        assert list(csv.DictReader(io.StringIO(exported))) == rows
        assert (rows[2]["deviations"], rows[2]["cost_at_least"]) == ("", "0")
        page.get_by_label("Show").select_option("undecided")
        expect(page.locator("tbody tr")).to_contain_text(["at most 2"])
        page.get_by_role("link", name="legal").click()
        expect(page.locator(".notice > b")).to_have_text(["Undecided."])
        expect(page.locator(".findings")).to_have_count(0)
        page.locator(".alignment + * button, .alignment + button").click()
        expect(page.locator(".alignment .gap")).to_have_text(["unmatched"] * 2)
        page.go_back()
        page.get_by_label("Show").select_option("inexact")
        page.get_by_role("link", name="proved").click()
        expect(page.locator(".notice")).to_contain_text(["The case deviates, but"])
        expect(page.locator(".findings")).to_have_count(0)
        page.goto("about:blank")

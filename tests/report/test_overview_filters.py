"""Filters on the overview, the effect on durations, and the example's diagram, in Chromium."""

import random
from statistics import median

import pytest
from playwright.sync_api import expect

from alignstream import align
from alignstream.report.content import content
from alignstream.results.reader import Results
from tests.support import warm
from tests.support.histories import write_rows
from tests.support.live import abc_model
from tests.support.needs import ROOT
from tests.support.outputs import output_of
from tests.support.rules import random_rows, write_rules


def test_durations_are_the_medians_with_and_without_each_deviation(tmp_path):
    rng = random.Random(3)
    traces = {str(n): rng.choices("abcx", k=rng.randint(1, 12)) for n in range(61)}
    page = content(Results(output_of(tmp_path, traces)))
    found = {
        row["id"]: {page["moves"][move][:2] for move in row.get("findings", ())[::5]}
        for row in page["cases"]
    }
    assert len(page["deviations"]) > 8
    for row in page["deviations"]:
        has = {case: (row["kind"], row["activity"]) in own for case, own in found.items()}
        medians = [
            median(len(traces[c]) - 1 for c in traces if has[c] is it) for it in (True, False)
        ]
        assert [row["duration"], row["otherDuration"]] == medians


@pytest.mark.slow
def test_a_filtered_overview_is_the_overview_of_those_cases(tmp_path, visit):
    rows = [row | {"team": "AB"[int(row["case_id"][1:]) % 2]} for row in random_rows(4, 200)]

    def report(name, rows):
        log, flags = write_rows(tmp_path / "log.csv", rows), ["--rules", write_rules(tmp_path)]
        flags += ["--attributes", "team", "--end-activity", "z", "--keep-open"]
        warm.alignstream("run", abc_model(tmp_path), log, *flags, "--out", tmp_path / name)
        page = visit(tmp_path / name)
        expect(page.locator(".viewer.ready")).to_be_visible()
        return page

    def figures(page):
        parts = "h1, .tiles, .deviations, table.rules, table.open, table.latest, .outside, .spot"
        return page.locator(parts).all_text_contents(), page.locator(
            ".trend ~ * tr"
        ).all_text_contents()

    page, alone = report("all", rows), report("part", [row for row in rows if row["team"] == "A"])
    everything = figures(page)
    page.get_by_text("Filter the cases").click()
    page.get_by_label("Value").fill("A")
    page.get_by_role("button", name="Add filter").click()
    expect(page.locator("h1")).to_contain_text("of 100 cases")
    assert figures(page) == figures(alone) != everything
    assert "than other cases" in page.locator(".deviations").text_content()
    first = page.locator(".deviations a").first
    cases = first.locator(".number").first.text_content()
    first.click()
    expect(page.get_by_role("status")).to_have_text(cases)
    page.get_by_role("link", name="See their overview").click()
    expect(page.locator("h1")).to_contain_text(f"0 of {cases}")
    page.get_by_role("link", name="Show all").click()
    expect(page.locator("h1")).to_contain_text("of 200 cases")


@pytest.mark.slow
def test_a_page_that_lists_only_some_cases_says_that_its_filters_mislead(
    tmp_path, visit, monkeypatch
):
    monkeypatch.setattr("alignstream.report.listing.MAX_BYTES", 2000)
    page = visit(output_of(tmp_path, {str(n): ("ac", "abc", "x")[n % 3] for n in range(90)}))
    expect(page.locator(".effect")).not_to_have_count(0)
    page.get_by_text("Filter the cases").click()
    page.get_by_label("State").select_option("closed")
    expect(page.locator("h1")).to_contain_text("listed cases")
    expect(page.locator("main .notice").first).to_contain_text("no fair sample")
    expect(page.locator(".effect")).to_have_count(0)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["order.bpmn", "order.pnml"])
def test_the_example_opens_whole_on_a_laptop(tmp_path, visit, model):
    align(ROOT / "examples" / model, ROOT / "examples/orders.csv").report(tmp_path / "report.html")
    page = visit(tmp_path, width=1280)
    expect(page.locator(".viewer.ready")).to_be_visible()
    frame, drawing = (page.locator(part).bounding_box() for part in (".net", ".net > g"))
    assert frame["x"] <= drawing["x"] <= frame["x"] + frame["width"] - drawing["width"]
    assert drawing["height"] <= frame["height"] < 720

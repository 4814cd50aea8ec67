"""What users read about rules, in the terminal and on the page."""

import csv
import io
import json

import pandas
import pytest
from playwright.sync_api import expect

from alignstream import align, load_results
from alignstream.formats.records.files import FORMATS
from alignstream.report.content import content
from tests.report.test_equal_times import printed  # noqa: F401
from tests.support import warm
from tests.support.histories import write_rows
from tests.support.live import abc_model, at, write_log
from tests.support.needs import ROOT
from tests.support.rules import deadline, random_rows, write_rules

NAME = "<b>In time</b>"
RULES = deadline(NAME, "a", "b", "30m") + (
    '[[four_eyes]]\nname = "=two"\nactivities = ["a", "c"]\nattribute = "who"\n'
    '[[accept]]\nunexpected = "x"\n'
)


def inputs(folder):
    """The office `slow` is late in all its 20 cases, and `quick` in none of its 20."""
    events = [
        (f"{office}{n}", activity, minutes, activity, office)
        for office, delay in (("slow", 45), ("quick", 5))
        for n in range(20)
        for activity, minutes in (("a", 0), ("b", delay), ("c", 50))
    ]
    events += [("same", a, 3 * n, "Kim", "") for n, a in enumerate("abxc")]
    events += [(case, "a", m, "", "") for case, m in (("gone", 0), ("later", 50), ("soon", 40))]
    names = "case_id", "activity", "timestamp", "who", "office"
    rows = [dict(zip(names, (c, a, at(m).isoformat(), *r), strict=True)) for c, a, m, *r in events]
    log = write_rows(folder / "log.csv", rows)
    return [abc_model(folder), log, "--rules", write_rules(folder, RULES)]


def run(*arguments):
    return warm.alignstream("run", *arguments)


def test_every_tool_gives_violations(tmp_path, printed, visit):  # noqa: F811
    out = tmp_path / "out"
    done = run(*inputs(tmp_path), "--out", out, "--keep-open", "--attributes", "office")
    said = " ".join(done.stdout.split())
    assert f"Violating cases 22 (50.0%) Violations '{NAME}': 20 late, 1 missing '=two': 1" in said
    assert "Deviating cases 0" in said

    assert "is late: 'b' came 15 min after 2014-05-01 00:30:00 UTC" in printed("show", out, "slow1")
    assert "'a' and 'c' both have 'Kim'" in printed("show", out, "same")
    assert f"'{NAME}' at 2014-05-01 01:10:00 UTC" in printed("show", out, "soon")
    due = json.loads(printed("cases", out, "--status", "due", "--format", "json"))
    assert [case["case_id"] for case in due] == ["soon", "later"]
    assert "broken '=two'" in printed("cases", out, "--rule", "=two")

    page = visit(out)
    expect(page.locator("table.rules tbody tr").first).to_contain_text("20 late, 1 missing")
    expect(page.locator("table.due tbody th")).to_have_text(["soon", "later"])
    expect(page.locator("table.accepted tbody tr")).to_have_text("+Unexpectedx11")
    page.get_by_role("link", name="office = slow").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Cases that break “{NAME}”")
    expect(page.get_by_role("status").filter(has_text="cases")).to_have_text("20 cases")
    page.get_by_role("link", name="slow1", exact=True).click()
    expect(page.locator("ol.rules")).to_contain_text("'b' came 15 min after")

    page.goto(f"{page.url.partition('#')[0]}#cases&order=id")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export cases as CSV").click()
    exported = download.value.path().read_text(encoding="utf-8-sig")
    listed = warm.alignstream("cases", out, "--format", "csv").stdout
    assert sorted(csv.reader(io.StringIO(exported))) == sorted(csv.reader(io.StringIO(listed)))


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_holds_the_table(format, tmp_path):
    model, rules, out = abc_model(tmp_path), write_rules(tmp_path), tmp_path / "out"
    log = write_rows(tmp_path / "log.csv", random_rows(1))
    assert run(model, log, "--rules", rules, "--out", out, "--format", format).returncode == 0
    found = load_results(out).violations
    pandas.testing.assert_frame_equal(found, align(model, log, rules=rules).violations)
    assert len(found) > 20


def test_a_run_without_rules_replaces_one_with_rules(tmp_path):
    model, log, *rules = inputs(tmp_path)
    assert run(model, log, *rules, "--out", tmp_path / "out").returncode == 0
    assert "Violat" not in run(model, log, "--out", tmp_path / "out", "--overwrite").stdout
    assert load_results(tmp_path / "out").violations.empty
    assert not list(tmp_path.glob("out/models/rules*"))


@pytest.mark.parametrize(("limit", "status"), [("50", 0), ("49.9%", 1)])
def test_a_batch_fails_above_a_share(limit, status, tmp_path):
    flags = "--out", tmp_path / "out", "--keep-open", "--quiet", "--fail-above", limit
    done = run(*inputs(tmp_path), *flags)
    assert done.returncode == status and ("22 of 44 cases" in done.stderr) == bool(status)
    assert len(load_results(tmp_path / "out").cases) == 44


def test_check_names_a_misspelt_activity(tmp_path, printed):  # noqa: F811
    rows = [{"case_id": 1, "activity": name} for name in ("a", "Change price", "Remind")]
    log = write_rows(tmp_path / "log.csv", rows)
    text = deadline("r", "Remind", "B", "2d") + '[[accept]]\nunexpected = "Chnage price"'
    said = printed("check", abc_model(tmp_path), log, "--rules", write_rules(tmp_path, text))
    assert "rule 'r': 'B' within 2d after 'Remind' (calendar days in UTC)" in said
    assert "names 'B', which neither the model nor the log has. Did you mean 'b'?" in said
    assert "Did you mean 'Change price'?" in said and "names 'Remind'" not in said


def test_an_appended_batch_withdraws_what_it_disproves(tmp_path):
    model, rules = abc_model(tmp_path), write_rules(tmp_path, deadline("r", "a", "b", "30m"))
    first = [("1", "a", 0), ("2", "a", 0), ("3", "c", 99)]
    flags = ["--rules", rules, "--out", tmp_path / "out", "--append"]
    for rows, left in (
        (first, ["1", "2"]),
        (first[:1], ["1", "2"]),
        ([first[0], ("1", "b", 9)], ["2"]),
        (first, ["1", "2"]),
        ([first[0], ("1", "b", 0)], ["2"]),
    ):
        assert run(model, write_log(tmp_path / "log.csv", rows), *flags).returncode == 0
        assert list(load_results(tmp_path / "out").violations.case_id) == left


def test_only_the_accepted_moves_that_a_case_needs_are_counted(tmp_path):
    inputs = ROOT / "examples/order.bpmn", ROOT / "examples/orders.csv"
    rules = write_rules(tmp_path, '[[accept]]\nunexpected = ["Send reminder", "Send invoice"]')
    listed = content(align(*inputs, rules=rules)._columns.as_results())["accepted"]
    assert {row["activity"]: row["cases"] for row in listed} == {
        "Send invoice": 3,
        "Send reminder": 0,
    }


def test_accepted_moves_that_can_replace_each_other_are_counted(tmp_path):
    rules = write_rules(tmp_path, '[[accept]]\nunexpected = ["a", "b"]\nskipped = ["a", "b"]')
    log = write_log(tmp_path / "log.csv", [("1", a, n) for n, a in enumerate("bac")])
    listed = content(align(abc_model(tmp_path), log, rules=rules)._columns.as_results())["accepted"]
    assert sum(row["times"] for row in listed) == 2


def test_an_appended_start_does_not_meet_its_own_deadline(tmp_path):
    model, rules = abc_model(tmp_path), write_rules(tmp_path, deadline("r", "a", "a", "30m"))
    flags = ["--rules", rules, "--out", tmp_path / "out", "--append"]
    for rows in ([("1", "a", 0), ("2", "c", 99)], [("1", "a", 0)]):
        assert run(model, write_log(tmp_path / "log.csv", rows), *flags).returncode == 0
    assert list(load_results(tmp_path / "out").violations.status) == ["missing"]

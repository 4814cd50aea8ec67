"""What users read about several processes, and about cancelled and migrated instances."""

import csv
import io
import json

import pandas as pd
import pytest
from playwright.sync_api import expect

from alignstream import InputError, to_pm4py
from tests.report.test_equal_times import printed  # noqa: F401
from tests.support import company, warm
from tests.support.histories import ENGINES, deviating, model_for, write_rows


def run(model, log, out):
    done = warm.alignstream("run", model, log, "--out", out)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def test_every_tool_tells_the_processes_apart(tmp_path, printed, visit):  # noqa: F811
    rows, out = company.events(), tmp_path / "out"
    model, log = (
        company.write_list(tmp_path, with_version_2=True),
        write_rows(tmp_path / "l.csv", rows),
    )
    wrong = {
        case
        for name, case in deviating(company.separate_batches(tmp_path, rows))
        if name == "claim"
    }
    assert f"Processes claim: 40 closed, {len(wrong)} deviating" in run(model, log, out)
    said = printed("check", model, log)
    assert "rows where 'kind' is 'order'; cases from 2014-05-01T16:40" in said
    assert "cases for model 3: 40" in said and "no entry among the models" in said

    listed = printed(
        "cases", out, "--process", "claim", "--status", "deviating", "--format", "json"
    )
    assert {(case["process"], case["case_id"]) for case in json.loads(listed)} == {
        ("claim", c) for c in wrong
    }
    assert printed("show", out, "c1").count("Case c1 of ") == 3
    assert printed("show", out, "c1", "--process", "return").startswith("Case c1 of return:")
    with pytest.raises(InputError, match="several processes have a case"):
        to_pm4py(out, ["c1"])

    page = visit(out)
    expect(page.locator("main .card h2").first).to_contain_text("Processes")
    page.get_by_role("link", name="claim", exact=True).click()
    expect(page.get_by_role("status")).to_have_text("40 cases")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export cases as CSV").click()
    exported = csv.DictReader(io.StringIO(download.value.path().read_text(encoding="utf-8-sig")))
    assert {row["process"] for row in exported} == {"claim"}
    page.locator("tbody a").first.click()
    expect(page.locator("h1")).to_contain_text(" of claim")


def test_a_cancelled_instance_is_named(tmp_path, printed, visit):  # noqa: F811
    folder, out = ENGINES / "camunda-cancelled", tmp_path / "out"
    said = run(folder / "model.bpmn", folder / "actinst.csv.gz", out)
    assert (
        "16 closed (4 cancelled), 0 still open Deviating cases 0" in said and "Rows read 97" in said
    )
    cases = json.loads(printed("cases", out, "--status", "cancelled", "--format", "json"))
    (empty, *_) = (case["case_id"] for case in cases if not case["events"])
    assert "0 events, cost 0, fitness 1.000, cancelled" in printed("show", out, empty)
    page = visit(out)
    page.get_by_role("link", name="4 cases were cancelled").click()
    page.get_by_role("link", name=empty).click()
    expect(page.locator("main .lead").first).to_contain_text("Cancelled")


def test_a_migrated_instance_is_named_and_not_blamed(tmp_path, printed, visit):  # noqa: F811
    folder, out = ENGINES / "camunda-migrated", tmp_path / "out"
    said = run(model_for(folder, tmp_path), folder / "actinst.csv.gz", out)
    versions = (
        pd.read_csv(folder / "actinst.csv.gz").groupby("PROC_INST_ID_").PROC_DEF_ID_.nunique()
    )
    ends = pd.read_csv(folder / "procinst.csv.gz", index_col="ID_").END_TIME_
    closed = ends[versions > 1].dropna()
    assert (
        "Deviating cases 0" in said
        and f"Migrated cases {len(closed)} " in said
        and "budget" not in said
    )
    case, *_ = json.loads(printed("cases", out, "--status", "migrated", "--format", "json"))
    shown = printed("show", out, case["case_id"])
    assert "Migrated:" in shown and "--max-states" not in shown
    page = visit(out)
    expect(page.locator("main")).to_contain_text("were migrated")
    expect(page.locator("main")).not_to_contain_text("budget")


@pytest.mark.parametrize(
    ("log", "rows"),
    [
        ("flowable-async-leave-retry/actinst.csv.gz", 156),
        ("flowable-rest-cancelled/rest.json.gz", 92),
    ],
)
def test_the_summary_accounts_for_each_row_once(log, rows, tmp_path):
    said = run((ENGINES / log).with_name("model.bpmn"), ENGINES / log, tmp_path / "out")
    assert f"Rows read {rows} " in said

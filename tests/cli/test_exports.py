"""Exports shaped like those of other systems. Each must give its costs, or say what to change."""

import json

import pytest

from alignstream import load_results
from alignstream.alignment import InputError
from alignstream.formats import read_model
from tests.formats.logs.reading import EXPORTS, as_job
from tests.support.cli import read_jsonl
from tests.support.inputs import costs_of
from tests.support.replay import check_prefixes, latest
from tests.support.warm import alignstream

RUNS = json.loads((EXPORTS / "logs.json").read_text(encoding="utf-8"))
# Nothing in these files settles the order or the cases. All the others must be read right.
UNSETTLED = {"dates-newest-first.csv", "clocks-go-back.csv", "rounded-ids.csv"}

each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: run["log"])


@each_run
def test_reading(run, monkeypatch):
    monkeypatch.chdir(EXPORTS)
    try:
        found = as_job(run["log"], *run["flags"])
        said = found.warnings
    except InputError as error:
        found, said = None, str(error)
    if run["log"] == "dates-newest-first.csv":
        assert said == "", "only its alignment shows that the order matters"
    elif run["log"] in UNSETTLED:
        assert all(words in said for words in run["or_says"])
    else:
        net = read_model(run["model"])
        costs = {case: costs_of(net, trace)[:-1] for case, trace in found.traces.items()}
        assert (costs, found.rejected, said) == (run["prefix_costs"], [], "")


@pytest.mark.slow
@each_run
def test_the_command(run, tmp_path):
    out = tmp_path / "out"
    result = alignstream("run", run["model"], run["log"], *run["flags"], "--out", out, cwd=EXPORTS)
    assert result.returncode == (0 if "prefix_costs" in run else 2), result.stderr
    if run["log"] not in UNSETTLED:
        net, cases = read_model(EXPORTS / run["model"]), latest(read_jsonl(out, "alignments"))
        costs = {case: check_prefixes(net, records) for case, records in cases.items()}
        if costs == run["prefix_costs"]:
            return
    assert all(words in result.stderr for words in run["or_says"])


@pytest.mark.slow
@pytest.mark.parametrize("log", ["camunda7.csv", "zeebe.jsonl"])
def test_an_engines_history_needs_no_flags(log, tmp_path):
    result = alignstream("run", "engine.bpmn", log, "--out", tmp_path / "out", cwd=EXPORTS)
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    costs = {case["case_id"]: case["cost"] for case in read_jsonl(tmp_path / "out", "cases")}
    assert costs == {"legal-1": 0, "illegal-1": 1}


READINGS = EXPORTS.parent / "readings"
# Nothing in these files says what their owner means. All the others must be read right.
ASKED_ABOUT = {"bare.csv", "ragged.csv", "starts-first.csv", "empty-trace.xes", "joined-twice.csv"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    json.loads((READINGS / "manifest.json").read_text(encoding="utf-8")),
    ids=lambda run: f"{run['model']}-{run['log']}",
)
def test_the_readings(run, tmp_path):
    out = tmp_path / "out"
    result = alignstream("run", run["model"], run["log"], *run["flags"], "--out", out, cwd=READINGS)
    if run["log"] in ASKED_ABOUT:
        assert all(words in result.stderr for words in run["or_says"])
        return
    assert result.returncode == 0, result.stderr
    found = load_results(out).alignments.groupby(["case_id", "opened_at"], dropna=False).cost
    costs = [(case, list(own)) for (case, _), own in found]
    assert costs == [*run["prefix_costs"].items()] * (2 if "--retention" in run["flags"] else 1)

"""BPMN models with logs whose cases are named for whether they fit."""

import json

import pytest

from alignstream.formats import read_model
from tests.formats.logs.reading import EXPORTS
from tests.formats.models.bpmn.drawing import document, process
from tests.support.cli import read_jsonl
from tests.support.inputs import costs_of, traces, write
from tests.support.warm import alignstream

RUNS = json.loads((EXPORTS / "models.json").read_text(encoding="utf-8"))


def assert_named_rightly(costs):
    assert {case.split("-")[0] for case in costs} == {"legal", "illegal"}
    assert {case for case in costs if not costs[case]} == {c for c in costs if c[0] == "l"}


@pytest.mark.parametrize(
    "run", [run for run in RUNS if run["model"] != "engine.bpmn"], ids=lambda run: run["log"]
)
def test_the_library(run):
    net = read_model(EXPORTS / run["model"], process=(run["flags"] or [None])[-1])
    cases = traces(EXPORTS / run["log"])
    assert_named_rightly({case: costs_of(net, trace)[-1] for case, trace in cases.items()})


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS, ids=lambda run: run["log"])
def test_the_command(run, tmp_path):
    out = tmp_path / "out"
    result = alignstream("run", run["model"], run["log"], *run["flags"], "--out", out, cwd=EXPORTS)
    assert result.returncode == 0, result.stderr
    assert_named_rightly({case["case_id"]: case["cost"] for case in read_jsonl(out, "cases")})


@pytest.mark.slow
def test_run_shows_the_models_warnings(tmp_path):
    model = write(tmp_path, document(process("s A e", "B e")), "model.bpmn")
    log = write(tmp_path, "case_id,activity\n1,A\n", "log.csv")
    result = alignstream("run", model, log, "--out", tmp_path / "out")
    assert result.returncode == 0
    assert result.stderr.count("no flow leads from the start to userTask 'B'") == 1

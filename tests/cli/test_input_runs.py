"""Awkward inputs, and every pairing of formats, through the job."""

import json
from functools import cache

import fastavro
import pandas as pd
import pm4py
import pytest

from alignstream.formats import read_model
from tests.support.cli import read_jsonl
from tests.support.inputs import INPUTS, costs_of, traces, write
from tests.support.needs import shared
from tests.support.replay import check_prefixes, latest
from tests.support.warm import alignstream

MANIFEST = json.loads((INPUTS / "manifest.json").read_text(encoding="utf-8"))


def run(model, log, out, *flags):
    """Each case's prefix costs, with every alignment replayed on the net."""
    result = alignstream("run", model, log, "--out", out, *flags)
    assert result.returncode == 0, result.stderr
    net, cases = read_model(model), latest(read_jsonl(out, "alignments"))
    return {case: check_prefixes(net, records) for case, records in cases.items()}


@pytest.mark.slow
@pytest.mark.parametrize("entry", MANIFEST, ids=lambda entry: f"{entry['model']}-{entry['log']}")
def test_manifest(tmp_path, entry):
    model, log, out = INPUTS / entry["model"], INPUTS / entry["log"], tmp_path / "out"
    if "error_names" in entry:
        result = alignstream("run", model, log, "--out", out, *entry["flags"])
        assert result.returncode == 2 and "Traceback" not in result.stderr
        assert all(name in result.stderr for name in entry["error_names"])
    else:
        assert run(model, log, out, *entry["flags"]) == entry["prefix_costs"]
        assert len(read_jsonl(out, "rejected")) == entry["rejected"]


def test_the_models_labels_settle_a_code_page(tmp_path):
    log = write(tmp_path, (INPUTS / "clean.csv").read_text(encoding="utf-8").encode("cp850"))
    assert run(INPUTS / "order.pnml", log, tmp_path / "out") == MANIFEST[0]["prefix_costs"]


def test_run_warns_of_a_model_that_is_not_the_logs(tmp_path):
    log = write(tmp_path, "case,activity\nA,REGISTER\nA,SHIP\n")
    result = alignstream("run", INPUTS / "order.pnml", log, "--out", tmp_path / "out")
    assert result.returncode == 0
    assert "share few labels" in result.stderr and "'SHIP' in the log, 'Ship'" in result.stderr


def example(suffix):
    return shared("formats", f"running-example.{suffix}")


@cache
def example_net(kind):
    return read_model(pm4py.read_pnml(str(example("pnml"))) if kind == "pm4py" else example(kind))


def example_log(kind, folder):
    if kind in ("csv", "xes", "parquet"):
        return example(kind)
    frame = pd.read_csv(example("csv"), index_col=0)
    path = folder / f"log.{kind}"
    if kind == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif kind == "xlsx":
        frame.to_excel(path)
    elif kind == "avro":
        names = {"case:concept:name": "case", "Activity": "activity", "time:timestamp": "time"}
        fields = [{"name": name, "type": ["long", "string"]} for name in names.values()]
        records = frame[list(names)].rename(columns=names).to_dict("records")
        with path.open("wb") as stream:
            fastavro.writer(stream, {"type": "record", "name": "E", "fields": fields}, records)
    return frame if kind == "DataFrame" else path


def example_costs(net, log):
    # The log fits its model, so its cases are also tried reversed and with gaps.
    return {
        case: [costs_of(net, variant) for variant in (trace, trace[::-1], trace[::2])]
        for case, trace in traces(log).items()
    }


@pytest.mark.parametrize("log", ["xes", "csv", "parquet", "jsonl", "xlsx", "avro", "DataFrame"])
@pytest.mark.parametrize("model", ["pnml", "bpmn", "ptml", "pm4py"])
def test_every_pairing_of_the_running_example_gives_the_same_costs(tmp_path, model, log):
    found = example_costs(example_net(model), example_log(log, tmp_path))
    assert found == example_costs(example_net("pnml"), example("xes"))
    assert sorted(found) == list("123456")
    assert all(not any(fit) and back[-1] and gaps[-1] for fit, back, gaps in found.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "log"), [("bpmn", "parquet"), ("ptml", "xlsx"), ("pnml", "avro")]
)
def test_the_job_reads_each_format(tmp_path, model, log):
    found = run(example(model), example_log(log, tmp_path), tmp_path / "out")
    assert found == {case: [0] * len(trace) for case, trace in traces(example("xes")).items()}
    records = read_jsonl(tmp_path / "out", "alignments")
    ids = {m["transition"] for r in records for m in r["moves"] if m["kind"] == "sync"}
    source = example(model).read_text(encoding="utf-8")
    assert len(ids) == 8 and all(f'id="{name}"' in source for name in ids)

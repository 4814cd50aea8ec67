"""load_results and to_pm4py, the latter against pm4py itself."""

import re
from datetime import UTC, datetime

import pandas as pd
import pm4py
import pytest
from pm4py.algo.conformance.alignments.petri_net import algorithm as pm4py_alignments
from pm4py.algo.evaluation.replay_fitness.variants import alignment_based
from pm4py.visualization.align_table import visualizer as table_visualiser
from pm4py.visualization.petri_net import visualizer as net_visualiser
from pm4py.visualization.petri_net.util.alignments_decoration import get_alignments_decoration

from alignstream.alignment import Costs, InputError
from alignstream.formats import read_model
from alignstream.formats.records.files import FORMATS
from alignstream.pipeline import load_results, to_pm4py
from alignstream.schemas import Event
from alignstream.schemas.event import reject
from alignstream.schemas.records import avro_schema
from tests.support.driver import Driver, event
from tests.support.needs import ROOT
from tests.support.outputs import ABC, chain, output_of, send, write_folder

TABLES = ("alignments", "cases", "moves", "rejected")


@pytest.mark.parametrize("format", FORMATS)
def test_frames_hold_each_event_and_each_case_once(tmp_path, format):
    driver = Driver(ABC, end_activities=["c"])
    for activity, second in ("x", 1), ("c", 2), ("a", 0):
        driver.send([event("007", activity, second)])
    send(driver, "NA", "a")
    driver.out["rejected"] = [reject("log", None, "", "empty")] * 2
    found = load_results(write_folder(tmp_path, driver.out, format=format))

    events = found.alignments[["case_id", "position", "activity"]].values.tolist()
    assert events == [["007", 1, "a"], ["007", 2, "x"], ["007", 3, "c"], ["NA", 1, "a"]]
    assert driver.out["alignments"][2].items() <= found.alignments.iloc[0].to_dict().items()
    assert driver.out["cases"][-1].items() <= found.cases.iloc[0].to_dict().items()
    still_open = found.cases.iloc[1]
    assert pd.isna(still_open.closed_by) and pd.isna(still_open.fitness)
    assert still_open.moves == [{"kind": "sync", "activity": "a", "transition": "t0"}]
    deviations = found.moves[found.moves.cost > 0].fillna({"position": 0})
    assert sorted(deviations[["kind", "activity", "position"]].values.tolist()) == [
        ["log", "x", 2],
        ["model", "b", 0],
    ]
    assert found.rejected.reason.tolist() == ["empty"]
    for table in ("alignments", "cases", "rejected"):
        assert list(getattr(found, table)) == [f["name"] for f in avro_schema(table)["fields"]]


def test_columns_keep_their_types_when_empty_or_without_times_or_far_in_the_future(tmp_path):
    far = datetime(9999, 1, 1, tzinfo=UTC)
    driver = Driver(ABC)
    driver.send([Event("1", "a"), Event("2", "a", far)])
    odd = load_results(write_folder(tmp_path / "odd", driver.out))
    assert odd.alignments.timestamp.dropna().tolist() == [far]
    empty = load_results(write_folder(tmp_path / "empty", {}))
    usual = load_results(output_of(tmp_path / "usual", {"1": "abc"}))
    for table in TABLES:
        assert getattr(empty, table).empty
        for other in (empty, odd):
            assert getattr(other, table).dtypes.equals(getattr(usual, table).dtypes)


@pytest.mark.parametrize("free_start", [False, True])
def test_the_costs_of_moves_add_up_to_their_cases(tmp_path, free_start):
    costs = Costs(log=3, silent=2, model_by_activity={"c": 5}, free_start=free_start)
    traces = {"1": "abc", "2": "bc", "3": "xb", "4": "c", "5": "x"}
    found = load_results(output_of(tmp_path, traces, chain("a", None, "b", None, "c"), costs))
    assert found.moves.groupby("case_id").cost.sum().tolist() == found.cases.cost.tolist()
    assert found.cases.cost.sum() > 0
    for aligned in to_pm4py(tmp_path):
        assert aligned["fitness"] == pytest.approx(1 - aligned["cost"] / aligned["bwc"])


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example as pm4py holds it, and our output for it."""
    net = pm4py.read_pnml(str(ROOT / "examples" / "order.pnml"))
    rows = pd.read_csv(ROOT / "examples" / "orders.csv", parse_dates=["timestamp"])
    log = pm4py.format_dataframe(rows, "case_id", "activity", "timestamp")
    log = log.sort_values("time:timestamp", kind="stable")
    traces = dict(list(log.groupby("case_id").activity))
    return net, log, output_of(tmp_path_factory.mktemp("out"), traces, read_model(net))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("named", [False, True])
def test_alignments_equal_pm4pys_where_only_one_is_optimal(tmp_path, named):
    tree = pm4py.parse_process_tree("->('a', X('b', tau), 'c', 'd')")
    model = str(tmp_path / "model.pnml")
    pm4py.write_pnml(*pm4py.convert_to_petri_net(tree), model)
    net = pm4py.read_pnml(model)
    log = pm4py.parse_event_log_string(["a,b,c,d", "a,b,x,c,d", "a,c,d", "a,b,d"])
    log = pm4py.convert_to_event_log(log)
    traces = {t.attributes["concept:name"]: [e["concept:name"] for e in t] for t in log}
    ours = to_pm4py(
        output_of(tmp_path, traces, read_model(model)), log, ret_tuple_as_trans_desc=named
    )
    theirs = pm4py_alignments.apply(log, *net, parameters={"ret_tuple_as_trans_desc": named})
    assert [a["alignment"] for a in ours] == [a["alignment"] for a in theirs]
    for key in ("cost", "bwc"):
        assert [a[key] for a in ours] == [a[key] // 10_000 for a in theirs]
    assert [a["fitness"] for a in ours] == pytest.approx([a["fitness"] for a in theirs])


@pytest.mark.parametrize("as_given", [lambda log: log, pm4py.convert_to_event_log])
def test_pm4pys_table_pairs_each_variant_with_its_alignment(example, as_given):
    _, frame, folder = example
    log = as_given(frame)
    source = table_visualiser.apply(log, to_pm4py(folder, log)).source
    drawn = {}
    for row in source.split("<tr><td><font point-size='9'>")[1:]:
        trace = re.findall(r'(?:lightgreen">|\(LM\)</b>)([^<]+)', row)
        drawn[tuple(trace)] = int(re.search(r"\((\d+) occurrences", row)[1])
    assert drawn == frame.groupby("case_id").activity.agg(tuple).value_counts().to_dict()


def test_pm4py_colours_the_net_and_evaluates_fitness(example):
    net, _, folder = example
    found = load_results(folder)
    skipped = len(found.moves.query("kind == 'model' and activity == 'Pack goods'"))
    aligned = to_pm4py(folder, ret_tuple_as_trans_desc=True)
    colours = get_alignments_decoration(*net, aligned_traces=aligned)
    drawing = net_visualiser.apply(
        *net, aggregated_statistics=colours, variant=net_visualiser.Variants.ALIGNMENTS
    )
    assert skipped and f"Pack goods ({skipped}," in drawing.source
    fitness = alignment_based.evaluate(aligned)
    assert fitness["average_trace_fitness"] == pytest.approx(found.cases.fitness.mean())


def test_an_open_case_and_a_log_that_is_not_the_runs(tmp_path):
    folder = output_of(tmp_path, {"1": "a", "2": "ax"}, close=False)
    (aligned,) = to_pm4py(folder, [2])
    assert (aligned["alignment"], aligned["closed"]) == ([("a", "a"), ("x", ">>")], False)
    for log, said in (["3"], "has a case '3'"), (pd.DataFrame(), "no column"), ("12", "EventLog"):
        with pytest.raises(InputError, match=said):
            to_pm4py(folder, log)


def test_the_examples_in_the_manual(example, tmp_path, monkeypatch, capsys):
    (tmp_path / "out").symlink_to(example[2])
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "report.md").read_text(encoding="utf-8")
    names = {}
    for program in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(program, names)
    assert "Pack goods" in capsys.readouterr().out and "Pack goods" in names["table"].source

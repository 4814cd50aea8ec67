"""align: the results of a run, without Beam and without a folder."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from alignstream import Costs, InputError, LogOptions, align, load_results
from tests.support import warm
from tests.support.live import abc_model
from tests.support.needs import ROOT
from tests.support.outputs import ABC, content_of

MODEL, LOG = ROOT / "examples" / "order.pnml", ROOT / "examples" / "orders.csv"
START = datetime(2026, 1, 1, tzinfo=UTC)


def frame_of(traces, **columns):
    rows = [
        (case, activity, START + timedelta(hours=n))
        for case, trace in traces.items()
        for n, activity in enumerate(trace)
    ]
    return pd.DataFrame(rows, columns=["case_id", "activity", "timestamp"]).assign(**columns)


@pytest.mark.slow
def test_it_equals_load_results_of_a_run(tmp_path):
    rows = pd.read_csv(LOG)
    rows = rows.assign(event_id=range(len(rows)), shift=rows.timestamp.str[11])
    reused = rows[:1].assign(activity="Other")
    log = tmp_path / "log.csv"
    pd.concat([rows, rows[:9], reused, rows[:1].assign(timestamp="soon")]).to_csv(log, index=False)
    flags = ["--end-activity=Archive order", "--event-id-column=event_id", "--log-cost=2"]
    run = warm.alignstream(
        "run", MODEL, log, "--out", tmp_path / "out", "--attributes=shift", *flags
    )
    assert run.returncode == 0, run.stderr
    ours = align(
        MODEL,
        log,
        attributes=["shift"],
        end_activities="Archive order",
        log_options=LogOptions(event_id_column="event_id"),
        costs=Costs(log=2),
    )
    theirs = load_results(tmp_path / "out")
    assert len(ours.rejected) == 2 and ours.cases.closed_by.nunique() == 2
    for table in ("alignments", "cases", "moves", "rejected"):
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))


def test_the_order_of_the_rows_does_not_matter():
    rows = pd.read_csv(LOG, parse_dates=["timestamp"])
    in_order = align(MODEL, rows).cases
    assert (in_order.cost > 0).sum() == 44
    for other in (rows[::-1], rows.sample(frac=1, random_state=1), [rows[500:], rows[:500]]):
        pd.testing.assert_frame_equal(align(MODEL, other).cases, in_order)


def test_attributes_become_columns_and_never_replace_one():
    frame = frame_of({"1": "abc", "2": "a"}, team=["x", "y", None, "z"], cost=[7, 8, 9, 10])
    found = align(ABC, frame, attributes=["team", "cost"], keep_open=True, end_activities=["c"])
    assert found.alignments.team.fillna("").tolist() == ["x", "y", "", "z"]
    assert found.cases[["team", "attribute:cost", "cost"]].values.tolist() == [
        ["y", "9", 0],
        ["z", "10", 0],
    ]
    assert found.cases.closed_by.fillna("open").tolist() == ["end_activity", "open"]
    assert "team" not in align(ABC, frame).cases


def test_the_result_shows_and_writes_its_report(tmp_path):
    found = align(ABC, frame_of({"1": "abc", '"><b>': "ab"}))
    report = found.report(tmp_path / "page.html")
    assert content_of(tmp_path / "page.html")["totals"]["stopsEarly"] == 1
    assert report._repr_html_().count("<") == 2 and len(repr(report)) < 200
    with pytest.raises(InputError, match=r"ends in \.html"):
        found.report(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("model", "log", "options", "said"),
    [
        (ABC, [], {}, "empty list"),
        (ABC, 5, {}, "DataFrame"),
        (5, LOG, {}, "the model is a int"),
        (ABC, LOG, {"attributes": ["nope"]}, "nope"),
        (ABC, LOG, {"costs": {"log": 1}}, "Costs"),
        (ABC, LOG, {"log_options": {}}, "LogOptions"),
    ],
)
def test_bad_arguments(model, log, options, said):
    with pytest.raises(InputError, match=said):
        align(model, log, **options)


@pytest.mark.slow
def test_pm4pys_objects():
    import pm4py

    tree = pm4py.parse_process_tree("->('a', X('b', tau), 'c')")
    log = pm4py.convert_to_event_log(pm4py.parse_event_log_string(["a,b,c", "a,c", "c", "a,x,c"]))
    for model in (tree, pm4py.convert_to_petri_net(tree), pm4py.convert_to_bpmn(tree)):
        assert align(model, log).cases.cost.tolist() == [0, 0, 1, 1]


@pytest.mark.slow
def test_it_needs_neither_beam_nor_pm4py():
    program = (
        f"import sys, alignstream; alignstream.align({str(MODEL)!r}, {str(LOG)!r}).report()\n"
        "assert not {'apache_beam', 'pm4py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_event_ids_that_start_again_in_each_frame_drop_no_event():
    frame = frame_of({"1": "abc"}, event_id=[1, 1, 2])
    assert align(ABC, [frame[:1], frame[1:]]).cases[["events", "cost"]].values.tolist() == [[3, 0]]


def test_files_whose_ids_start_again_are_all_read_by_the_last_plan(tmp_path):
    files = [["1,a,1,1", "2,a,1,2"], ["1,b,2,1", "2,b,2,2"], ["1,b,2,1", "1,c,3,1", "2,c,3,2"]]
    paths = [tmp_path / f"{n}.csv" for n in range(3)]
    for path, rows in zip(paths, files, strict=True):
        lines = ["{},{},2026-03-0{}T09:00:00Z,{}".format(*row.split(",")) for row in rows]
        path.write_text("\n".join(["case_id,activity,timestamp,event_id", *lines]))
    cases = align(abc_model(tmp_path), paths).cases
    assert cases[["events", "cost"]].values.tolist() == [[3, 0], [3, 0]]

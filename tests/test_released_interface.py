"""A user's program, written against commit cb02344: every public name, argument, field and flag.

The lists are that commit's; 0.2.0 is asked for its own. Later releases may add to the
interface, but not take from it.
"""

import inspect
import io
import json
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import import_module

import apache_beam as beam
import fastavro
import openpyxl
import pandas
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from alignstream.alignment import (
    Alignment,
    Costs,
    InputError,
    Monitor,
    Move,
    PetriNet,
    PrefixAlignment,
    Transition,
)
from alignstream.formats import LogOptions, read_log, read_model
from alignstream.pipeline import load_results, to_pm4py
from alignstream.schemas import AlignmentRecord, CaseRecord, Event, RejectedRecord
from alignstream.transforms import AlignCases
from tests.support.cli import COMMAND, alignstream, read_jsonl
from tests.support.collect import Collected
from tests.support.live import Broker, abc_model, at, write_log
from tests.support.needs import ROOT
from tests.support.released import released_python


def words(text):
    return text.split()


NAMES = {
    "alignment": "Monitor Costs PetriNet Transition Move PrefixAlignment Alignment InputError",
    "schemas": "Event AlignmentRecord CaseRecord RejectedRecord",
    "formats": "read_model read_log LogOptions",
    "transforms": "AlignCases",
    "pipeline": "load_results to_pm4py",
}

FIELDS = {
    "alignments": words(
        "case_id position revision activity timestamp cost deviates kept moves exact model "
        "opened_at"
    ),
    "cases": words(
        "case_id events prefix_cost cost moves fitness closed_by revision exact model opened_at "
        "timestamp"
    ),
    "rejected": words("source offset raw reason"),
}

MODEL_FLAGS = "--silent --log-cost --model-cost --silent-cost --costs --free-start"
LOG_FLAGS = """--case-column --activity-column --time-column --time-format --timezone
    --event-id-column --lifecycle --lifecycle-column --classifier --encoding --separator --sheet"""
FLAGS = {
    "": "--version",
    "run": f"""--runner --out --format --moves --overwrite --append --roll-every --kafka-out
        --bigquery --bigquery-endpoint --quiet --follow --kafka-topic --kafka-servers
        --kafka-config --avro-schema --stop-when-idle --end-activity --timeout --retention --wait
        --heuristic --refresh --max-states {MODEL_FLAGS} {LOG_FLAGS}""",
    "check": f"{MODEL_FLAGS} {LOG_FLAGS}",
    "discover": f"--out --overwrite --noise {LOG_FLAGS}",
    "show": "--at",
    "report": "--out",
    "cluster start": "--port --slots",
    "cluster stop": "",
    "cluster workers": "--port",
}

STEPS = [Transition(x, x, {f"p{n}": 1}, {f"p{n + 1}": 1}) for n, x in enumerate("abc")]
NET = PetriNet(["p0", "p1", "p2", "p3"], STEPS, {"p0": 1}, [{"p3": 1}])


def holds(value, **attributes):
    assert {name: getattr(value, name) for name in attributes} == attributes


# Python


@pytest.mark.parametrize("package", NAMES)
def test_names(package):
    module = import_module(f"alignstream.{package}")
    for name in words(NAMES[package]):
        assert name in module.__all__ and callable(getattr(module, name))


@pytest.mark.parametrize(
    ("function", "positional", "defaults"),
    [
        (Monitor, "net costs", {"costs": None, "heuristic": None, "refresh": "lazy"}),
        (read_model, "source", {"silent": (), "opener": None}),
        (read_log, "source options", {"options": None, "opener": None, "rank": 0}),
        (to_pm4py, "folder log", {"log": None, "ret_tuple_as_trans_desc": False}),
        (
            AlignCases,
            "net costs",
            {
                "costs": None,
                "moves": "changed",
                "end_activities": (),
                "timeout": None,
                "retention": timedelta(days=30),
                "wait": timedelta(0),
                "heuristic": None,
                "refresh": "lazy",
            },
        ),
    ],
)
def test_defaults(function, positional, defaults):
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(words(positional))] == words(positional)
    assert {name: parameters[name].default for name in defaults} == defaults


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (Move, "kind activity transition"),
        (PrefixAlignment, "cost kept moves exact"),
        (Alignment, "cost moves fitness exact"),
        (Event, "case_id activity timestamp event_id source offset rank"),
    ],
)
def test_named_tuples_keep_their_length_and_order(kind, fields):
    values = {name: f"the {name}" for name in words(fields)}
    assert kind(*values.values()) == kind(**values) == tuple(values.values())
    assert kind(**values)._asdict() == values
    holds(kind(**values), **values)


def test_an_event_needs_only_a_case_and_an_activity():
    assert Event("1", "a") == ("1", "a", None, None, "", None, 0)


def test_record_types():
    for table, kind in zip(FIELDS, (AlignmentRecord, CaseRecord, RejectedRecord), strict=True):
        assert set(FIELDS[table]) <= kind.__required_keys__


def test_nets():
    step = {"id": "a", "label": "a", "consumes": {"p0": 1}, "produces": {"p1": 1}}
    assert Transition(**step) == STEPS[0]
    holds(STEPS[0], **step)
    parts = {
        "places": ("p0", "p1", "p2", "p3"),
        "transitions": tuple(STEPS),
        "initial": {"p0": 1},
        "finals": ({"p3": 1},),
    }
    assert PetriNet(**parts) == NET
    holds(NET, **parts, labels={"a", "b", "c"})


def test_costs():
    plain = {"log_by_activity": {}, "model_by_activity": {}, "free_start": False}
    holds(Costs(), log=1, model=1, silent=0, **plain)
    given = {"log_by_activity": {"a": 5}, "model_by_activity": {"a": 6}, "free_start": True}
    costs = Costs(log=2, model=3, silent=4, **given)
    holds(costs, log=2, model=3, silent=4, **given)
    assert (costs.of_log_move("b"), costs.of_log_move(activity="a")) == (2, 5)
    assert (costs.of_model_move("b"), costs.of_model_move(label="a")) == (3, 6)
    assert costs.of_model_move(None) == 4


@pytest.mark.parametrize(
    ("heuristic", "refresh"), [(None, "lazy"), ("lp", "eager"), ("ilp", "lazy")]
)
def test_monitor(heuristic, refresh):
    costs, search = Costs(log=2), {"heuristic": heuristic, "refresh": refresh, "max_states": 1000}
    a, x = Move("sync", "a", "a"), Move("log", "x", None)
    for monitor in (Monitor(NET, costs, **search), Monitor(net=NET, costs=costs, **search)):
        holds(monitor.observe("1", "a"), cost=0, kept=0, moves=(a,), exact=True)
        assert monitor.observe(case_id="1", activity="x") == PrefixAlignment(2, 1, (x,), True)
        whole = monitor.close("1")
        assert isinstance(whole, Alignment)
        holds(whole, cost=4, fitness=pytest.approx(3 / 7), exact=True)
        assert set(whole.moves) == {a, x, Move("model", "b", "b"), Move("model", "c", "c")}
        with pytest.raises(InputError):
            monitor.close(case_id="1")
    assert issubclass(InputError, ValueError)


def test_a_monitors_budget():
    monitor = Monitor(NET, max_states=1)
    assert not all(monitor.observe("1", activity).exact for activity in "cbacba")


def test_read_model(tmp_path):
    path = abc_model(tmp_path)
    assert read_model(path) == read_model(str(path)) == NET
    files = {"elsewhere.pnml": path.read_bytes()}
    net = read_model(source="elsewhere.pnml", silent=["b"], opener=lambda n: io.BytesIO(files[n]))
    assert net.labels == {"a", "c"}


# No column can be detected, nor the day, the zone or the encoding. Only "a" and "ř" count.
ODD_LOG = """\
k!v!w!n!s
1!ř!02.01.2020 11h!e2!done
1!a!02.01.2020 10h!e1!done
1!a!02.01.2020 10h!e1!done
1!c!02.01.2020 12h!e3!begun
""".encode("cp1250")
ODD_OPTIONS = {
    "case_column": "k",
    "activity_column": "v",
    "time_column": "w",
    "event_id_column": "n",
    "lifecycle_column": "s",
    "lifecycle": ("done",),
    "time_format": "%d.%m.%Y %Hh",
    "timezone": "Europe/Prague",
    "encoding": "cp1250",
    "separator": "!",
}
ODD_FLAGS = [
    *("--case-column", "k", "--activity-column", "v", "--time-column", "w"),
    *("--event-id-column", "n", "--lifecycle-column", "s", "--lifecycle", "done"),
    *("--time-format", "%d.%m.%Y %Hh", "--timezone", "Europe/Prague"),
    *("--encoding", "cp1250", "--separator", "!"),
]


@pytest.fixture
def typed_logs(tmp_path):
    """Logs whose activities are "a" and "b" only with the classifier and the sheet "Second"."""
    xes, workbook = tmp_path / "log.xes", tmp_path / "log.xlsx"
    xes.write_text(
        '<log><classifier name="Second" keys="other"/><trace><string key="concept:name" value="1"/>'
        '<event><string key="concept:name" value="x"/><string key="other" value="a"/></event>'
        "</trace></log>"
    )
    book = openpyxl.Workbook()
    for sheet, activity in ((book.active, "x"), (book.create_sheet("Second"), "b")):
        sheet.append(["case_id", "activity"])
        sheet.append(["2", activity])
    book.save(workbook)
    return xes, workbook


def test_log_options():
    given = {**ODD_OPTIONS, "sheet": "Second", "activities": ("ř",)}
    holds(LogOptions(**given), **given, classifier=None)
    holds(LogOptions(classifier="Second"), classifier="Second")
    holds(LogOptions(), **dict.fromkeys(given) | {"lifecycle": (), "activities": ()})


def test_read_log(typed_logs):
    options = LogOptions(**ODD_OPTIONS)
    events = list(read_log(source="x.csv", options=options, opener=odd_log, rank=3))
    assert [event.activity for event in events] == ["ř", "a", "a"]
    assert events[0] == Event("1", "ř", datetime(2020, 1, 2, 10, tzinfo=UTC), "e2", "x.csv", 2, 3)

    xes, workbook = typed_logs
    assert [e.activity for e in read_log(xes, LogOptions(classifier="Second"))] == ["a"]
    assert [e.activity for e in read_log(str(workbook), LogOptions(sheet="Second"))] == ["b"]
    event, rejected = read_log(pandas.DataFrame({"case_id": ["1", ""], "activity": ["a", "b"]}))
    assert event[:2] == ("1", "a") and set(FIELDS["rejected"]) <= set(rejected)


def odd_log(_):
    return io.BytesIO(ODD_LOG)


def test_align_cases():
    events = [Event("1", "c", at(1)), [Event("1", "a", at(0)), Event("2", "x", at(2))]]
    by_keyword = AlignCases(
        net=NET,
        costs=Costs(log=3),
        moves="full",
        end_activities=["c"],
        timeout=timedelta(days=1),
        retention=timedelta(days=2),
        wait=timedelta(seconds=1),
        heuristic="lp",
        refresh="eager",
        max_states=1000,
    )
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        source = pipeline | beam.Create(events)
        aligned = source | "By keyword" >> by_keyword
        assert tuple(aligned) == (aligned.alignments, aligned.cases, aligned.rejected)
        tables = [Collected(table, name) for name, table in zip(FIELDS, aligned, strict=True)]
        _, other, _ = source | "By position" >> AlignCases(NET, Costs(log=5))
        other = Collected(other, "other")
    alignments, cases, rejected = (table.take() for table in tables)
    assert rejected == []
    assert {r["case_id"]: r["cost"] for r in other.take()} == {"1": 1, "2": 8}
    assert {r["case_id"]: r["cost"] for r in cases} == {"1": 1, "2": 6}

    [last] = [record for record in alignments if record["position"] == 2]
    [case] = [record for record in cases if record["case_id"] == "1"]
    moves = [
        {"kind": kind, "activity": x, "transition": x}
        for kind, x in (("sync", "a"), ("model", "b"), ("sync", "c"))
    ]
    both = {"case_id": "1", "revision": 0, "cost": 1, "moves": moves, "exact": True}
    both |= {"model": case["model"], "opened_at": at(0), "timestamp": at(1)}
    assert {name: last[name] for name in FIELDS["alignments"]} == both | {
        "position": 2,
        "activity": "c",
        "deviates": True,
        "kept": 0,
    }
    assert {name: case[name] for name in FIELDS["cases"]} == both | {
        "events": 2,
        "prefix_cost": 1,
        "fitness": pytest.approx(8 / 9),
        "closed_by": "end_activity",
    }


# The command


def succeeds(*arguments, **options):
    done = alignstream(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refused(*arguments, **options):
    done = alignstream(*arguments, **options)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def costs_in(out):
    cases = load_results(out).cases
    return dict(zip(cases.case_id, cases.cost, strict=True))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    log = write_log(folder / "log.csv", [("1", "a", 0), ("1", "c", 1), ("2", "a", 2), ("", "a", 3)])
    assert succeeds("run", abc_model(folder), log, "--out", folder / "out")
    return folder / "out"


def test_the_fields_in_files(out):
    for table, fields in FIELDS.items():
        assert set(fields) <= set(read_jsonl(out, table)[0])


def test_load_results(out):
    columns = FIELDS | {"moves": words("case_id opened_at position kind activity transition cost")}
    for found in (load_results(out), load_results(folder=str(out))):
        for table, length in {"alignments": 3, "cases": 2, "moves": 6, "rejected": 1}.items():
            assert len(getattr(found, table)[columns[table]]) == length


def test_to_pm4py(out):
    wanted = {
        "alignment": [("a", "a"), (">>", "b"), ("c", "c")],
        "cost": 1,
        "fitness": pytest.approx(0.8),
        "bwc": 5,
        "case_id": "1",
        "closed": True,
    }
    assert {name: to_pm4py(out)[0][name] for name in wanted} == wanted
    assert [case["case_id"] for case in to_pm4py(out, ["2", "1"])] == ["2", "1"]
    [named] = to_pm4py(folder=out, log=["1"], ret_tuple_as_trans_desc=True)
    assert named["alignment"][0] == (("t_a_0", "a"), ("a", "a"))


@pytest.mark.slow
def test_the_help_names_every_flag():
    for command, flags in FLAGS.items():
        named = re.findall(r"--[\w-]+", succeeds(*words(command), "--help"))
        assert set(words(flags)) <= set(named), command
    assert re.search(r"\d+\.\d+", succeeds("--version"))


@pytest.mark.slow
def test_show_and_report(out, tmp_path):
    assert "cost 1" in succeeds("show", out, "1")
    assert "cost 0" in succeeds("show", "--at", 1, out, "--", "1")
    for flags, page in (([], out / "report.html"), (["--out", "a.html"], tmp_path / "a.html")):
        printed = succeeds("report", out, *flags, cwd=tmp_path)
        assert tmp_path / printed.strip() == page and "<html" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_batch_flags(typed_logs, tmp_path):
    model, out, log, costs = abc_model(tmp_path), *(tmp_path / n for n in ("out", "l.csv", "c.csv"))
    log.write_bytes(ODD_LOG)
    costs.write_text("activity,log_cost,model_cost\nc,,1000\n")
    flags = ["--silent", "b", "--silent-cost", 1, "--log-cost", 10, "--costs", costs]
    flags += ["--format", "csv", "--moves", "full", "--heuristic", "lp", "--refresh", "eager"]
    flags += ["--runner", "direct", "--job_name", "odd", "--quiet"]
    assert succeeds("run", model, log, "--out", out, *flags, *ODD_FLAGS) == ""
    assert costs_in(out) == {"1": 1011} and list(out.glob("cases/*.csv"))
    alignments = load_results(out).alignments
    assert (list(alignments.activity), list(alignments.kept)) == (["a", "ř"], [0, 0])
    assert alignments.timestamp[0] == datetime(2020, 1, 2, 9, tzinfo=UTC)

    flags = ["--classifier", "Second", "--model-cost", 7, "--heuristic", "ilp", "--refresh", "lazy"]
    flags += ["--format", "parquet", "--moves", "changed", "--runner", "FnApiRunner"]
    succeeds("run", model, typed_logs[0], "--out", out, "--overwrite", *flags)
    assert costs_in(out) == {"1": 14} and list(out.glob("cases/*.parquet"))
    assert not list(out.glob("*/*.csv"))

    flags = ["--sheet", "Second", "--free-start", "--format", "avro"]
    succeeds("run", model, typed_logs[1], "--out", out, "--append", *flags)
    assert costs_in(out) == {"1": 14, "2": 1} and list(out.glob("cases/*.avro"))


@pytest.mark.slow
def test_stream_flags(tmp_path):
    out, inbox = tmp_path / "out", tmp_path / "inbox"
    history = write_log(tmp_path / "history.csv", [("1", "a", 0)])
    erratic = [("3", activity, 4 + n) for n, activity in enumerate("cbacba")]
    write_log(inbox / "1.csv", [("1", "b", 1), ("1", "c", 2), ("2", "b", 3), *erratic])
    flags = ["--follow", inbox, "--stop-when-idle", "500ms", "--roll-every", "1h30m"]
    flags += ["--end-activity", "c", "--end-activity", "b", "--timeout", "2h", "--wait", "90s"]
    flags += ["--retention", "30d", "--max-states", 1, "--format", "jsonl"]
    succeeds("run", abc_model(tmp_path), history, "--out", out, *flags)
    cases = load_results(out).cases.set_index("case_id")
    assert dict(cases.events) == {"1": 3, "2": 1, "3": 6}
    assert dict(cases.closed_by) == {"1": "end_activity", "2": "end_activity", "3": "timeout"}
    assert not cases.exact["3"]


@pytest.mark.slow
def test_kafka_flags(tmp_path):
    fields = [{"name": name, "type": "string"} for name in ("case_id", "activity")]
    schema = {"type": "record", "name": "Event", "fields": fields}
    (tmp_path / "event.avsc").write_text(json.dumps(schema))
    (tmp_path / "client.properties").write_text("client.id=released\n")
    with closing(Broker()) as broker:
        broker.create("records")
        for topic, activity in (("one", "a"), ("two", "x")):
            value = io.BytesIO()
            fastavro.schemaless_writer(value, schema, {"case_id": topic, "activity": activity})
            broker.send(topic, [value.getvalue()])
        flags = ["--kafka-topic", "one", "--kafka-topic", "two", "--kafka-out", "records"]
        flags += ["--kafka-servers", broker.servers, "--kafka-config", "client.properties"]
        flags += ["--avro-schema", "event.avsc", "--stop-when-idle", "1s"]
        succeeds("run", abc_model(tmp_path), *flags, cwd=tmp_path)
        sent = [m for m in broker.read("records") if dict(m.headers())["table"] == b"cases"]
    assert {m.key(): json.loads(m.value())["cost"] for m in sent} == {b"one": 2, b"two": 4}


@pytest.mark.slow
def test_check(typed_logs, tmp_path):
    model, log, costs = abc_model(tmp_path), tmp_path / "l.csv", tmp_path / "c.csv"
    log.write_bytes(ODD_LOG)
    costs.write_text("activity,log_cost,model_cost\nc,,987\n")
    flags = ["--silent", "b", "--costs", costs, "--free-start"]
    flags += ["--log-cost", 2, "--model-cost", 3, "--silent-cost", 1]
    said = succeeds("check", model, log, *flags, *ODD_FLAGS)
    for text in ("sound", "activities: 2", "'ř'", "2020-01-02T09:00:00", "987"):
        assert text in said
    assert "'x'" not in succeeds("check", model, typed_logs[0], "--classifier", "Second")
    assert "'x'" not in succeeds("check", model, typed_logs[1], "--sheet", "Second")


@pytest.mark.slow
def test_discover(typed_logs, tmp_path):
    log, model = tmp_path / "l.csv", tmp_path / "found.pnml"
    log.write_bytes(ODD_LOG)
    model.write_text(succeeds("discover", log, "--noise", 0, *ODD_FLAGS), encoding="utf-8")
    assert read_model(model).labels == {"a", "ř"}
    for typed, flag, label in zip(typed_logs, ("--classifier", "--sheet"), "ab", strict=True):
        succeeds("discover", typed, flag, "Second", "--out", model, "--overwrite")
        assert read_model(model).labels == {label}


@pytest.fixture
def closed_port():
    """Bound, so that nothing else takes it, but not listening."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.mark.slow
def test_flink_flags_are_accepted(closed_port, tmp_path):
    master, inbox = f"127.0.0.1:{closed_port}", tmp_path / "inbox"
    inbox.mkdir()
    flags = ["--runner", "flink", "--flink_master", master, "--parallelism", 2]
    flags += ["--savepoint_path", tmp_path, "--checkpointing_interval", 1000]
    flags += ["--follow", inbox, "--out", tmp_path / "out"]
    said = refused("run", abc_model(tmp_path), *flags, env={"XDG_STATE_HOME": str(tmp_path)})
    assert f"http://{master}" in said


@pytest.mark.slow
def test_bigquery_flags_are_accepted(tmp_path):
    """A server without datasets, since the client would keep trying a closed port."""
    asked = []

    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    log = write_log(tmp_path / "log.csv", [("1", "a", 0)])
    with HTTPServer(("127.0.0.1", 0), Empty) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{server.server_port}"
        flags = ["--bigquery", "my-project:absent", "--bigquery-endpoint", endpoint]
        try:
            said = refused("run", abc_model(tmp_path), log, *flags)
        finally:
            server.shutdown()
    assert "my-project:absent" in said and "/projects/my-project/datasets/absent" in asked[0]


@pytest.mark.slow
def test_cluster(tmp_path):
    env = {"XDG_STATE_HOME": str(tmp_path), "JAVA_HOME": str(tmp_path)}
    assert "JAVA_HOME" in refused("cluster", "start", "--port", 0, "--slots", 3, env=env)
    assert "No cluster" in succeeds("cluster", "stop", env=env)
    command = [COMMAND, "cluster", "workers", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | env) as pool:
        try:
            port = int(re.search(r":(\d+)", pool.stdout.readline())[1])
            assert port != 50000
            socket.create_connection(("127.0.0.1", port), 10).close()
        finally:
            pool.kill()


def test_the_released_copy_is_not_shadowed(tmp_path):
    """Otherwise the tests of old savepoints would compare this version with itself."""
    (tmp_path / "alignstream").mkdir()
    (tmp_path / "alignstream" / "__init__.py").write_text("raise ImportError")
    code = "import sys, alignstream.alignment as a; assert a.__file__.startswith(sys.prefix)"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([released_python(), "-c", code], cwd=tmp_path, env=env, check=True)


@pytest.mark.slow
def test_every_name_argument_default_and_flag_of_the_second_release_stands():
    def interface(python):
        command = [python, "-P", ROOT / "tests" / "support" / "interface.py"]
        return set(subprocess.check_output(command, text=True).splitlines())

    old, new = interface(released_python("0.2.0")), interface(sys.executable)
    assert {"run takes --shards", "Monitor has save", "JobSettings takes shards"} <= old
    assert {line for line in old - new if " needs " not in line} == set()
    had = {line.partition(" ")[0] for line in old}
    assert not [line for line in new - old if " needs " in line and line.partition(" ")[0] in had]

"""Folders, pipes, compression, wrapped JSON and object-centric logs."""

import io
import json
import sys

import lz4.frame
import pandas as pd
import pm4py
import pytest
import zstandard
from pm4py.objects.ocel.importer.jsonocel.variants import ocel20_standard

from alignstream.alignment import InputError
from tests.formats.logs.reading import EXPORTS, as_job, as_messages
from tests.formats.logs.test_time_columns import as_csv, as_lines, millis
from tests.support.inputs import INPUTS, contents, read, traces, write

CLEAN = (INPUTS / "clean.csv").read_bytes()
EXPECTED = contents(INPUTS / "clean.csv")
TRACES = traces(INPUTS / "clean.csv")
ROWS = [{"case": c, "activity": a, "time": t.isoformat()} for c, a, t in EXPECTED]


@pytest.mark.parametrize("compress", [zstandard.compress, lz4.frame.compress])
def test_zstd_and_lz4(tmp_path, compress):
    assert contents(write(tmp_path, compress(CLEAN[:99]) + compress(CLEAN[99:]))) == EXPECTED
    parquet = pd.DataFrame(ROWS).to_parquet()
    assert contents(write(tmp_path, compress(parquet))) == EXPECTED
    with pytest.raises(InputError, match="cut short"):
        read(write(tmp_path, compress(CLEAN)[:-6]))


def test_a_partitioned_folder(tmp_path):
    frame = pd.DataFrame(ROWS).assign(region=lambda f: f.case.map({"A1": "EU/West"}))
    frame.to_parquet(tmp_path / "log", partition_cols=["region", "activity"])
    for name in ("_SUCCESS", ".part-0.crc"):
        write(tmp_path / "log", b"\0" * 9, name)
    assert as_job(tmp_path / "log").traces == TRACES
    found = as_job(tmp_path / "log", "--where", "region=EU/West")
    assert (found.traces, found.filtered) == ({"A1": TRACES["A1"]}, {"--where": 7})
    with pytest.raises(InputError, match="every row is left out"):
        as_job(tmp_path / "log", "--where", "region=Mars")


def test_the_date_of_a_partition_does_not_hide_the_time(tmp_path):
    for number, row in enumerate(ROWS):
        folder = tmp_path / f"date={row['time'][:10]}"
        folder.mkdir(exist_ok=True)
        renamed = {"case": row["case"], "activity": row["activity"], "created": row["time"]}
        write(folder, as_csv([renamed]), f"{number}.csv")
    assert sorted(event[:3] for event in as_job(tmp_path).events) == sorted(EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(zstandard.compress(CLEAN))))
    found = as_job("-")
    assert (found.traces, found.events[0].source) == (TRACES, "standard input")


def each(change):
    return [change(row, time) for row, (_, _, time) in zip(ROWS, EXPECTED, strict=True)]


REPLIES = {
    "OData": json.dumps({"d": {"__count": "11", "results": ROWS}}, indent=1),
    "other arrays": json.dumps({"links": [{"rel": "self"}], "tags": ["a"], "value": ROWS}),
    "pages": as_lines([{"result": ROWS[:5]}, {"result": []}, {"result": ROWS[5:]}]),
    "an array of pages": json.dumps([{"items": ROWS[:5]}, {"items": ROWS[5:]}]),
    "search hits": json.dumps({"took": 3, "hits": {"hits": [{"_source": r} for r in ROWS]}}),
    "over the limit on a line": json.dumps({"data": [{**r, "x": "x" * 800_000} for r in ROWS]}),
    "JSON in a CSV cell": as_csv([{"offset": 1, "value": json.dumps(row)} for row in ROWS]),
}
OBJECTS = {
    "JSON in a string": each(lambda row, _: {"topic": "t", "event": json.dumps(row)}),
    "encoded twice": each(lambda row, _: json.dumps(row)),
    "MongoDB": each(lambda r, _: {**r, "case": {"$oid": r["case"]}, "time": {"$date": r["time"]}}),
    "MongoDB, canonical": each(
        lambda row, time: {**row, "time": {"$date": {"$numberLong": str(millis(time))}}}
    ),
    "protobuf": each(lambda r, t: {**r, "time": {"seconds": millis(t) // 1000, "nanos": 0}}),
    "Avro's unions": each(lambda row, _: {key: {"string": v} for key, v in row.items()}),
    "ServiceNow": each(
        lambda row, _: {
            "case": {"link": "x", "value": row["case"]},
            "activity": {"display_value": row["activity"], "value": "2"},
            "time": {"display_value": "01/02/2026", "value": row["time"]},
        }
    ),
    "a list beside the event": each(lambda row, _: {**row, "items": [{"case": 1, "task": "x"}]}),
}


@pytest.mark.parametrize("form", REPLIES)
def test_rows_inside_something_else(tmp_path, form):
    assert contents(write(tmp_path, REPLIES[form])) == EXPECTED


@pytest.mark.parametrize("form", OBJECTS)
def test_values_inside_something_else(tmp_path, form):
    assert contents(write(tmp_path, as_lines(OBJECTS[form]))) == EXPECTED
    assert [event[:3] for event in as_messages(OBJECTS[form]).events] == EXPECTED


def test_a_parquet_struct(tmp_path):
    assert contents(write(tmp_path, pd.DataFrame({"data": ROWS}).to_parquet())) == EXPECTED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps({"data": ROWS})[:-1], "cut short"),
        ('{"total": 0, "data": []}', "no events"),
        ('{"data": [{"ticket": 1, "step": "a"}]}', "The columns are 'ticket', 'step'"),
    ],
)
def test_a_faulty_reply(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path, text))


def test_change_records_that_are_no_step(tmp_path):
    def change(op, before, after, second):
        rows = [status and {"id": 1, "status": status} for status in (before, after)]
        source = {"ts_ms": 1773393300000 + 1000 * second}
        late = 1773393399000 - second
        return {"before": rows[0], "after": rows[1], "op": op, "source": source, "ts_ms": late}

    rows = [
        change("d", "Ship", None, 3),
        change("u", "Register", "Ship", 2),
        change("u", "Register", "Register", 1),
        change("c", None, "Register", 0),
    ]
    flags = "--case-column", "id", "--activity-column", "after.status"
    for found in (as_job(write(tmp_path, as_lines(rows)), *flags), as_messages(rows[1:], *flags)):
        assert found.traces == {"1": ["Register", "Ship"]}
        assert found.filtered["changes to other fields"] == 1


@pytest.mark.parametrize("note", ["Отправка".encode("cp1251"), b"\xff\xfe\x81", b"caf\xe9" * 30])
@pytest.mark.parametrize("form", ["csv", "jsonl", "xes"])
def test_undecodable_bytes_in_a_column_that_is_not_used(tmp_path, form, note):
    text = {
        "csv": "case,activity,note\nA,Prüfe,NOTE\n",
        "jsonl": '{"case": "A", "activity": "Prüfe", "note": "NOTE"}',
        "xes": '<log><event><string key="case" value="A"/><string key="note" value="NOTE"/>'
        '<string key="concept:name" value="Prüfe"/></event></log>',
    }[form]
    assert traces(write(tmp_path, text.encode().replace(b"NOTE", note))) == {"A": ["Prüfe"]}


OCEL_WRITERS = {
    "log.jsonocel": pm4py.write_ocel2_json,
    "log.xmlocel": pm4py.write_ocel2_xml,
    "log.sqlite": pm4py.write_ocel2_sqlite,
    "log.csv": pm4py.write_ocel_csv,
    "log.ocel.csv": pm4py.write_ocel2_csv,
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", OCEL_WRITERS)
def test_ocel_as_pm4py_writes_it(tmp_path, name):
    ocel, path = ocel20_standard.apply(str(EXPORTS / "ocel2.json")), tmp_path / name
    ocel.events["clerk"] = "Kim"
    ocel.objects["size"] = "a/b"
    OCEL_WRITERS[name](ocel, str(path), *([str(tmp_path / "objects")] if name == "log.csv" else []))
    found = as_job(path, "--object-type", "order", "--attributes", "clerk")
    assert found.traces == {"A1": ["Register", "Check stock", "Ship"], "A2": ["Register", "Ship"]}
    assert found.events[0].attributes == {"clerk": "Kim"}
    parcels = as_job(path, "--object-type", "Parcel")
    assert parcels.traces == {"parcel-1": ["Ship"]} and parcels.filtered["--object-type"] >= 3
    with pytest.raises(InputError, match=r"--object-type, one of \['order', 'parcel'\]"):
        as_job(path)


@pytest.mark.parametrize("pattern", ["", "/*", "/orders*"])
def test_a_copy_that_is_not_finished_is_not_read(tmp_path, caplog, pattern):
    write(tmp_path, CLEAN, "orders.csv")
    write(tmp_path, CLEAN[:99], "orders.csv.part")
    assert as_job(f"{tmp_path}{pattern}").traces == TRACES
    assert "orders.csv.part is not read" in caplog.text

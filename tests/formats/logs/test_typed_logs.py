"""JSON, Parquet, Avro, workbooks and DataFrames."""

import json
import zipfile
from datetime import UTC, datetime, time

import fastavro
import openpyxl
import pandas as pd
import pytest

from alignstream.alignment import InputError
from tests.support.inputs import INPUTS, contents, read, traces, write
from tests.support.needs import shared

EXPECTED = contents(INPUTS / "clean.csv")
OBJECTS = [{"Case": c, "Activity": a, "Time": t.isoformat()} for c, a, t in EXPECTED]
LINES = "".join(json.dumps(entry, ensure_ascii=False) + "\n" for entry in OBJECTS)
JSON_FORMS = {
    "lines": LINES,
    "Windows": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "mark": LINES.encode("utf-8-sig"),
    "NaN in another field": LINES.replace("{", '{"cost": NaN, '),
    "array": json.dumps(OBJECTS),
    "indented array": json.dumps(OBJECTS, indent=2),
    "indented objects": "\n".join(json.dumps(entry, indent=2) for entry in OBJECTS),
    "array over many chunks": json.dumps([{**o, "note": "x" * 100_000} for o in OBJECTS]),
    "epoch": "\n".join(
        json.dumps({"case": c, "activity": a, "ts": t.timestamp() * 1000}) for c, a, t in EXPECTED
    ),
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json(tmp_path, form):
    assert contents(write(tmp_path, JSON_FORMS[form])) == EXPECTED


def test_json_numbers_as_ids_keep_their_digits(tmp_path):
    ids = ["7", "7.0", "1.1", "1.10", str(10**30), str(10**30 + 1)]
    path = write(tmp_path, "".join(f'{{"case": {i}, "activity": "a"}}\n' for i in ids))
    assert [case for case, _, _ in contents(path)] == ["7", "7", *ids[2:]]


def test_a_json_time_may_have_an_exponent(tmp_path):
    path = write(tmp_path, '{"case": "A1", "activity": "Register", "time": 1.7732196E9}')
    assert contents(path) == EXPECTED[:1]


def test_times_that_begin_late_are_not_dropped(tmp_path):
    path = write(tmp_path, '{"Case": "A", "Activity": "a"}\n' * 1200 + LINES)
    with pytest.raises(InputError, match="line 1201: 'Time' appears here"):
        read(path)


def test_nested_json_fields(tmp_path):
    path = write(tmp_path, '{"type": "Ship", "data": {"order": {"id": 7}}}\n')
    assert traces(path, case_column="data.order.id", activity_column="type") == {"7": ["Ship"]}


@pytest.mark.parametrize(
    "line",
    ['{"Case": "A', "[1]", "[" * 5000, '{"Case": [], "Activity": "a"}', '{"Case": "\\ud800"}'],
    ids=lambda line: line[:12],
)
def test_a_bad_json_line_is_rejected_alone(tmp_path, line):
    events, (rejected,) = read(write(tmp_path, f"{LINES}{line}\n{LINES}"))
    assert (len(events), rejected["offset"], rejected["raw"]) == (22, 12, line)


@pytest.mark.parametrize("cut", [1, 9])
def test_a_json_array_cut_short_is_an_error(tmp_path, cut):
    with pytest.raises(InputError, match=r"line 1: .*(cut short|not valid JSON)"):
        read(write(tmp_path, json.dumps(OBJECTS)[:-cut]))


def frame():
    return pd.DataFrame(EXPECTED, columns=["case:concept:name", "concept:name", "time:timestamp"])


FRAMES = {
    "plain": lambda f: f,
    "categories": lambda f: f.astype({"concept:name": "category"}),
    "nanoseconds": lambda f: f.astype({"time:timestamp": "datetime64[ns, Asia/Tokyo]"}),
    "no zone": lambda f: f.assign(**{"time:timestamp": f["time:timestamp"].dt.tz_localize(None)}),
    "times as text": lambda f: f.astype({"time:timestamp": str}),
    "case in the index": lambda f: f.set_index("case:concept:name"),
}


@pytest.mark.parametrize("form", FRAMES)
def test_dataframes_and_parquet(tmp_path, form):
    data = FRAMES[form](frame())
    data.to_parquet(tmp_path / "log", row_group_size=4)
    for source in (data, tmp_path / "log"):
        found = contents(source)
        assert found == EXPECTED and type(found[0][2]) is datetime


def test_nulls_and_floats_in_typed_columns(tmp_path):
    times = pd.to_datetime(["2026-03-11", "2026-03-11", None, "2026-03-11"])
    data = pd.DataFrame({"case": [7, None, 8, 2.0**60], "activity": "a", "time": times})
    data.to_parquet(tmp_path / "log")
    for source in (data, tmp_path / "log"):
        events, rejected = read(source, timezone="+01:00")
        assert [e[:3] for e in events] == [("7", "a", datetime(2026, 3, 10, 23, tzinfo=UTC))]
        assert [row["offset"] for row in rejected] == [2, 3, 4]
        assert "lost digits" in rejected[2]["reason"]


def test_an_unnamed_time_column_is_not_passed_over(tmp_path):
    data = frame().rename(columns={"time:timestamp": "booked"})
    data.to_parquet(tmp_path / "log")
    for source in (data, tmp_path / "log"):
        assert contents(source) == EXPECTED


def test_the_public_parquet_log_has_the_traces_of_its_xes():
    assert traces(shared("formats", "receipt.parquet")) == traces(shared("receipt", "log.xes.gz"))


def test_avro(tmp_path):
    stamp = {"type": "long", "logicalType": "timestamp-micros"}
    types = {"case": "string", "activity": ["null", "string"], "time": stamp}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    with (tmp_path / "log").open("wb") as stream:
        records = [dict(zip(types, event, strict=True)) for event in EXPECTED]
        fastavro.writer(
            stream, {"type": "record", "name": "E", "fields": fields}, records, "deflate"
        )
    assert contents(tmp_path / "log") == EXPECTED


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def test_workbooks(tmp_path):
    rows = [["Orders"], [], ["Case ID", "Activity", "Timestamp"]]
    rows += [[case, activity, when.replace(tzinfo=None)] for case, activity, when in EXPECTED]
    assert contents(workbook(tmp_path, Notes=[["read", "me"]], March=rows)) == EXPECTED
    path = workbook(tmp_path, March=rows, April=rows[:5])
    assert contents(path, sheet="April") == EXPECTED[:2]
    with pytest.raises(InputError, match="--sheet"):
        read(path)


def test_cells_are_read_as_they_are_shown(tmp_path):
    day, header = datetime(2026, 3, 11), ["Case", "Activity", "Date", "Time"]
    path = workbook(tmp_path, Log=[header, *([case, "a", day, time(9)] for case in (7, 7, "#N/A"))])
    book = openpyxl.load_workbook(path)
    book["Log"]["A3"].number_format = "000"
    book.save(path)
    events, (rejected,) = read(path)
    when = datetime(2026, 3, 11, 9, tzinfo=UTC)
    assert [event[:3] for event in events] == [("7", "a", when), ("007", "a", when)]
    assert rejected["offset"] == 4


def test_entities_in_a_workbook_are_refused(tmp_path):
    original = zipfile.ZipFile(workbook(tmp_path, Log=[["case", "activity"], ["A", "Ship"]]))
    with zipfile.ZipFile(tmp_path / "edited.xlsx", "w") as edited:
        for name in original.namelist():
            part = original.read(name)
            if b"Ship" in part:
                part = b'<!DOCTYPE x [<!ENTITY e "Ship">]>' + part.replace(b"Ship", b"&e;")
            edited.writestr(name, part)
    with pytest.raises(InputError, match="entities are never expanded"):
        read(tmp_path / "edited.xlsx")

"""What particular systems write. Rows are newest first, so file order gives a wrong trace."""

import json
from datetime import UTC, date, datetime
from zlib import crc32

import pytest

from alignstream.alignment import InputError
from alignstream.cases.trace import Trace
from alignstream.formats import LogOptions
from alignstream.formats.logs.log import CaseSample
from alignstream.formats.logs.log_set import SURVEYED, FollowedLogs, Source
from alignstream.schemas.event import Event
from alignstream.schemas.trace import StoredEvent
from tests.formats.logs.reading import as_job, as_messages
from tests.formats.logs.test_time_columns import (
    SENT,
    START,
    STEPS,
    as_csv,
    as_lines,
    backwards,
    constant,
    iso,
    millis,
    rows_with,
    spelled,
)
from tests.support.inputs import write


def units(*names, prefix=""):
    return {prefix + name: lambda time, name=name: getattr(time, name) for name in names}


def days_since(year, month, day):
    return lambda time: (time.date() - date(year, month, day)).days


DAY, CLOCK = spelled("%Y-%m-%d"), spelled("%H:%M:%S")
TIMES = {
    "clock on Unix's first day": {
        "UDATE": spelled("%Y-%m-%d 00:00:00"),
        "UTIME": spelled("1970-01-01 %H:%M:%S"),
    },
    "clock on Excel's first day": {"Date": DAY, "Time": spelled("1899-12-30T%H:%M:%S.000Z")},
    "Excel's day number": {"Date": days_since(1899, 12, 30), "Time": CLOCK},
    "Debezium's day number": {"event_date": days_since(1970, 1, 1), "event_time": CLOCK},
    "epoch at midnight": {"date": lambda t: millis(t.replace(hour=0, minute=0)), "uhr": CLOCK},
    "SAP's grouped digits": {"TS": lambda t: f"{int(f'{t:%Y%m%d%H%M%S}'):,}".replace(",", ".")},
    "MongoDB's shell": {"at": lambda t: f'ISODate("{iso(t)}")'},
    "clock before date": {"logged_at": spelled("%H:%M %d.%m.%Y")},
    "German words": {"created": spelled("%d.%m.%Y um %H:%M Uhr")},
    "six columns": units("year", "month", "day", "hour", "minute", "second"),
    "five with a prefix": units("year", "month", "day", "hour", "minute", prefix="event_"),
    "three and a clock": {**units("year", "month", "day"), "time": CLOCK},
    "date, hour and minute": {"date": DAY, **units("hour", "minute")},
    "Gson": {
        **units("year", "month", "day", prefix="created.date."),
        **units("hour", "minute", prefix="created.time."),
    },
    "partitions beside a time": {**units("year", "month", "day"), "changed": iso},
    "a value with a unit": {"created.value": millis, "created.unit": lambda _: "ms"},
    "Dataverse": {"modifiedon": iso, "versionnumber": lambda t: 1_700_000_000 - t.hour},
    "load time": {"changed_on": iso, "load_timestamp": backwards},
    "a count of minutes is no day": {
        "updated_date": spelled("%Y%m%d"),
        "updated_time": lambda t: int(t.strftime("%H%M%S")),
    },
    "text under a counter's name": {"time": iso, "Sorting": lambda _: "manual"},
}


@pytest.mark.parametrize("name", TIMES)
def test_the_time_is_read_without_a_warning(tmp_path, caplog, name):
    rows = rows_with(**TIMES[name])
    files = [as_job(write(tmp_path, text)) for text in (as_csv(rows), as_lines(rows))]
    for found in (*files, as_messages(rows, sent_at=SENT)):
        assert (found.traces, found.warnings) == ({"A": STEPS}, "")
        assert found.events[-1].timestamp == START
    assert not caplog.messages


def test_separate_columns_can_be_named(tmp_path):
    rows = rows_with(y=spelled("%Y"), m=spelled("%m"), d=spelled("%d"), t=CLOCK)
    rows.append({**rows[0], "m": ""})
    flags = "--time-column", "y+m+d+t"
    for found in (as_job(write(tmp_path, as_csv(rows)), *flags), as_messages(rows, *flags)):
        assert (found.events[-1].timestamp, len(found.rejected)) == (START, 1)


def test_a_date_of_birth_in_three_columns_is_no_time(tmp_path):
    rows = rows_with(**units("year", "month", "day", prefix="birth_"))
    assert as_job(write(tmp_path, as_csv(rows))).events[0].timestamp is None


def test_sparks_partitions_give_the_day_and_its_empty_parts_are_ordinary(tmp_path):
    for month, activity in ((9, "Register"), (10, "Ship")):
        folder = tmp_path / f"year=2026/month={month}/day=1"
        folder.mkdir(parents=True)
        write(folder, f"case,activity,time\nA,{activity},09:00:00\n", "part-00000.csv")
        write(folder, "", "part-00001.csv")
    found = as_job(tmp_path)
    assert (found.traces, found.warnings) == ({"A": ["Register", "Ship"]}, "")
    assert found.events[0].timestamp == datetime(2026, 10, 1, 9, tzinfo=UTC)


@pytest.mark.parametrize("value", [spelled("KW %V %Y, %H:%M"), lambda t: [{"when": iso(t)}]])
def test_a_time_that_cannot_be_read_is_pointed_out(tmp_path, caplog, value):
    rows = rows_with(x=value)
    assert "--time-column 'x'" in as_job(write(tmp_path, as_lines(rows))).warnings
    as_messages(rows, sent_at=SENT)
    assert "--time-column 'x'" in caplog.text


def test_a_count_from_midnight_is_not_taken_for_the_whole_time(tmp_path):
    text = (
        "case,activity,event_date,event_time\n"
        "A,Ship,2026-03-14,25000000000\nA,Register,2026-03-13,50000000000\n"
    )
    with pytest.raises(InputError, match="--time-column 'event_date' --order-column 'event_time'"):
        as_job(path := write(tmp_path, text))
    found = as_job(path, "--time-column", "event_date", "--order-column", "event_time")
    assert found.traces == {"A": ["Register", "Ship"]}


def test_a_term_of_the_case_is_not_advised_first(tmp_path):
    rows = rows_with(EndDate=lambda t: f"2026-04-{30 - t.hour}", CreatedDate=iso)
    with pytest.raises(InputError, match="best first: --time-column 'CreatedDate'"):
        as_job(write(tmp_path, as_csv(rows)))


@pytest.mark.parametrize(
    "columns",
    [
        {"Event_end": constant, "Activity_order": lambda t: t.hour},
        {"EVENTTIME": constant, "_SORTING": lambda t: t.hour, "_CHANGE_DATE": backwards},
        {"logged": iso},
        {"timestamp": iso, "source.ts_ms": millis},
    ],
)
def test_a_settled_order_needs_no_warning(tmp_path, columns):
    found = as_job(write(tmp_path, as_csv(rows_with(**columns))))
    assert (found.traces, found.warnings) == ({"A": STEPS}, "")


def debezium(row, operation):
    image = {"case": row["case"], "activity": row["activity"]}
    before, after = (image, None) if operation == "d" else (None, image)
    times = {"source": {"ts_ms": row["ms"]}, "ts_ms": 3_600_000_000_000 - row["ms"]}
    return {"before": before, "after": after, "op": operation, **times}


def marked(name, words):
    return lambda row, operation: {
        "case": row["case"],
        "activity": row["activity"],
        "ts": row["ms"],
        name: words[operation == "d"],
    }


@pytest.mark.parametrize(
    "record",
    [
        debezium,
        marked("__op", "ud"),
        marked("__deleted", ("false", "true")),
        marked("_change_type", ("insert", "delete")),
        marked("_change_type", ("update_postimage", "update_preimage")),
    ],
)
def test_a_row_that_is_gone_is_no_event(tmp_path, caplog, record):
    rows = rows_with(ms=millis)
    records = [*(record(row, "u") for row in rows), record(rows[0], "d")]
    for found in (as_job(write(tmp_path, as_lines(records))), as_messages(records)):
        assert (found.traces, found.filtered.total(), found.warnings) == ({"A": STEPS}, 1, "")
    assert not caplog.messages


def test_a_field_inside_a_wrapper_or_an_array_can_be_named(tmp_path):
    rows = [
        {
            "id": {"value": "A", "display_value": "Order A"},
            "items": [{"toString": row["activity"]}],
            "w": {"$date": row["time"]},
        }
        for row in rows_with(time=iso)
    ]
    flags = "--case-column", "id.value", "--activity-column", "items.0.toString"
    flags += "--time-column", "w.$date"
    for text in (as_lines(rows), json.dumps({"values": rows})):
        assert as_job(write(tmp_path, text), *flags).traces == {"A": STEPS}
    assert as_messages(rows, *flags).traces == {"A": STEPS}


@pytest.mark.parametrize("column", [str, lambda name: {"name": name, "type": "varchar"}])
def test_a_reply_that_lists_its_columns_once(tmp_path, column):
    rows = rows_with(time=iso)
    data = [*(list(row.values()) for row in rows), ["A"]]
    found = as_job(write(tmp_path, json.dumps({"columns": [*map(column, rows[0])], "data": data})))
    assert (found.traces, len(found.rejected)) == ({"A": STEPS}, 1)


def test_the_rules_of_a_list_are_no_rows(tmp_path):
    lines = [f"|{line.replace(',', '|')}|" for line in as_csv(rows_with(time=iso)).splitlines()]
    text = "\n".join(["-" * 30, lines[0], "|---|---|---|", *lines[1:], "-" * 30])
    found = as_job(write(tmp_path, text))
    assert (found.traces, found.rejected) == ({"A": STEPS}, [])


@pytest.mark.parametrize("cases", [1, 500])
def test_the_sample_of_cases_stays_small(cases):
    sample = CaseSample(100)
    for number in range(2000):
        sample.add(crc32(b"%d" % (number % cases)), Event(str(number % cases), "Ship"))
    assert len(sample.events) <= 100
    if cases > 1:
        assert len(sample.events) == 4 * len({event.case_id for event in sample.events}) > 0


def test_ids_that_start_again_in_a_late_file_lose_no_event(tmp_path):
    for number in range(SURVEYED):
        row = {"case": number, "activity": "Register", "time": iso(START), "event_id": number + 9}
        write(tmp_path, as_csv([row]), f"a{number}.csv")
    rows = rows_with(time=iso, event_id=lambda _: 7)
    paths = [str(write(tmp_path, as_csv([r]), f"b{n}.csv")) for n, r in enumerate([*rows, rows[1]])]
    assert as_job(tmp_path).traces["A"] == STEPS
    followed, logs = Trace(), FollowedLogs("in", LogOptions(), None)
    for path in paths:
        followed.take([StoredEvent.of(e) for e in logs.rows(Source(path))])
    assert [event.activity for event in followed.events] == STEPS


def test_flowables_starts_break_ties_in_a_local_date_format(tmp_path):
    text = "PROC_INST_ID_,ACT_ID_,ACT_TYPE_,START_TIME_,END_TIME_,TRANSACTION_ORDER_\n" + "".join(
        f"A,{STEPS[n]},userTask,03/13/2026 09:0{n},03/13/2026 10:00,{5 - n}\n" for n in (2, 1, 0)
    )
    assert as_job(write(tmp_path, text)).traces == {"A": STEPS}


@pytest.mark.parametrize("words", ["ActivityTask{}", "com.acme.task.{}"])
def test_a_stage_at_the_end_of_a_long_name(tmp_path, words):
    stages = [words.format(stage) for stage in ("Completed", "Started")]
    rows = [{**row, "type": stage} for row in rows_with(time=iso) for stage in stages]
    flags = "--lifecycle", "complete"
    for found in (as_job(write(tmp_path, as_csv(rows)), *flags), as_messages(rows, *flags)):
        assert found.traces == {"A": STEPS}


def test_a_deletion_is_not_rejected_for_lacking_the_named_fields():
    deletion = debezium(rows_with(ms=millis)[0], "d")
    found = as_messages([deletion], "--case-column", "after.case")
    assert (found.filtered, found.rejected) == ({"deletions": 1}, [])


def test_updates_that_may_be_of_other_fields_are_pointed_out(tmp_path):
    records = [debezium(row, "u") for row in rows_with(ms=millis)]
    assert "REPLICA IDENTITY" in as_job(write(tmp_path, as_lines(records * 2))).warnings


def test_zones_in_a_column_of_their_own_are_pointed_out(tmp_path):
    rows = rows_with(time=spelled("%Y-%m-%d %H:%M"), timezone=lambda _: "CET")
    assert as_job(write(tmp_path, as_csv(rows))).warnings == ""
    rows[0]["timezone"] = "JST"
    assert "'timezone' differs" in as_job(write(tmp_path, as_csv(rows))).warnings


def test_rounded_case_ids_that_pandas_has_written_are_pointed_out(tmp_path):
    assert "rounded" in as_job(write(tmp_path, "case,activity\n2251800000000000.0,Ship\n")).warnings


@pytest.mark.parametrize("decoy", ["updated_at", "end_time"])
def test_parts_with_one_event_of_each_case_are_compared(tmp_path, decoy):
    for number, row in enumerate(rows_with(**{decoy: constant}, logged_at=iso)):
        write(tmp_path, as_csv([row]), f"part-{number}.csv")
    found = as_job(tmp_path)
    if decoy == "end_time":
        assert "best first: --time-column 'logged_at'" in found.warnings
    else:
        assert (found.traces, found.warnings) == ({"A": STEPS}, "")


def test_a_late_file_that_fills_a_column_is_read_by_it(tmp_path):
    row = {"activity": "Ship", "time": iso(START), "status": ""}
    for number in range(SURVEYED):
        write(tmp_path, as_csv([row | {"case": number}]), f"a{number}.csv")
    late = [row | {"case": "A", "status": stage} for stage in ("start", "complete")]
    write(tmp_path, as_csv(late), "b.csv")
    assert as_job(tmp_path, "--lifecycle", "complete").traces["A"] == ["Ship"]


def test_files_may_name_their_stages_differently(tmp_path):
    for name in ("action", "schritt"):
        rows = [{"case": name, "activity": "Ship", name: s} for s in ("start", "complete")]
        write(tmp_path, as_csv(rows), f"{name}.csv")
    found = as_job(tmp_path, "--lifecycle", "complete")
    assert found.traces == {"action": ["Ship"], "schritt": ["Ship"]}


@pytest.mark.parametrize(("clock", "read"), [("0930", "09:30:00"), ("1530", "00:15:30")])
def test_a_file_without_seconds_beside_one_with_them(tmp_path, clock, read):
    for name, time in (("a", clock), ("b", "113000")):
        row = {"case": name, "activity": "Ship", "date": "20260313", "time": time}
        write(tmp_path, as_csv([row]), f"{name}.csv")
    found = as_job(tmp_path)
    assert [f"{event.timestamp:%X}" for event in found.events] == [read, "11:30:00"]
    assert ("has seconds in other files" in found.warnings) == (clock == "1530")

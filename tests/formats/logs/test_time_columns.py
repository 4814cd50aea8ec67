"""Finding the time among other columns, and saying where the order is a guess."""

import csv
import io
import json
import random
from datetime import UTC, datetime, timedelta

import pytest

from alignstream.alignment import InputError
from tests.formats.logs.reading import as_job, as_messages
from tests.support.inputs import contents, write

STEPS = ["Register", "Check stock", "Ship"]
START = datetime(2026, 3, 13, 8, 50, tzinfo=UTC)
SENT = datetime(2026, 6, 1, tzinfo=UTC)


def iso(moment):
    return moment.isoformat()


def millis(moment):
    return int(moment.timestamp() * 1000)


def rows_with(**columns):
    """One case, newest first. Each column is a function of the event's true time."""
    times = [START + timedelta(minutes=40 * step) for step in range(3)]
    return [
        {"case": "A", "activity": activity, **{name: of(time) for name, of in columns.items()}}
        for activity, time in reversed(list(zip(STEPS, times, strict=True)))
    ]


def as_csv(rows):
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def as_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def backwards(moment):
    return iso(START + timedelta(days=2) - (moment - START))


def constant(_):
    return iso(START)


def spelled(pattern):
    return lambda moment: moment.strftime(pattern)


SETTLED = {
    "epoch seconds": ({"logged_on": lambda t: int(t.timestamp())}, "logged_on"),
    "lost zero": (
        {"UDATE": spelled("%Y%m%d"), "UTIME": lambda t: int(t.strftime("%H%M%S"))},
        "UDATE+UTIME",
    ),
    "no seconds": ({"day": spelled("%Y-%m-%d"), "time": spelled("%H%M")}, "day+time"),
    "clock first": (
        {"Uhrzeit": spelled("%H:%M"), "Buchungsdatum": spelled("%d.%m.%Y")},
        "datum+Uhr",
    ),
    "two dates, one clock": (
        {"BUDAT": lambda _: "20260301", "CPUDT": spelled("%Y%m%d"), "CPUTM": spelled("%H%M%S")},
        "CPUDT+CPUTM",
    ),
    "OData": (
        {"Date": lambda _: "/Date(1773360000000)/", "Time": spelled("PT%HH%MM%SS")},
        "Date+Time",
    ),
    "Microsoft's JSON": ({"CreationTime": lambda t: f"/Date({millis(t)}+0100)/"}, "CreationTime"),
    "fraction of a day": (
        {"Date": spelled("%Y-%m-%d"), "Time": lambda t: (t.hour * 60 + t.minute) / 1440 + 1e-9},
        "Date+Time",
    ),
    ".NET ticks": ({"Created": lambda t: millis(t) * 10**4 + 621355968 * 10**9}, "Created"),
    "end": ({"task_start": backwards, "task_end": iso}, "task_end"),
    "null end": ({"begin": iso, "end_time": lambda _: "NULL"}, "begin"),
    "placeholder end": ({"began_at": iso, "EndTime": lambda _: "0001-01-01T00:00:00"}, "began_at"),
    "due date": ({"due_date": backwards, "changed_at": iso}, "changed_at"),
    "load time": ({"_etl_loaded_at": backwards, "ts": iso}, "ts"),
    "ticket": ({"created_at": constant, "updated_at": iso}, "updated_at"),
    "date and timestamp": ({"date": spelled("%Y-%m-%d"), "logged_at": iso}, "logged_at"),
    "duration": ({"time": lambda t: 99 - t.hour, "created": iso}, "created"),
    "long id": ({"order_id": lambda t: 1_800_000_000 - t.hour, "created": millis}, "created"),
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_time_is_found(tmp_path, name):
    columns, used = SETTLED[name]
    rows = rows_with(**columns)
    files = [as_job(write(tmp_path, text)) for text in (as_csv(rows), as_lines(rows))]
    for found in (*files, as_messages(rows, sent_at=SENT)):
        assert found.traces == {"A": STEPS} and used in found.columns[0]
        assert found.events[-1].timestamp == START


def test_a_time_as_jackson_lists_it(tmp_path):
    rows = rows_with(createdAt=lambda time: list(time.timetuple()[:5]))
    for found in (as_job(write(tmp_path, as_lines(rows))), as_messages(rows)):
        assert found.events[-1].timestamp == START


def test_a_date_in_the_payload_does_not_beat_the_envelopes_time(tmp_path):
    rows = rows_with(time=iso, delivery=lambda t: f"2026-04-{30 - t.hour}")
    rows = [{"time": row.pop("time"), "data": row} for row in rows]
    for found in (as_job(write(tmp_path, as_lines(rows))), as_messages(rows)):
        assert found.traces == {"A": STEPS}


def test_equal_times_are_expected_beside_an_order_column(tmp_path):
    rows = rows_with(EVENTTIME=constant, _SORTING=millis, _CHANGE_DATE=backwards)
    assert as_job(write(tmp_path, as_csv(rows))).traces == {"A": STEPS}


def test_equal_rivals_are_all_listed_best_first(tmp_path, caplog):
    rows = rows_with(deadline=iso, reviewed=backwards, created_at=iso)
    with pytest.raises(InputError, match=r"'created_at', .*'reviewed', .*'deadline', or .* none"):
        as_job(write(tmp_path, as_csv(rows)))
    assert as_messages(rows).traces == {"A": STEPS}
    (warning,) = caplog.messages
    assert "'created_at', --time-column 'reviewed', --time-column 'deadline'" in warning


def test_a_usual_name_that_is_passed_over_is_mentioned(tmp_path):
    found = as_job(write(tmp_path, as_csv(rows_with(timestamp=constant, changed=iso))))
    assert found.traces == {"A": STEPS} and "--time-column 'timestamp'" in found.warnings


def test_the_brokers_time_does_not_stand_in_unannounced(caplog):
    rows = rows_with(when=millis, x=millis)
    assert as_messages(rows, sent_at=SENT).traces == {"A": STEPS} and not caplog.messages
    found = as_messages(rows_with(x=millis), sent_at=SENT)
    assert found.events[0].timestamp == SENT and "from the broker" in found.columns[0]
    assert "--time-column 'x'" in caplog.text


def test_an_event_at_midnight_is_read_like_the_others():
    found = as_messages([{"case": 1, "activity": "Ship", "created": "2026-03-13T00:00:00Z"}])
    assert found.events[0].timestamp == datetime(2026, 3, 13, tzinfo=UTC)


def test_small_numbers_beside_a_date(tmp_path):
    midnight = {"case": 1, "activity": "Ship", "ERDAT": 20260313, "ERZET": 0}
    assert as_messages([midnight]).events[0].timestamp == datetime(2026, 3, 13, tzinfo=UTC)
    text = "case,activity,date,time\nA,Register,2026-03-13,45\nA,Ship,2026-03-13,5\n"
    assert as_job(write(tmp_path, text)).traces == {"A": ["Register", "Ship"]}


def test_the_start_stands_in_for_a_missing_end(tmp_path):
    rows = rows_with(start_time=iso, end_time=iso)
    rows[1]["end_time"] = None
    found = as_job(write(tmp_path, as_csv(rows)))
    assert found.traces == as_messages(rows).traces == {"A": STEPS}
    assert "--time-column 'start_time'" in found.warnings


def test_a_file_that_is_grouped_by_activity_is_searched_for_whole_cases(tmp_path):
    rows = rows_with(created_at=iso, updated_at=constant)
    many = [{**row, "case": case} for row in rows for case in range(1100)]
    assert as_job(write(tmp_path, as_csv(many))).traces["7"] == STEPS


def test_parts_too_small_to_tell_follow_the_others(tmp_path):
    rows = rows_with(created_at=iso, updated_at=lambda _: iso(START - timedelta(days=9)))
    write(tmp_path, as_csv(rows[:1]), "a.csv")
    write(tmp_path, as_csv(rows[1:]), "b.csv")
    assert as_job(tmp_path).traces == {"A": STEPS}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["Register,2026-03-13 09:00,", "Ship,2026-03-13,"], "only a date"),
        (["Register,2026-03-13 09:00,", *["Ship,2026-03-13 00:00,"] * 2], "only a date"),
        (["Register,2026-10-25 02:50,", "Ship,2026-10-25 02:10,"], "occurs twice"),
        (["Register,2026-03-13 09:00,", "Ship,1900-01-01 00:00,"], "placeholder"),
        (["Register,2026-03-13,", "Check stock,2026-03-13,", "Ship,2026-03-14,"], ""),
    ],
)
def test_a_guess_about_the_order_is_pointed_out(tmp_path, rows, words):
    text = "case,activity,time,n\n" + "".join(f"A,{row}\n" for row in rows)
    warnings = as_job(write(tmp_path, text)).warnings
    assert words in warnings and bool(words) == bool(warnings)


def test_a_doubt_deep_in_a_file_is_logged_once(tmp_path, caplog):
    times = ["2026-03-13 09:00"] * 5100 + ["9999-12-31 23:59"] * 2
    text = "case,activity,time\n" + "".join(f"{n},Ship,{time}\n" for n, time in enumerate(times))
    assert as_job(write(tmp_path, text)).warnings == ""
    (warning,) = caplog.messages
    assert "9999-12-31 23:59 looks like a placeholder" in warning


@pytest.mark.parametrize(
    "values", [("10", "9", ""), ("2,5", "2,25", "-1"), (2**62 + 2, 2**62 + 1, 2**62)]
)
def test_an_order_column_breaks_ties_as_a_number(tmp_path, values):
    rows = [{**row, "n": n} for row, n in zip(rows_with(time=constant), values, strict=True)]
    flags = "--order-column", "n"
    assert as_job(write(tmp_path, as_csv(rows)), *flags).traces == {"A": STEPS}
    assert as_messages(rows, *flags).traces == {"A": STEPS}


def test_an_order_that_is_no_number_rejects_its_row():
    rows = [{"case": 1, "activity": "Ship", "n": n} for n in ("first", "inf")]
    reasons = [row["reason"] for row in as_messages(rows, "--order-column", "n").rejected]
    assert len(reasons) == 2 and all("--order-column" in reason for reason in reasons)


def test_zone_names_in_any_case(tmp_path):
    path = write(tmp_path, "case,activity,time\nA,a,2026-03-13 09:50 europe/berlin\n")
    plain = write(tmp_path, "case,activity,time\nA,a,2026-03-13 09:50\n", "plain")
    assert contents(path) == contents(plain, timezone="EUROPE/BERLIN") == [("A", "a", START)]


SPELLINGS = [
    iso,
    millis,
    lambda t: int(t.timestamp()),
    lambda t: f"/Date({millis(t)})/",
    spelled("%d.%m.%Y %H:%M:%S"),
    spelled("%Y%m%d%H%M%S"),
    spelled("%d-%b-%Y %I:%M:%S %p"),
]
TRUE_NAMES = ["timestamp", "eventTime", "occurred_at", "sys_updated_on", "CREATED", "finish_time"]
DECOY_NAMES = ["opened_at", "due_date", "load_ts", "closed_at", "lastLogin", "valid_to", "exported"]


def random_export(rng):
    """Traces; rows that have them at random, among decoys; and the option for their time."""

    def name(usual):
        return rng.choice([rng.choice(usual), "".join(rng.choices("bcdfgklmpqrvwxz", k=5))])

    true_name, decoys = name(TRUE_NAMES), {name(DECOY_NAMES) for _ in range(rng.randrange(4))}
    forms = {each: rng.choice(SPELLINGS) for each in (true_name, *sorted(decoys))}
    kinds = {each: rng.choice(["case", "random", "empty", "export"]) for each in sorted(decoys)}
    split = rng.random() < 0.25
    traces, rows = {}, []
    for case in map(str, range(rng.randint(3, 8))):
        traces[case] = rng.choices(STEPS, k=rng.randint(3, 6))
        opened = time = START + timedelta(hours=rng.randrange(500))
        for activity in traces[case]:
            time += timedelta(minutes=rng.randint(1, 600))
            row = {"case_id": case, "activity": activity}
            if split:
                row[f"{true_name}_date"] = time.strftime("%Y%m%d")
                row[f"{true_name}_time"] = int(time.strftime("%H%M%S"))
            else:
                row[true_name] = forms[true_name](time)
            for each, kind in kinds.items():
                anytime = START + timedelta(minutes=rng.randrange(99_999))
                moment = {"case": opened, "random": anytime, "export": SENT}.get(kind)
                row[each] = moment and forms[each](moment)
            rows.append(row)
    rng.choice([rng.shuffle, list.reverse, len])(rows)
    order = sorted(rows[0], key=lambda key: rng.random())
    if split:
        order.remove(f"{true_name}_time")
        order.insert(order.index(f"{true_name}_date") + 1, f"{true_name}_time")
    inside = rng.choice(["", "", "data."])
    outside = {each for each in sorted(decoys) if inside and rng.random() < 0.5}
    rows = [{key: row[key] for key in order} for row in rows]
    if inside:
        pack = rng.choice([dict, json.dumps])
        rows = [
            {
                **{key: value for key, value in row.items() if key in outside},
                "data": pack({key: value for key, value in row.items() if key not in outside}),
            }
            for row in rows
        ]
    parts = [f"{true_name}_date", f"{true_name}_time"] if split else [true_name]
    return traces, rows, "+".join(inside + part for part in parts)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_a_random_export_is_read_right_or_names_the_right_option(tmp_path, caplog, seed):
    rng, right = random.Random(seed), 0
    for _ in range(15):
        traces, rows, option = random_export(rng)
        flat = not any(isinstance(value, dict) for value in rows[0].values())
        path = write(tmp_path, as_csv(rows) if flat and rng.random() < 0.6 else as_lines(rows))
        try:
            found = as_job(path)
            got, said = found.traces, found.warnings
        except InputError as error:
            got, said = None, str(error)
        right += got == traces
        if got != traces:
            assert f"--time-column {option!r}" in said, rows[0]
            assert as_job(path, "--time-column", option).traces == traces
        caplog.clear()
        if as_messages(rows, sent_at=SENT).traces != traces:
            assert f"--time-column {option!r}" in caplog.text, rows[0]
            assert as_messages(rows, "--time-column", option).traces == traces
    assert right >= 10

"""A stream's plans: made from its first messages, as a file's is, and kept in its checkpoints."""

import json
from pathlib import Path

import pytest

from alignstream import InputError, LogOptions
from alignstream.formats.limits import SAMPLE
from alignstream.formats.logs.log_set import FollowedLogs, Source
from alignstream.formats.logs.messages.decoder import MessageDecoder
from tests.formats.logs.reading import as_job, as_messages, decode
from tests.formats.logs.test_time_columns import (
    SENT,
    STEPS,
    as_csv,
    as_lines,
    constant,
    iso,
    millis,
    rows_with,
)
from tests.support.inputs import write


def one_case(**columns):
    """Register, Check stock and Ship, as far as the columns have values."""
    rows = zip(STEPS, *columns.values(), strict=False)
    return [dict(zip(("activity", *columns), row, strict=True), case="A") for row in rows]


def encoded(rows):
    return [json.dumps(row).encode() for row in rows]


def times(found):
    return [f"{event.timestamp:%Y-%m-%d %H:%M:%S}" for event in found.events]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"date": ["20260311"], "time": ["0930"]}, ["2026-03-11 09:30:00"]),
        (
            {"date": ["2026-03-11"] * 2, "time": [1530, 81500]},
            ["2026-03-11 00:15:30", "2026-03-11 08:15:00"],
        ),
        ({"time": [46106.5]}, ["2026-03-25 12:00:00"]),
        ({"time": ["02/03/2026", "25/03/2026"]}, ["2026-03-02 00:00:00", "2026-03-25 00:00:00"]),
    ],
)
def test_times_read_as_in_a_file(tmp_path, caplog, columns, expected):
    rows = one_case(**columns)
    assert times(as_job(write(tmp_path, as_lines(rows)))) == times(as_messages(rows)) == expected
    assert not caplog.messages


@pytest.mark.parametrize("poll", [1, 3])
def test_the_status_of_an_order_is_no_stage(tmp_path, poll):
    rows, flags = one_case(status=["pending", "approved", "shipped"]), ("--lifecycle", "complete")
    found = as_job(write(tmp_path, as_csv(rows)), *flags), as_messages(rows, *flags, poll=poll)
    assert [each.traces for each in found] == [{"A": STEPS}] * 2


def test_a_deletion_is_no_event_however_late_it_comes(tmp_path):
    row = {"activity": "Ship", "time": "2026-03-11T09:00:00Z", "before": None}
    rows = [{**row, "case": n, "op": "d" if n % 400 == 0 else "c"} for n in range(1201)]
    for found in (as_job(write(tmp_path, as_lines(rows))), as_messages(rows)):
        assert (len(found.events), found.filtered) == (1197, {"deletions": 4})


@pytest.mark.parametrize(
    ("columns", "flags", "words"),
    [
        ({"date": ["2026-03-11"] * 2, "time": [1530, 81500]}, (), "times of day in 6 digits"),
        ({"time": ["02/03/2026", "25/03/2026"]}, (), "1 of its first 1 rows"),
        ({"status": ["queued", "completed"]}, ("--lifecycle", "complete"), "stage 'status'"),
    ],
)
def test_what_later_messages_correct_is_said(caplog, columns, flags, words):
    as_messages(one_case(**columns), *flags, poll=1)
    assert words in caplog.text


@pytest.mark.parametrize(
    ("late", "words"),
    [
        ({"time": 81500}, "has seconds in 81500"),
        ({"status": "start"}, "--lifecycle complete"),
        ({"event_id": 0, "case": 0, "activity": "Register"}, "--event-id-column none"),
        ({"activity": "ship"}, "nearly matches 'Ship'"),
    ],
)
def test_what_comes_after_the_plan_is_settled_is_said(caplog, late, words):
    row = {"activity": "Ship", "date": "2026-03-11", "time": 1530, "status": "complete"}
    rows = [{**row, "case": n, "event_id": n} for n in range(SAMPLE + 1)]
    as_messages([*rows, *(row | {"case": "B", "event_id": -n} | late for n in range(1, 200))])
    (warning,) = caplog.messages
    assert words in warning


def test_a_first_of_january_does_not_settle_the_order_of_day_and_month():
    rows = [{"case": n, "activity": "Ship", "time": "01/01/2026"} for n in range(SAMPLE)]
    found = as_messages([*rows, {**rows[0], "time": "01/02/2026"}])
    assert not found.events and "--time-format" in found.rejected[-1]["reason"]


def test_a_producer_with_another_spelling_is_read_and_pointed_out(caplog):
    rows = rows_with(time=iso)
    rows[0]["time"] = rows_with(time=millis)[0]["time"]
    assert as_messages(rows).traces == {"A": STEPS}
    assert "not written like the first ones" in caplog.text


def test_a_bare_date_of_something_else_does_not_replace_the_brokers_time(caplog):
    found = as_messages(one_case(order_date=["2026-03-11"] * 3), sent_at=SENT)
    assert {event.timestamp for event in found.events} == {SENT}
    assert "--time-column 'order_date'" in caplog.text


def test_a_message_that_is_sent_again_with_a_new_time_counts_once():
    rows = rows_with(time=iso, event_id=millis)
    again = {**rows[-1], "time": iso(SENT)}
    assert as_messages([*rows, again], poll=1).traces == {"A": STEPS}


@pytest.mark.parametrize("poll", [7, 2000])
def test_ids_that_count_the_steps_of_alike_cases_still_tell_repeats(poll):
    rows = [
        {"case": case, "activity": name, "event_id": n, "time": iso(SENT)}
        for case in range(400)
        for n, name in enumerate(STEPS)
    ]
    found = as_messages([*rows, rows[0], rows[-1]], poll=poll)
    assert list(found.traces.values()) == [STEPS] * 400


def test_a_message_keeps_its_id_when_the_plan_changes():
    start = {"case": "A", "activity": "Ship", "event_id": "x", "lifecycle": "start"}
    found = as_messages([start, start | {"lifecycle": "complete"}, start], poll=1)
    assert [event.event_id for event in found.events] == ["x+start", "x", "x+start"]


def test_an_order_column_is_not_given_up_halfway_through_a_case():
    rows = one_case(sequence=[1, 2, 3], time=[iso(SENT)] * 3)
    found = as_messages([*rows[:2], rows[0] | {"case": "B"}, rows[2]], poll=1)
    assert found.traces["A"] == STEPS


LATER = "2026-04-01T10:00:00+00:00"


@pytest.mark.parametrize("poll", [100, 2000])
@pytest.mark.parametrize(
    ("first", "late", "expected"),
    [
        ({"start_time": iso(SENT), "end_time": None}, {"end_time": LATER}, [LATER]),
        ({"shipped_at": None}, {"shipped_at": LATER}, [LATER]),
        ({"time": iso(SENT), "status": None}, {"status": "started"}, []),
    ],
)
def test_a_field_that_is_null_until_the_plan_is_settled_is_used(first, late, expected, poll):
    rows = [{"case": n, "activity": "Ship", **first} for n in range(SAMPLE + 50)]
    rows += [rows[0] | late | {"case": "A"}, rows[0] | {"case": "B"}]
    found = as_messages(rows, "--lifecycle", "complete", sent_at=SENT, poll=poll)
    assert [e.timestamp.isoformat() for e in found.events if e.case_id == "A"] == expected
    assert (found.events[-1].case_id, found.events[-1].timestamp) == ("B", SENT)


@pytest.mark.parametrize("restart", [False, True])
def test_the_first_date_that_shows_its_order_is_read(restart):
    row = {"case": "A", "activity": "Ship", "time": "01/03/2026 10:00"}
    decoder = MessageDecoder(LogOptions())
    decode(decoder, encoded([row] * 50))
    if restart:
        decoder = MessageDecoder(LogOptions(), plans=restored(decoder.plans))
    (event,) = decode(decoder, encoded([row | {"time": "13/03/2026 10:00"}]))
    assert f"{event.timestamp:%m-%d}" == "03-13"


def test_a_time_that_is_an_unknown_object_is_not_replaced_by_the_brokers():
    found = as_messages([{"case": "A", "activity": "Ship", "timestamp": {"a": 1}}], sent_at=SENT)
    assert not found.events and "the time" in found.rejected[0]["reason"]


def test_payloads_of_any_fields_share_one_plan():
    decoder = MessageDecoder(LogOptions())
    row = {"case": 1, "activity": "Ship", "time": iso(SENT)}
    decode(decoder, encoded({**row, "data": {f"date {n}": n}, f"x{n}": n} for n in range(30)))
    assert len(decoder.plans.to_json()["shapes"]) == 1


# Only several rows of a case show that the time is `created_at`. One alone gives `updated_at`.
ROWS = rows_with(created_at=iso, updated_at=constant)


def restored(plans):
    return json.loads(json.dumps(plans.to_json()))


def test_a_replay_reads_a_message_as_it_was_read_before():
    first = MessageDecoder(LogOptions())
    before, *_ = decode(first, encoded(ROWS))
    alone, replayed = (
        decode(MessageDecoder(LogOptions(), plans=plans), encoded(ROWS[:1]))[0]
        for plans in (None, restored(first.plans))
    )
    assert replayed == before != alone


def test_a_followed_file_is_read_by_the_plan_of_those_before_a_restart(tmp_path):
    first = FollowedLogs("in", LogOptions(), None)
    before, *_ = first.rows(Source(str(write(tmp_path, as_csv(ROWS)))))
    source = Source(str(write(tmp_path, as_csv(ROWS[:1]))))
    alone, replayed = (
        next(FollowedLogs("in", LogOptions(), plans).rows(source))
        for plans in (None, restored(first.plans))
    )
    assert replayed == before != alone


def test_new_options_replace_the_plans_and_a_new_model_does_not():
    first = MessageDecoder(LogOptions())
    decode(first, encoded(ROWS))
    for options, column in (
        ({"time_column": "updated_at"}, "updated"),
        ({"activities": ("a",)}, "cr"),
    ):
        decoder = MessageDecoder(LogOptions(**options), plans=restored(first.plans))
        decode(decoder, encoded(ROWS[:1]))
        assert f"time '{column}" in decoder.columns_used[0]


def test_plans_of_version_1_still_open():
    stored = json.loads(Path(__file__).with_name("plans-v1.json").read_text(encoding="utf-8"))
    (event,) = decode(MessageDecoder(LogOptions(), plans=stored), encoded(ROWS[:1]))
    assert iso(event.timestamp) == ROWS[0]["created_at"]
    with pytest.raises(InputError, match="version 2"):
        MessageDecoder(LogOptions(), plans=stored | {"version": 2})

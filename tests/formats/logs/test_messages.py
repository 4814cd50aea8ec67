import io
import json
from datetime import UTC, datetime

import fastavro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.formats import LogOptions
from alignstream.formats.logs.messages.decoder import MessageDecoder
from alignstream.formats.logs.messages.payloads import Payloads
from alignstream.schemas.event import Event
from tests.formats.logs.reading import as_messages

WHEN = datetime(2026, 3, 11, 9, tzinfo=UTC)
SENT = datetime(2026, 3, 12, tzinfo=UTC)
HEADER = b"\0\0\0\0\x2a"
SCHEMA = {
    "type": "record",
    "name": "Event",
    "fields": [
        {"name": "note", "type": ["null", "string"]},
        {"name": "caseId", "type": "long"},
        {"name": "activity", "type": "string"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ],
}


def as_json(**fields):
    return json.dumps({"caseId": 7, "activity": "Ship", **fields}).encode()


def as_avro(note):
    stream = io.BytesIO()
    record = {"note": note, "caseId": 7, "activity": "Ship", "time": WHEN}
    fastavro.schemaless_writer(stream, SCHEMA, record)
    return stream.getvalue()


def decode(value, schema=None, **options):
    decoder = MessageDecoder(LogOptions(**options), Payloads(schema))
    return decoder.decode([decoder.parse(value, "orders/0", 5, round(SENT.timestamp() * 1000))])[0]


@pytest.mark.parametrize("header", [b"", HEADER])
@pytest.mark.parametrize(
    ("value", "schema"),
    [
        (as_json(time="2026-03-11T10:00:00+01:00"), None),
        (as_json(time=1773219600000), None),
        (as_json(time=202603110900), None),
        (as_json(time=1773219600), SCHEMA),
        (b'{"schema": {}, "payload": %s}' % as_json(time="11.03.2026 09:00"), None),
        (as_avro("note"), SCHEMA),
        (as_avro(None), SCHEMA),  # Begins with a zero byte, as the header does.
    ],
)
def test_forms_of_one_event(header, value, schema):
    assert decode(header + value, schema) == Event("7", "Ship", WHEN, None, "orders/0", 5)


def test_the_time_of_sending_stands_in_only_for_a_time_that_is_not_carried():
    assert decode(as_json()).timestamp == SENT
    assert decode(as_json(time="soon"), time_column="none").timestamp == SENT
    assert "time is missing" in decode(as_json(time=None))["reason"]


def test_slashed_dates_need_their_order():
    value = as_json(time="11/03/2026 09:00")
    assert "--time-format" in decode(value)["reason"]
    assert decode(value, time_format="day-first").timestamp == WHEN


def test_lifecycle_and_event_ids():
    start, end = (as_json(event_id=1, lifecycle=stage) for stage in ("start", "complete"))
    assert [e.event_id for e in as_messages([start, end]).events] == ["1+start", "1"]
    assert decode(start, lifecycle=("complete",)) is None


@pytest.mark.parametrize(
    ("value", "reason"),
    [(None, "no value"), (as_avro("x"), "needs its schema"), (b'{"x": 1}', "--case-column")],
)
def test_a_bad_message_is_rejected_with_its_place(value, reason):
    rejected = decode(value)
    assert (rejected["source"], rejected["offset"]) == ("orders/0", 5)
    assert reason in rejected["reason"]


@given(
    st.sampled_from([as_json(time="2026-03-11"), HEADER + as_avro("note")]),
    st.integers(0, 60),
    st.integers(0, 5),
    st.binary(max_size=10),
)
def test_garbled_messages_never_raise(value, at, cut, junk):
    found = decode(value[:at] + junk + value[at + cut :], SCHEMA)
    assert found.case_id if isinstance(found, Event) else found["reason"].encode()


KEYS = st.sampled_from(
    [
        *("case", "activity", "time", "Date", "end_time", "start_time", "event_id", "status"),
        *("data", "after", "$date", "value", "lifecycle", "_SORTING", "ACT_ID_", "PROC_INST_ID_"),
    ]
)
LEAVES = st.sampled_from(
    [
        *(None, True, "", "A", "start", "NULL", "{", '{"time": 1}', "09:15", "2026-03-11", 91500),
        *("2026-03-11T09:00:00Z", "2026-13-11T09:00:00", "9999-12-31T23:59:59-05:00", 20260311),
        *(1773219600000, 1773219600.5, -1, 10**30, 1e300, [2026, 3, 11, 9, 0], [], "/Date(1)/"),
    ]
)
VALUES = st.recursive(LEAVES, lambda inner: st.dictionaries(KEYS, inner, max_size=4), max_leaves=5)


@settings(max_examples=60)
@given(st.lists(KEYS, max_size=4), st.data(), st.sampled_from([(), ("--attributes", "all")]))
def test_every_message_is_accounted_for(keys, data, flags):
    fields = st.fixed_dictionaries(dict.fromkeys(keys, VALUES))
    usual = {"case": "A", "activity": "Ship", "time": "2026-03-11T09:00:00Z"}
    first = {**dict.fromkeys(keys, "x"), **usual}
    later = [first | each for each in data.draw(st.lists(fields, min_size=1, max_size=4))]
    found = as_messages([first, *later], *flags, poll=data.draw(st.sampled_from([1, 9])))
    assert len(found.events) + len(found.rejected) + found.filtered.total() == 1 + len(later)

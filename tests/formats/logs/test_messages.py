import io
import json
from datetime import UTC, datetime

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alignstream.formats import LogOptions
from alignstream.formats.logs.messages import MessageDecoder
from alignstream.formats.logs.payloads import Payloads
from alignstream.schemas.event import Event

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
    return decoder.decode(value, "orders/0", 5, SENT)


@pytest.mark.parametrize("header", [b"", HEADER])
@pytest.mark.parametrize(
    ("value", "schema"),
    [
        (as_json(time="2026-03-11T10:00:00+01:00"), None),
        (as_json(time=1773219600000), None),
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
    assert (decode(start).event_id, decode(end).event_id) == ("1+start", "1")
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

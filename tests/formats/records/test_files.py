import csv
import io
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.formats.records.files import (
    FORMATS,
    decode_record,
    encode_record,
    read_records,
    write_records,
)
from alignstream.schemas.record_columns import arrow_schema
from alignstream.schemas.records import TABLES, avro_schema, optional_fields

TEXT = st.text() | st.sampled_from(["", "=1+1", "'=1", "'", "a\rb", "\r\n", "\0", '"', "\u2028"])
TIMES = st.datetimes(timezones=st.just(UTC)) | st.sampled_from(
    [datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)]
)


def values(schema):
    match schema:
        case list():
            return st.one_of(*map(values, schema))
        case {"logicalType": "timestamp-micros"}:
            return TIMES
        case {"type": "array", "items": items}:
            return st.lists(values(items), max_size=3)
        case {"type": "map"}:
            return st.dictionaries(TEXT, TEXT, max_size=2)
        case {"fields": fields}:
            return st.fixed_dictionaries({f["name"]: values(f["type"]) for f in fields})
    return {
        "null": st.none(),
        "string": TEXT,
        "long": st.integers(0, 2**63 - 1),
        "double": st.floats(0, 1),
        "boolean": st.booleans(),
    }[schema]


def written(table, format, records):
    stream = io.BytesIO()
    write_records(stream, table, format, records)
    stream.seek(0)
    return stream


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("table", TABLES)
@settings(max_examples=25)
@given(data=st.data())
def test_records_come_back_whole(table, format, data):
    records = data.draw(st.lists(values(avro_schema(table)), max_size=4))
    assert list(read_records(written(table, format, records), table, format)) == records
    assert [decode_record(table, encode_record(table, r)) for r in records] == records


@pytest.mark.parametrize("format", FORMATS)
def test_huge_fields_and_many_row_groups(format, monkeypatch):
    monkeypatch.setattr("alignstream.formats.records.parquet_file._GROUP_SIZE", 2)
    records = [
        {"source": "", "offset": n or None, "raw": "é,\n" * 100_000, "reason": "x"}
        for n in range(5)
    ]
    assert list(read_records(written("rejected", format, records), "rejected", format)) == records


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"])
def test_csv_keeps_formulas_as_text(text):
    record = {"source": text, "offset": 1, "raw": "a=b", "reason": ""}
    content = written("rejected", "csv", [record]).read().decode()
    assert list(csv.reader(io.StringIO(content, newline="")))[1] == [f"'{text}", "1", "a=b", ""]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("table", ["alignments", "cases"])
@settings(max_examples=3)
@given(data=st.data())
def test_fields_that_a_record_or_an_old_file_lacks_are_null(table, format, data):
    schema = avro_schema(table)
    old_schema = {**schema, "fields": [f for f in schema["fields"] if "default" not in f]}
    old = data.draw(values(old_schema))
    filled = {**old, **dict.fromkeys(optional_fields(table))}
    assert filled["attributes"] is None
    assert list(read_records(written(table, format, [old]), table, format)) == [filled]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("alignstream.formats.records.files.optional_fields", lambda _: ())
        module = f"alignstream.formats.records.{format}_file"
        if format == "parquet":
            fields = [arrow_schema(table).field(field["name"]) for field in old_schema["fields"]]
            patch.setattr(f"{module}.arrow_schema", lambda _: pa.schema(fields))
        elif format != "jsonl":
            patch.setattr(f"{module}.avro_schema", lambda _: old_schema)
        old_file = written(table, format, [old])
    assert list(read_records(old_file, table, format)) == [filled]

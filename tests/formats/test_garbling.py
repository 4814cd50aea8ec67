"""Files that are cut and garbled give a result or a clear error, and nothing else."""

import gzip
import io
import json
import zipfile
from functools import cache

import fastavro
import pandas as pd
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.alignment import InputError
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats import read_log, read_model
from alignstream.schemas.event import Event
from tests.support.inputs import INPUTS

BPMN = b"""<definitions><process id="P"><startEvent id="s"/><parallelGateway id="p"/>
<task id="a" name="A"/><subProcess id="u"><task id="b" name="B"/></subProcess><endEvent id="e"/>
<sequenceFlow sourceRef="s" targetRef="p"/><sequenceFlow sourceRef="p" targetRef="a"/>
<sequenceFlow sourceRef="p" targetRef="u"/><sequenceFlow sourceRef="a" targetRef="e"/>
</process></definitions>"""
PTML = b"""<ptml><processTree root="r"><xorLoop id="r"/><or id="o"/><manualTask id="a" name="A"/>
<automaticTask id="t"/><manualTask id="b" name="B"/><parentsNode sourceId="r" targetId="o"/>
<parentsNode sourceId="r" targetId="t"/><parentsNode sourceId="o" targetId="a"/>
<parentsNode sourceId="o" targetId="b"/></processTree></ptml>"""
JUNK = [b"", b'"', b"\0", b"\xff", b"\n", b",", b"<", b"&", b"[", b"9" * 25, b"-", b"\xed\xa0\x80"]


@cache
def sample(name):
    if (INPUTS / name).exists():
        return (INPUTS / name).read_bytes()
    frame = pd.read_csv(INPUTS / "clean.csv")
    records, stream = frame.to_dict("records"), io.BytesIO()
    frame["timestamp"] = pd.to_datetime(frame["timestamp"]).dt.tz_localize(None)
    if name == "parquet":
        frame.to_parquet(stream, compression=None)
    elif name == "avro":
        fields = [{"name": column, "type": "string"} for column in frame]
        schema = {"type": "record", "name": "E", "fields": fields}
        fastavro.writer(stream, schema, records, sync_marker=bytes(16))
    elif name in ("xlsx", "sheet"):
        frame.to_excel(stream, index=False)
    texts = {"json": json.dumps(records).encode(), "bpmn": BPMN, "ptml": PTML}
    texts["zstd"] = zstandard.compress(sample("clean.csv"))
    return stream.getvalue() or texts.get(name) or gzip.compress(sample("nested.xes"), mtime=0)


@st.composite
def garbled(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        rng = draw(st.randoms(use_true_random=True))
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        lines = data.splitlines(keepends=True)
        line = rng.randrange(len(lines) + 1)
        data = rng.choice(
            [
                data[:at],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[other : other + 1] + data[at + 1 :],
                data[:at] + rng.choice(JUNK) + data[at + rng.randrange(4) :],
                data[:at] + data[other : other + 40] + data[at:],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join(lines[: line + 1] + lines[line:]),
            ]
        )
    return data


@st.composite
def garbled_sheet(draw):
    original, stream = zipfile.ZipFile(io.BytesIO(sample("xlsx"))), io.BytesIO()
    with zipfile.ZipFile(stream, "w") as edited:
        for name in original.namelist():
            part = original.read(name)
            edited.writestr(name, draw(garbled(part)) if "sheet1" in name else part)
    return stream.getvalue()


@pytest.mark.timeout(120)
@pytest.mark.parametrize(
    "name",
    [
        *("clean.csv", "excel-de.csv", "utf16.csv", "integer-ids.jsonl", "nested.xes"),
        *("json", "gzip", "parquet", "avro", "xlsx", "sheet"),
        *("exports/sap.csv", "exports/camunda7.csv", "exports/rest-reply.json", "zstd"),
    ],
)
@settings(max_examples=100)
@given(data=st.data())
def test_logs(name, data):
    content = data.draw(garbled_sheet() if name == "sheet" else garbled(sample(name)))
    try:
        rows = list(read_log("the-log", opener=lambda _: io.BytesIO(content)))
    except InputError as error:
        assert str(error).startswith("the-log")
        return
    events = [row for row in rows if isinstance(row, Event)]
    assert events and all(e.case_id.encode() and e.activity.encode() for e in events)
    assert all(e.timestamp is None or e.timestamp.tzinfo for e in events)
    offsets = [row.offset if isinstance(row, Event) else row["offset"] for row in rows]
    assert offsets == sorted(set(offsets))


@pytest.mark.timeout(120)
@pytest.mark.parametrize("name", ["order.pnml", "weights.pnml", "bpmn", "ptml"])
@settings(max_examples=200)
@given(data=st.data())
def test_models(name, data):
    content = data.draw(garbled(sample(name)))
    try:
        net = read_model("the-model", opener=lambda _: io.BytesIO(content))
    except InputError as error:
        assert str(error).startswith("the-model")
        return
    assert net.transitions and not check_soundness(net).too_large

"""The samples after a trip through other tools. None may be misread without a word."""

import csv
import gzip
import io
import json
from xml.dom import minidom
from xml.etree import ElementTree

import pandas as pd
import pytest
import zstandard

from alignstream.alignment import InputError
from tests.formats.logs.reading import EXPORTS, as_job
from tests.support.inputs import INPUTS, write

FLAGS = {run["log"]: run["flags"] for run in json.loads((EXPORTS / "logs.json").read_bytes())}
ENGINES = {"camunda7.csv": [], "zeebe.jsonl": []}


def rewritten(**dialect):
    def save(text):
        out = io.StringIO()
        rows = csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ",")
        csv.writer(out, **dialect).writerows(rows)
        return out.getvalue()

    return save


def frame(text):
    if text.startswith("{"):
        return pd.json_normalize(objects(text))
    return pd.read_csv(io.StringIO(text), sep=";" if ";" in text else ",")


def objects(text):
    return [json.loads(line) for line in text.splitlines()]


def workbook(text):
    out = io.BytesIO()
    frame(text).to_excel(out, index=False)
    return out.getvalue()


ANY_TEXT = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd": lambda text: zstandard.compress(text.encode()),
}
TABLES = {
    "pandas": lambda text: frame(text).to_csv(),
    "Parquet": lambda text: frame(text).to_parquet(),
    "xlsx": workbook,
    "records": lambda text: frame(text).to_json(orient="records"),
    "table schema": lambda text: frame(text).to_json(orient="table"),
}
SAVED = {
    "csv": {
        **ANY_TEXT,
        **TABLES,
        "quoted": rewritten(quoting=csv.QUOTE_ALL),
        "tabs": rewritten(delimiter="\t"),
        "title": lambda text: f"Export of March\n\n{text}",
    },
    "jsonl": {
        **ANY_TEXT,
        **TABLES,
        "jq": lambda text: "\n".join(
            json.dumps(o, indent=2, sort_keys=True) for o in objects(text)
        ),
        "reply": lambda text: json.dumps({"count": 5, "items": objects(text)}),
    },
    "xml": {
        **ANY_TEXT,
        "indented": lambda text: minidom.parseString(text).toprettyxml(encoding="iso-8859-1"),
        "prefixes": lambda text: ElementTree.tostring(ElementTree.fromstring(text)),
        "canonical": lambda text: ElementTree.canonicalize(text),
        "single quotes": lambda text: text.replace('"', "'"),
    },
}
SAMPLES = [
    name for name in FLAGS | ENGINES if name.endswith((".csv", ".jsonl")) and "*" not in name
]


def outcome(path, name, model=None):
    model = model or ("engine.bpmn" if name in ENGINES else "order.pnml")
    try:
        found = as_job(path, *FLAGS.get(name, ()), model=model)
    except InputError:
        return "refused"
    return found.traces, len(found.rejected), bool(found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_tables_and_objects(name, tmp_path, monkeypatch):
    monkeypatch.chdir(EXPORTS)
    text, expected = (EXPORTS / name).read_text(encoding="utf-8"), outcome(name, name)
    for way, save in SAVED[name.rpartition(".")[2]].items():
        found = outcome(write(tmp_path, save(text)), name)
        if name == "rounded-ids.csv" and found != "refused":
            assert found[2], way
        else:
            assert found == expected, way


@pytest.mark.parametrize("way", SAVED["xml"])
def test_xes_and_bpmn(way, tmp_path, monkeypatch):
    monkeypatch.chdir(EXPORTS)
    for source in (INPUTS / "nested.xes", EXPORTS / "engine.bpmn"):
        write(tmp_path, SAVED["xml"][way](source.read_text(encoding="utf-8")), source.name)
    model = INPUTS / "order.pnml"
    assert outcome(tmp_path / "nested.xes", "", model) == outcome(INPUTS / "clean.csv", "", model)
    log = "camunda7.csv"
    assert outcome(log, log, tmp_path / "engine.bpmn") == outcome(log, log) != "refused"

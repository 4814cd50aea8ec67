"""Which files are OCEL, and both versions of it in JSON and XML."""

import json
import tracemalloc
from itertools import permutations

import pm4py
import pytest
from pm4py.objects.ocel.importer.jsonocel.variants import ocel20_standard

from alignstream.alignment import InputError
from alignstream.formats import LogOptions, read_log
from alignstream.formats.limits import MAX_LINE
from tests.support.inputs import INPUTS, read, traces, write

TIME = "2026-03-13T09:15:00Z"
EVENT = {"id": "e", "type": "Ship", "time": TIME, "relationships": [{"objectId": "A"}]}
JSON_2 = {
    "objects": [{"id": "A", "type": "order"}],
    "events": [{"id": "unrelated", "type": "Audit", "time": TIME}, EVENT],
}
EVENT_1 = {"ocel:activity": "Ship", "ocel:timestamp": TIME, "ocel:omap": ["A"]}
JSON_1 = {"ocel:objects": {"A": {"ocel:type": "order"}}, "ocel:events": {"e": EVENT_1}}
XML_2 = (
    '<objects><object id="A" type="order"/></objects>',
    f'<events><event id="e" type="Ship" time="{TIME}">'
    '<objects><relationship object-id="A"/></objects></event></events>',
)
XML_1 = (
    '<objects><object><string key="id" value="A"/><string key="type" value="order"/></object>'
    "</objects>",
    '<events><event><list key="vmap"><string key="activity" value="an attribute"/></list>'
    '<string key="id" value="e"/><string key="activity" value="Ship"/>'
    f'<date key="timestamp" value="{TIME}"/>'
    '<list key="omap"><string key="object-id" value="A"/></list></event></events>',
)
SHIPPED = {"A": ["Ship"]}


@pytest.mark.parametrize("log", [JSON_1, JSON_2], ids=["1.0", "2.0"])
@pytest.mark.parametrize("indent", [None, 1])
def test_json_keys_come_in_any_order(tmp_path, log, indent):
    others = {"$schema": "x", "version": 2, "about": {"events": [{"a": ']}"'}], "b": None}}
    for pairs in permutations((log | others).items()):
        assert traces(write(tmp_path, json.dumps(dict(pairs), indent=indent))) == SHIPPED


@pytest.mark.parametrize(
    "first",
    [
        lambda: {"note": '\\"[xy' * (MAX_LINE // 4)},
        lambda: {"about": [{"parts": ["x" * 1000] * (MAX_LINE // 900)}]},
        lambda: {"objects": [{"id": f"o{n}", "type": "order"} for n in range(9000)]},
    ],
    ids=["text", "nested", "objects"],
)
def test_the_first_json_value_may_be_large(tmp_path, first):
    log = first()
    log["objects"] = log.get("objects", []) + JSON_2["objects"]
    assert traces(write(tmp_path, json.dumps(log | {"events": [EVENT]}))) == SHIPPED


@pytest.mark.parametrize("parts", [XML_1, XML_2], ids=["1.0", "2.0"])
def test_xml_parts_come_in_any_order(tmp_path, parts):
    large = '<global scope="log">' + '<string key="a" value="b"/>' * 12_000 + "</global>"
    for order in permutations([*parts, large, "<!-- <trace> -->"]):
        assert traces(write(tmp_path, f"<log>{''.join(order)}</log>")) == SHIPPED


ROW = {"case": "A", "activity": "Ship", "time": TIME}


@pytest.mark.parametrize(
    "log",
    [
        {"events": [ROW | {"objectId": 7}]},
        {"objects": [ROW | {"objectId": 7}]},
        {"eventTypes": ["Ship"], "objectTypes": ["order"], "events": [ROW | {"type": "x"}]},
        {"objectTypes": ["order"], "objects": JSON_2["objects"], "events": [ROW]},
        {"events": [ROW | {"type": "x", "objectId": 7}], "objects": JSON_2["objects"]},
        {"events": [], "objects": [{"objectId": 7}]} | ROW,
    ],
)
def test_ordinary_json_is_not_taken_for_ocel(tmp_path, log):
    assert traces(write(tmp_path, json.dumps(log))) == SHIPPED


@pytest.mark.parametrize(
    "first",
    [
        json.dumps(ROW | {"ocel:objects": ["a"]}),
        json.dumps(ROW | {"objects": ["a"], "objectTypes": ["t"], "events": []}),
        '{"objectTypes": ["t"], broken',
    ],
)
def test_json_lines_with_the_keys_of_ocel_are_rows(tmp_path, first):
    events, rejected = read(write(tmp_path, f"{first}\n{json.dumps(ROW)}\n"))
    assert (len(events), len(rejected)) == ((1, 1) if "broken" in first else (2, 0))


@pytest.mark.parametrize("missing", ["objects", "events"])
def test_a_missing_part_is_named(tmp_path, missing):
    log = {key: part for key, part in JSON_2.items() if key != missing} | {"objectTypes": []}
    with pytest.raises(InputError, match=f"holds no {missing}"):
        read(write(tmp_path, json.dumps(log)), object_type="order")


def test_a_single_object_need_not_be_in_a_list(tmp_path):
    log = JSON_1 | {"ocel:events": {"e": EVENT_1 | {"ocel:omap": "A"}}}
    assert traces(write(tmp_path, json.dumps(log))) == SHIPPED


def test_xes_that_quotes_ocel_is_xes(tmp_path):
    name = '<string key="concept:name" value="{}"/>'.format
    text = f"<log><!-- <log><objects/> --><trace>{name('A')}<event>{name('Ship')}</event></trace>"
    assert traces(write(tmp_path, text + "</log>")) == SHIPPED


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["json", "json with qualifiers", "xml"])
def test_version_1_as_pm4py_writes_it(tmp_path, form):
    source = INPUTS / "exports" / "ocel2.json"
    ocel, path = ocel20_standard.apply(str(source)), tmp_path / f"log.{form.split()[0]}ocel"
    ocel.events["clerk"], ocel.objects["size"] = "Kim", "large"
    ocel.relations["ocel:qualifier"] = "of" if "qualifiers" in form else None
    (pm4py.write_ocel_xml if form == "xml" else pm4py.write_ocel_json)(ocel, str(path))
    assert "omap" in path.read_text()
    events, rejected = read(path, object_type="order", attributes=("clerk", "case:size"))
    expected, _ = read(source, object_type="order")
    assert rejected == [] and len(events) == 5
    assert sorted(e[:3] for e in events) == sorted(e[:3] for e in expected)
    assert all(e.attributes == {"clerk": "Kim", "case:size": "large"} for e in events)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(JSON_1)[:-2], "cut short"),
        (json.dumps({"events": [EVENT]} | {"objects": [{}]})[:-18], "cut short"),
        (json.dumps(JSON_1 | {"ocel:events": {"e": 3}}), "not a JSON object"),
        (f"<log>{XML_1[1]}", "cut short"),
    ],
    ids=range(4),
)
def test_a_damaged_file_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"input, line 1: .*{words}"):
        read(write(tmp_path, text))


def test_version_1_is_not_held_whole(tmp_path):
    events = dict.fromkeys(range(16_000), EVENT_1 | {"ocel:vmap": {"note": "x" * 2000}})
    path = write(tmp_path, json.dumps(JSON_1 | {"ocel:events": events}))
    tracemalloc.start()
    try:
        assert sum(row.activity == "Ship" for row in read_log(path, LogOptions())) == 16_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()

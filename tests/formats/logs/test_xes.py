import random
import re

import pytest

from alignstream.alignment import InputError
from tests.support.inputs import INPUTS, contents, read, traces, write
from tests.support.needs import expected, shared

NESTED = (INPUTS / "nested.xes").read_text(encoding="utf-8")


def attributes(**values):
    keys = {"name": "concept:name", "stage": "lifecycle:transition", "time": "time:timestamp"}
    return "".join(f'<string key="{keys.get(k, k)}" value="{v}"/>' for k, v in values.items())


def event(**values):
    return f"<event>{attributes(**values)}</event>"


def xes(folder, *bodies, head=""):
    return write(folder, f"<log>{head}{''.join(f'<trace>{b}</trace>' for b in bodies)}</log>")


SAVED_AS = {
    "one line": NESTED.replace("\n", ""),
    "blank line first": "\n" + NESTED,
    "mark": NESTED.encode("utf-8-sig"),
    "UTF-16 that says UTF-8": NESTED.encode("utf-16"),
    "UTF-8 that says UTF-16": NESTED.replace("UTF-8", "UTF-16"),
    "UTF-8 that says Latin-1": NESTED.replace("UTF-8", "ISO-8859-1"),
    "Windows-1252 that says UTF-8": NESTED.encode("cp1252"),
    "declared code page": NESTED.replace("UTF-8", "cp850").encode("cp850"),
    "character references": NESTED.encode("ascii", "xmlcharrefreplace"),
    "prefixes": re.sub(r"<(/?)(?=\w)", r"<\1x:", NESTED).replace("<x:log", '<x:log xmlns:x="x"'),
    "outside DTD": NESTED.replace("<log>", '<!DOCTYPE log SYSTEM "xes.dtd"><log>'),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, form):
    path = write(tmp_path, SAVED_AS[form])
    assert traces(path) == traces(INPUTS / "clean.csv")
    offsets = [event.offset for event in read(path)[0]]
    assert offsets == sorted(set(offsets))


def test_attributes_of_attributes_are_not_the_events(tmp_path):
    meta = f'<string key="concept:name" value="a">{attributes(name="wrong")}</string>'
    box = f'<container key="box">{attributes(name="wrong")}</container>'
    path = xes(tmp_path, f"<event>{meta}{box}</event>{attributes(name='A')}{box}", head=box)
    assert traces(path) == {"A": ["a"]}


def test_each_trace_is_its_own_case(tmp_path):
    named = attributes(name="A") + event(name="a")
    path = xes(tmp_path, named, event(name="b"), named, attributes(name="empty"))
    assert traces(path) == {"A": ["a"], f"{path}#2": ["b"], "A#3": ["a"]}


def test_globals_fill_in_unless_they_are_placeholders(tmp_path):
    def with_default(name):
        head = f'<global scope="event">{attributes(name=name, time="1970-01-01")}</global>'
        return xes(tmp_path, attributes(name="A") + event(name="a") + event(), head=head)

    assert contents(with_default("Other")) == [("A", "a", None), ("A", "Other", None)]
    events, (rejected,) = read(with_default("__INVALID__"))
    assert (len(events), rejected["reason"]) == (1, "the activity is missing")


@pytest.mark.parametrize(
    "keys", ["'Step name' lifecycle:transition", "Step name lifecycle:transition"]
)
def test_classifiers(tmp_path, keys):
    body = attributes(name="A") + event(name="a", stage="start", **{"Step name": "s"})
    path = xes(tmp_path, body, head=f'<classifier name="Step" keys="{keys}"/>')
    assert traces(path) == {"A": ["a"]}
    assert traces(path, classifier="step") == {"A": ["s+start"]}
    with pytest.raises(InputError, match="declares 'Step'"):
        read(path, classifier="Other")


def test_the_case_can_be_another_attribute(tmp_path):
    path = xes(tmp_path, attributes(name="A", order="7") + event(name="a", item="x"))
    assert list(traces(path, case_column="order")) == ["7"]
    assert list(traces(path, case_column="case:order+item")) == ["7+x"]
    loose = write(tmp_path, f"<log>{event(name='a', case='7')}{event(name='b', case='8')}</log>")
    assert traces(loose) == {"7": ["a"], "8": ["b"]}


def test_a_trace_may_lack_times_but_not_some_of_them(tmp_path):
    path = xes(tmp_path, event(name="a"), event(name="b", time="2026-03-11") + event(name="c"))
    events, (rejected,) = read(path)
    assert [(e.activity, bool(e.timestamp)) for e in events] == [("a", False), ("b", True)]
    assert "--time-column none" in rejected["reason"] and "'c'" in rejected["raw"]
    assert len(contents(path, time_column="none")) == 3


@pytest.mark.parametrize(
    "doctype",
    ['[<!ENTITY e "Ship">]', '[<!ENTITY e SYSTEM "SECRET">]', 'SYSTEM "SECRET"'],
)
def test_entities_are_neither_expanded_nor_fetched_nor_dropped(tmp_path, doctype):
    secret = write(tmp_path, '<!ENTITY e "Ship">', "entities.dtd")
    start = f"<!DOCTYPE log {doctype.replace('SECRET', secret.as_uri())}><log>"
    with pytest.raises(InputError, match="entit"):
        read(write(tmp_path, NESTED.replace("<log>", start).replace("Ship", "&e;")))


@pytest.mark.parametrize("name", ["ccc19", "receipt", "sepsis", "m1", "a42"])
def test_public_logs_are_whole_and_in_order(name):
    path = shared(name, "log.xes.gz")
    found, in_file = traces(path), traces(path, time_column="none")
    assert {case: len(trace) for case, trace in found.items()} == {
        case: len(prefixes) for case, (_, prefixes) in expected(name).items()
    }
    assert found == in_file


def test_ccc19_has_two_events_to_each_eventid():
    path = shared("ccc19", "log.xes.gz")
    assert len({(event.case_id, event.event_id) for event in read(path)[0]}) == 2 * 697
    assert len(contents(path, lifecycle=("complete",))) == 697


def test_plain_traces_are_split_as_the_xml_parser_would_read_them(tmp_path):
    rng = random.Random(1)
    names = ["a", "b > c", "d &amp; e", "it's", "Prüfe", "tab\there"]

    def trace(number):
        gap = rng.choice(["", "\n", "\r\n\t", "\r"])
        events = [event(name=rng.choices(names, [30, 5, 1, 5, 5, 1])[0]) for _ in range(number % 5)]
        text = gap.join(["", "<trace>", attributes(name=number % 700), *events, "</trace>"])
        return rng.choices([text, f"<!--{text * 3}-->", f"<![CDATA[{text * 3}]]>"], [30, 1, 1])[0]

    text = f"<log>{''.join(map(trace, range(3000)))}</log>"
    split = read(write(tmp_path, text))
    assert len(split[0]) > 5000
    assert split == read(write(tmp_path, text.replace("<trace>", "<trace >")))

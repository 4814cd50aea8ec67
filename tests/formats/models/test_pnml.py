import gzip
import re

import pytest

from alignstream.alignment import InputError
from alignstream.formats import read_model
from alignstream.formats.models.pnml_writer import to_pnml
from tests.support.inputs import INPUTS, language, write

ORDER = (INPUTS / "order.pnml").read_text(encoding="utf-8")
NET = read_model(INPUTS / "order.pnml")
SKIP = re.search(r'<transition id="t3">.*', ORDER)[0]
ARC = '<arc id="a-t1" source="a" target="t1"></arc>'
FINAL = '<marking><place idref="end"><text>1</text></place></marking>'


def skip_as(inside, attribute=""):
    return ORDER.replace(SKIP, f'<transition id="t3"{attribute}>{inside}</transition>')


def arc_with(inside):
    return ORDER.replace(ARC, ARC.replace("></", f">{inside}</"))


NAME = "<name><text>skip</text></name>"
SAVED_AS = {
    "namespace": ORDER.replace("<pnml>", '<pnml xmlns="http://www.pnml.org/grammar/pnml">'),
    "prefixes": re.sub(r"<(/?)(?=\w)", r"<\1p:", ORDER).replace("<p:pnml", '<p:pnml xmlns:p="p"'),
    "UTF-16": ORDER.encode("utf-16"),
    "Latin-1": ORDER.replace("UTF-8", "ISO-8859-1").replace("\n", "\r\n").encode("latin-1"),
    "gzip": gzip.compress(ORDER.encode()),
    "indented text": ORDER.replace("<text>", "<text>\n  ").replace("</text>", "\n</text>"),
    "CDATA": ORDER.replace("Ship", "<![CDATA[Ship]]>"),
    "PIPE": ORDER.replace("text>", "value>").replace(">1</value></i", ">Default,1</value></i"),
    "references on a nested page": ORDER.replace(
        ARC,
        '<page id="x"><referencePlace id="r2" ref="r1"/><referencePlace id="r1" ref="a"/>'
        '<referenceTransition id="r3" ref="t1"/><arc id="y" source="r2" target="r3"/></page>',
    ),
    "WoPeD subprocess": ORDER.replace('<transition id="t1">', '<transition id="sub">')
    .replace('target="t1"', 'target="sub"')
    .replace('source="t1"', 'source="sub"')
    .replace(
        "</page>",
        '</page><page id="sub"><net><place id="a"/><place id="c"/><transition id="t1"><name><text>'
        f'Check stock</text></name></transition>{ARC}<arc id="z" source="t1" target="c"/>'
        "</net></page>",
    ),
    "final marking of zeros": ORDER.replace(FINAL, FINAL.replace("1", "0")),
    "silent without a name": skip_as(""),
    "silent with an empty name": skip_as("<name><text/></name>"),
    "silent as tau": skip_as("<name><text>τ</text></name>"),
    "silent by attribute": skip_as(NAME, ' invisible="true"'),
    "silent by property": skip_as(
        f'{NAME}<toolspecific><property key="invisible">true</property></toolspecific>'
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, form):
    assert read_model(write(tmp_path, SAVED_AS[form])) == NET


@pytest.mark.parametrize("name", ["no-page", "two-pages", "no-markings", "prom-suffix"])
def test_samples_of_the_same_net(name):
    assert read_model(INPUTS / f"{name}.pnml") == NET


def test_the_clean_net():
    assert [t.id for t in NET.transitions if t.label is None] == ["t3"]
    assert (NET.initial, NET.finals) == ({"start": 1}, ({"end": 1},))
    assert language(NET, 3) == {"RegisterCheck stockShip", "RegisterCheck stockReject"}


def test_final_markings_are_alternatives(tmp_path):
    other = '<marking><place idref="c"><text>1</text></place><place idref="d"/></marking>'
    net = read_model(write(tmp_path, ORDER.replace(FINAL, FINAL + other)))
    assert net.finals == ({"c": 1, "d": 1}, {"end": 1})


def test_weights_add_up_over_parallel_arcs(tmp_path):
    text = arc_with("<inscription><text>2</text></inscription>")
    text = text.replace("</page>", ARC.replace("a-t1", "again") + "</page>")
    assert read_model(write(tmp_path, text)).transitions[1].consumes == {"a": 3}


def test_silent_patterns(tmp_path):
    path = write(tmp_path, skip_as(NAME))
    assert "skip" in read_model(path).labels
    for pattern in ("skip", "sk*", "t3"):
        assert read_model(path, silent=[pattern]) == NET
    with pytest.raises(InputError, match="matches no transition"):
        read_model(path, silent=["t*"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (arc_with("<arctype><text>inhibitor</text></arctype>"), "'a-t1' .* 'inhibitor'"),
        (arc_with('<type value="reset"/>'), "'a-t1' .* 'reset'"),
        (arc_with("<inscription><text>x+1</text></inscription>"), "whole number"),
        (arc_with("<inscription><text>0</text></inscription>"), "weight 0"),
        (arc_with("<hlinscription/>"), "hlinscription"),
        (ORDER.replace('target="t1"', 'target="b"'), "two places"),
        (ORDER.replace('target="t1"', 'target="t9"'), "'t9'"),
        (ORDER.replace('id="t1"', 'id="t0"'), "'t0' is used twice"),
        (ORDER.replace('<place id="a"></place>', '<referencePlace id="a" ref="a"/>'), "'a'"),
        (
            ORDER.replace(FINAL, "")
            .replace('"t5" target="end"', '"t5" target="x"')
            .replace("</page>", '<place id="x"/></page>'),
            r"no final marking.*\('end', 'x'\)",
        ),
        (ORDER.replace("</net>", '</net><net id="m"><place id="p"/></net>'), "2 nets"),
        (ORDER[:900], "cut short"),
        ((INPUTS / "nested.xes").read_bytes(), "model first"),
        ((INPUTS / "clean.csv").read_bytes(), "model first"),
        ("<html><body/></html>", "<html>"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"^\S*m\.pnml.*{words}"):
        read_model(write(tmp_path, text, "m.pnml"))


@pytest.mark.parametrize("name", ["order", "weights", "named-invisible"])
def test_a_written_net_reads_back(tmp_path, name):
    net = read_model(INPUTS / f"{name}.pnml")
    assert read_model(write(tmp_path, to_pnml(net))) == net


@pytest.mark.parametrize("centre", ['<place id="m">{}</place>', '<place id="CENTER_PLACE_t"/>'])
def test_a_woped_task_that_joins_and_splits_counts_once(tmp_path, centre):
    operator = '<toolspecific tool="WoPeD"><operator id="t" type="106"/></toolspecific>'
    middle = re.search('id="(.*?)"', centre)[1]
    steps = [("A", "i", "a"), ("B", "i", "b"), ("C", "c", "o"), ("D", "d", "o")]
    steps += [("T", "a", middle), ("T", "b", middle), ("T", middle, "c"), ("T", middle, "d")]
    body = centre.format(operator) + "".join(f'<place id="{place}"/>' for place in "iabcdo")
    for n, (name, source, target) in enumerate(steps):
        body += (
            f'<transition id="t_op_{n}"><name><text>{name}</text></name>{operator * (name == "T")}'
            f'</transition><arc id="x" source="{source}" target="t_op_{n}"/>'
            f'<arc id="x" source="t_op_{n}" target="{target}"/>'
        )
    net = read_model(write(tmp_path, f"<pnml><net>{body}</net></pnml>"))
    assert language(net) == {"ATC", "ATD", "BTC", "BTD"}

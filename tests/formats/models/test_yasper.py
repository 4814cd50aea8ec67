"""Nets in the form that Yasper saves."""

import pytest

from alignstream.alignment import InputError
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats.models.reader import load_model
from tests.support.inputs import costs_of, language, write


def flag(name, value="true"):
    return (
        f'<toolspecific tool="Yasper"><{name} xmlns="http://www.yasper.org/specs/epnml-1.1/'
        f'toolspec"><text>{value}</text></{name}></toolspecific>'
    )


def label(tag, text):
    return f"<{tag}><text>{text}</text></{tag}>"


EMITOR, COLLECTOR, OF_CASE = flag("emitor"), flag("collector"), flag("tokenCaseSensitive")
XOR, TOKEN = label("type", "XOR"), label("initialMarking", 1)


def yasper(folder, paths, extra="", **inside):
    """Digits are places, and letters are transitions. Capitals have a name; e emits, c collects."""
    inside = {"e": EMITOR, "c": COLLECTOR} | {k.lstrip("_"): v for k, v in inside.items()}
    body = ""
    for node in sorted(set(paths) - {" "}):
        tag = "place" if node.isdigit() else "transition"
        name = label("name", node) if node.isupper() else ""
        body += f'<{tag} id="{node}">{name}{inside.get(node, "")}</{tag}>\n'
    for path in paths.split():
        for n in range(len(path) - 1):
            body += f'<arc id="{path}{n}" source="{path[n]}" target="{path[n + 1]}"/>'
    net = f'<net type="http://www.yasper.org/specs/epnml-1.1">{body}{extra}</net>'
    return load_model(write(folder, f"<pnml>{net}</pnml>", "m.pnml"))


def test_a_case_runs_once_from_emitor_to_collector(tmp_path):
    model = yasper(tmp_path, "e1A2B3c", A=flag("emitor", "false"))
    assert language(model.net) == {"AB"}
    assert costs_of(model.net, "ABAB") == [0, 0, 1, 2, 2]
    assert check_soundness(model.net).sound
    assert model.notes == [
        "a case starts at one of Yasper's emitors ('e')",
        "a case ends when Yasper's collectors ('c') have taken its tokens",
    ]


SUBNET = (
    '<page id="s"><referencePlace id="in" ref="2"/><referencePlace id="out" ref="3"/>'
    f'<transition id="B">{label("name", "B")}</transition>'
    '<arc id="x" source="in" target="B"/><arc id="y" source="B" target="out"/></page>'
)
STORE = (
    f'<place id="s">{label("type", "store")}</place>'
    f'<arc id="x" source="s" target="A">{label("type", "R")}</arc>'
)
NETS = {
    "named ends": ("E1A2C", {"E": EMITOR, "C": COLLECTOR}, {"EAC"}),
    "two emitors": ("e1A3c f2B3", {"f": EMITOR}, {"A", "B"}),
    "either collector": ("e1A2c 1B3d", {"d": COLLECTOR}, {"A", "B"}),
    "both collectors": ("e1A2c e3B4d", {"d": COLLECTOR}, {"AB", "BA"}),
    "no collector": ("e1A2", {}, {"A"}),
    "no emitor": ("1A2c", {"_1": TOKEN}, {"A"}),
    "XOR split and join": ("e1x2A4y6c x3B5y", {"x": XOR, "y": XOR}, {"A", "B"}),
    "XOR loop": ("e1X2c X3A4X", {"X": XOR}, {"X", "XAX", "XAXAX"}),
    "XOR alone": ("1x2A4 x3B4", {"x": XOR, "_1": TOKEN}, {"A", "B"}),
    "biflow": ("e1A2B3c e4C5c 2C2", {}, {"ACB"}),
    "subnet": ("e1A2 3c", {"extra": SUBNET}, {"AB"}),
    "store": ("e1A2c", {"extra": STORE}, {"A"}),
    "resource": ("e1A2B3c 9A B9", {"_9": TOKEN}, {"AB"}),
    "counter": ("e1A2c 1B2 B9", {}, {"A", "B"}),
    "counter of every case": ("e1A2B3c B9", {}, {"AB"}),
    "stock of other cases": ("e1A2c 9A", {"_1": OF_CASE, "_2": OF_CASE}, {"A"}),
}


@pytest.mark.parametrize("name", NETS)
def test_constructs(tmp_path, name):
    paths, inside, words = NETS[name]
    model = yasper(tmp_path, paths, **inside)
    net = model.net
    assert bool(model.warnings) == (name == "biflow")  # There, B may leave C waiting for ever.
    assert language(net) == words
    assert all(costs_of(net, word)[-1] == 0 for word in words)


@pytest.mark.parametrize(
    ("paths", "inside"), [("e1A2c 1B2 f9B", {"f": EMITOR}), ("e1A2c 1B2 1C2 C9B", {})]
)
def test_a_stock_that_passes_for_a_place_of_the_case_gets_a_warning(tmp_path, paths, inside):
    (warning,) = yasper(tmp_path, paths, **inside).warnings
    assert "make the other places case sensitive" in warning


def test_what_is_left_out_is_noted(tmp_path):
    notes = "\n".join(yasper(tmp_path, "e1A2c 9A9", STORE, _9=TOKEN).notes)
    assert "stores ('s')" in notes and "share ('9')" in notes


@pytest.mark.parametrize(
    ("paths", "inside", "words"),
    [
        ("e1A2B3c", {"_1": OF_CASE, "_3": OF_CASE}, "'B' takes no token of a case"),
        ("e1A2c f9A", {"_1": OF_CASE, "_2": OF_CASE, "f": EMITOR}, "'f' is an emitor"),
        ("e1A2c A3e", {}, "'e' is an emitor"),
        ("e1A2c3", {"_1": OF_CASE, "_2": OF_CASE, "_3": OF_CASE}, "'c' is a collector"),
        ("e1X2c X9", {"X": XOR, "_9": TOKEN}, "'X' is an XOR"),
        ("e1A2c", {"A": label("type", "OR")}, "'A' is of type 'OR'"),
    ],
)
def test_what_cannot_be_read_for_one_case_is_refused(tmp_path, paths, inside, words):
    with pytest.raises(InputError, match=rf"^\S*m\.pnml, line \d+: transition {words}"):
        yasper(tmp_path, paths, **inside)

"""BPMN, process trees, discovery and pm4py's own nets."""

import os
import subprocess
import sys
from itertools import count, pairwise

import pm4py
import pytest
from pm4py.objects.petri_net.utils.petri_utils import add_arc_from_to

from alignstream.alignment import InputError
from alignstream.alignment.soundness import check_soundness
from alignstream.formats import read_model
from alignstream.formats.models.discovery import discover
from alignstream.formats.models.pnml_writer import to_pnml
from tests.support.inputs import INPUTS, language, write
from tests.support.needs import shared

TAGS = {"s": "startEvent", "e": "endEvent", "x": "exclusiveGateway", "p": "parallelGateway"}
FLOW_IDS = count()


def process(*paths, **elements):
    """Paths of ids. A capital is a task, s, e, x and p are as in TAGS, and the rest are given."""
    flows = [pair for path in paths for pair in pairwise(path.split())]
    for name in dict.fromkeys(name for flow in flows for name in flow):
        plain = f'<userTask name="{name}"/>' if name.isupper() else f"<{TAGS.get(name[0])}/>"
        elements.setdefault(name, plain)
    nodes = (
        xml.replace(tag := xml.split(">")[0].split()[0].rstrip("/"), f'{tag} id="{name}"', 1)
        for name, xml in elements.items()
    )
    return "".join(nodes) + "".join(
        f'<sequenceFlow id="f{next(FLOW_IDS)}" sourceRef="{a}" targetRef="{b}"/>' for a, b in flows
    )


def bpmn(folder, body):
    return read_model(write(folder, f'<definitions><process id="P">{body}</process></definitions>'))


def event(tag, trigger):
    return f'<{tag}><{trigger}EventDefinition name="L"/></{tag}>'


LOOP = '<task name="A"><standardLoopCharacteristics {}/></task>'
TERMINATE = event("endEvent", "terminate")
MEANINGS = {
    "choice": (process("s x A x2 e", "x B x2", "x x2"), {"A", "B", ""}),
    "parallel": (process("s p A p2 C e", "p B p2"), {"ABC", "BAC"}),
    "cycle": (process("s A x e", "x B A"), {"A", "ABA"}),
    "split without a gateway": (process("s A B p e", "A C p"), {"ABC", "ACB"}),
    "branches that end apart": (process("s p A e", "p B e2"), {"AB", "BA"}),
    "two starts": (process("s A C e", "s2 B C"), {"AC", "BC"}),
    "no start or end": (process("A p C", "B p"), {"ABC", "BAC"}),
    "waiting": (
        process(
            "s g t A e",
            "g B e",
            g="<eventBasedGateway/>",
            t=event("intermediateCatchEvent", "timer"),
        ),
        {"A", "B"},
    ),
    "link": (
        process(
            "s A go",
            "to B e",
            go=event("intermediateThrowEvent", "link"),
            to=event("intermediateCatchEvent", "link"),
        ),
        {"AB"},
    ),
    "subprocess": (
        process("s sub C e", sub=f"<subProcess>{process('s2 p A p2 e2', 'p B p2')}</subProcess>"),
        {"ABC", "BAC"},
    ),
    "collapsed subprocess": (
        process("s sub e", sub='<subProcess name="Pay&#10;now"/>'),
        {"Pay now"},
    ),
    "loop marker": (process("s A e", A=LOOP.format("")), {"A", "AA", "AAA"}),
    "loop tested first": (
        process("s A e", A=LOOP.format('testBefore="true"')),
        {"", "A", "AA", "AAA"},
    ),
    "terminate after a join": (process("s p A p2 e", "p B p2", e=TERMINATE), {"AB", "BA"}),
}


@pytest.mark.parametrize("name", MEANINGS)
def test_bpmn_keeps_its_meaning_and_its_task_ids(tmp_path, name):
    body, words = MEANINGS[name]
    net = bpmn(tmp_path, body)
    assert language(net, 3) == words
    assert all(t.id in (t.label, "sub") for t in net.transitions if t.label)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (process("s o A e", "o B e", o="<inclusiveGateway/>"), "inclusiveGateway 'o'"),
        (process("s A e", "b B e", b='<boundaryEvent attachedToRef="A"/>'), "boundaryEvent 'b'"),
        (
            process("s A e", A="<task><multiInstanceLoopCharacteristics/></task>"),
            "task 'A'.*multiple",
        ),
        (process("s A B e", "A C e", A='<task default="f"/>'), "task 'A'.*conditional"),
        (process("s p A e", "p B e2", e=TERMINATE), "endEvent 'e'.*terminate"),
        (
            process("s u e", u=f"<subProcess>{process('s2 p A e2', 'p B e2')}</subProcess>"),
            "subProcess 'u'",
        ),
        (process("s A e", "B e"), "no flow leads to userTask 'B'"),
        (f"{process('s A e')}</process><process id='Q'>{process('s2 B e2')}", "2 processes"),
    ],
    ids=lambda value: value[:12],
)
def test_bpmn_that_cannot_be_translated_is_refused_by_element(tmp_path, body, words):
    with pytest.raises(InputError, match=words):
        bpmn(tmp_path, body)


def test_a_deadlock_in_bpmn_survives_translation(tmp_path):
    net = bpmn(tmp_path, process("s x p e", "x A p"))
    assert check_soundness(net).flaw.kind == "deadlock"


def test_the_public_bpmn_files():
    path = shared("formats", "SimpleParallel.bpmn")
    theirs = read_model(pm4py.convert_to_petri_net(pm4py.read_bpmn(str(path))))
    assert language(read_model(path), 8) == language(theirs, 8) != set()
    annotated = read_model(shared("formats", "ch7_CreditAppSimulation.bpmn"))
    assert len(annotated.labels) == 6 and check_soundness(annotated).sound
    with pytest.raises(InputError, match=r"endEvent .* cancel; boundaryEvent 'sid-35F3ABE9"):
        read_model(shared("formats", "Subprocess1.bpmn"))


def ptml(folder, tree):
    parts, ids = [], count()

    def add(node):
        name = f"n{next(ids)}" if isinstance(node, tuple) or not node else node
        if isinstance(node, str):
            parts.append(f'<{"manual" if node else "automatic"}Task id="{name}" name="{node}"/>')
            return name
        parts.append(f'<{node[0]} id="{name}" name=""/>')
        for child in node[1:]:
            parts.append(f'<parentsNode sourceId="{name}" targetId="{add(child)}"/>')
        return name

    root = add(tree)
    return write(folder, f'<ptml><processTree root="{root}">{"".join(parts)}</processTree></ptml>')


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        ("a", {"a"}),
        (("sequence", ("xorLoop", "a", "b", "c"), "d"), {"acd", "abacd"}),
        (("xor", ("xorLoop", "a", "b", ""), "c", ""), {"a", "aba", "ababa", "c", ""}),
        (("or", "a", "b"), {"a", "b", "ab", "ba"}),
        (("and", ("sequence", "a", "b"), "c"), {"abc", "acb", "cab"}),
        (("interleaved", ("sequence", "a", "b"), "c"), {"abc", "cab"}),
    ],
)
def test_process_trees(tmp_path, tree, words):
    net = read_model(ptml(tmp_path, tree))
    assert language(net, 5) == words
    assert check_soundness(net).sound
    assert all(t.id == t.label for t in net.transitions if t.label)


def test_an_unknown_tree_node_is_refused(tmp_path):
    with pytest.raises(InputError, match="<timeOut> 'n1'"):
        read_model(ptml(tmp_path, ("sequence", ("timeOut", "a"), "b")))


@pytest.mark.parametrize("name", ["order", "weights"])
def test_a_net_that_pm4py_read_keeps_its_ids(name):
    path = INPUTS / f"{name}.pnml"
    assert read_model(pm4py.read_pnml(str(path))) == read_model(path)


def test_what_is_no_plain_pm4py_net_is_refused():
    with pytest.raises(InputError, match="convert_to_petri_net"):
        read_model(pm4py.parse_process_tree("->('a','b')"))
    net, initial, final = pm4py.read_pnml(str(INPUTS / "order.pnml"))
    arc = add_arc_from_to(next(iter(final)), next(iter(net.transitions)), net)
    arc.properties["arctype"] = "inhibitor"
    with pytest.raises(InputError, match=r"from 'end' .* 'inhibitor'"):
        read_model((net, initial, final))


def test_discovery_filters_noise_and_pm4py_reads_the_result(tmp_path):
    log = ["abcd"] * 50 + ["acbd"] * 50 + ["abc"]
    assert language(discover(log, 0.2)) == {"abcd", "acbd"}
    net = discover(log, 0)
    assert language(net) >= set(log)
    assert read_model(pm4py.read_pnml(str(write(tmp_path, to_pnml(net), "m.pnml")))) == net


def test_nothing_from_pm4py_varies_or_prints(tmp_path):
    script = """if True:
        import sys
        from alignstream.formats import read_model
        from alignstream.formats.discovery import discover
        print([read_model(path) for path in sys.argv[1:]])
        print(discover(["abcde", "badce", "eab", "cdcdab", "aebd", "dd", "ceca"], 0.2))
        import pm4py
        tree = pm4py.parse_process_tree("->('a', X('b', 'c', 'c'), 'a', 'd')")
        print(read_model(pm4py.convert_to_petri_net(tree)))
    """
    tree = ptml(tmp_path, ("and", ("xorLoop", "a", "", ""), ("or", "b", "c"))).rename(
        tmp_path / "t"
    )
    bpmn(tmp_path, process("s p A x p2 p3 C e", "x A", "p B p2", "p3 D e2"))
    command = [sys.executable, "-c", script, tree, tmp_path / "input"]
    first, second = (
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True)
        for seed in "12"
    )
    assert (first.returncode, first.stderr, first.stdout.count(b"\n")) == (0, b"", 3)
    assert first.stdout == second.stdout

"""Process trees, discovery and pm4py's own nets."""

import os
import subprocess
import sys
from itertools import count

import pm4py
import pytest
from pm4py.objects.petri_net.utils.petri_utils import add_arc_from_to

from alignstream.alignment import InputError
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats import read_model
from alignstream.formats.models.discovery import discover
from alignstream.formats.models.pnml_writer import to_pnml
from tests.formats.models.bpmn.drawing import RandomModel
from tests.support.inputs import INPUTS, language, write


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


def test_a_tree_may_use_a_leaf_twice_but_not_hold_itself(tmp_path):
    def tree(*children):
        edges = "".join(f'<parentsNode sourceId="r" targetId="{child}"/>' for child in children)
        leaves = '<manualTask id="a" name="A"/><manualTask id="b" name="B"/>'
        body = f'<processTree root="r"><sequence id="r"/>{leaves}{edges}</processTree>'
        return write(tmp_path, f"<ptml>{body}</ptml>")

    net = read_model(tree("a", "b", "a"))
    assert language(net) == {"ABA"}
    assert [t.id for t in net.transitions if t.label == "A"] == ["a", "a#2"]
    assert language(read_model(tree("a", "b", "a"), silent=["a"])) == {"B"}
    with pytest.raises(InputError, match="'r' lies under itself"):
        read_model(tree("a", "r"))


def test_a_leaf_may_be_declared_twice_but_two_nodes_may_not_share_an_id(tmp_path):
    path = ptml(tmp_path, ("sequence", "a", "b", ("xor", "c", "a")))
    text, leaf = path.read_text(), '<manualTask id="a" name="a"/>'
    assert text.count(leaf) == 2
    assert language(read_model(path)) == {"abc", "aba"}
    for other in ('manualTask id="a" name="z"', 'automaticTask id="a" name="a"', 'xor id="n1"'):
        with pytest.raises(InputError, match=r"line 1: the id '(a|n1)' is used twice.*own id"):
            read_model(write(tmp_path, text.replace(leaf, f"<{other}/>", 1)))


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


@pytest.mark.slow
def test_nothing_from_pm4py_varies_or_prints(tmp_path):
    script = """if True:
        import logging, sys
        logging.disable(logging.WARNING)
        from alignstream.formats import read_model
        from alignstream.formats.models.discovery import discover
        print([read_model(path) for path in sys.argv[1:]])
        print(discover(["abcde", "badce", "eab", "cdcdab", "aebd", "dd", "ceca"], 0.2))
        import pm4py
        tree = pm4py.parse_process_tree("->('a', X('b', 'c', 'c'), 'a', 'd')")
        print(read_model(pm4py.convert_to_petri_net(tree)))
    """
    tree = ptml(tmp_path, ("and", ("xorLoop", "a", "", ""), ("or", "b", "c"))).rename(
        tmp_path / "t"
    )
    models = [write(tmp_path, RandomModel(seed, 12).xml(), f"m{seed}") for seed in range(20)]
    command = [sys.executable, "-c", script, tree, *models]
    first, second = (
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True)
        for seed in "12"
    )
    assert (first.returncode, first.stderr, first.stdout.count(b"\n")) == (0, b"", 3)
    assert first.stdout == second.stdout

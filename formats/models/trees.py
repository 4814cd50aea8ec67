"""Process trees as nets."""

from typing import Any, NamedTuple

from ...alignment.analysis.fusion import without_needless_silence
from ...alignment.net import PetriNet, Transition
from .pm4py_nets import convert, pm4py_module


class Tree(NamedTuple):
    """An operator (its name in pm4py) over children, or a leaf, which is silent without a label.

    A LOOP's first child is its body, and the others are ways back to it.
    """

    operator: str | None = None
    children: tuple["Tree", ...] = ()
    id: str = ""
    label: str | None = None


def tree_to_net(tree: Tree) -> PetriNet:
    """The transition of an activity has the id of its leaf."""
    trees = pm4py_module("objects.process_tree.obj")
    nets = pm4py_module("objects.petri_net.obj")
    conversion = pm4py_module("objects.conversion.process_tree.variants.to_petri_net")
    labels: dict[str, str] = {}

    def build(node: Tree) -> Any:
        if node.operator is not None:
            children = [build(child) for child in node.children]
            return trees.ProcessTree(trees.Operator[node.operator], children=children)
        if node.label is None:
            return trees.ProcessTree()
        labels[node.id] = node.label
        return trees.ProcessTree(label=node.id)

    # pm4py's `apply` ends with a reduction whose result depends on the order of sets, so call the
    # step before it, which numbers what it makes.
    net, source, sink = nets.PetriNet(), nets.PetriNet.Place("source"), nets.PetriNet.Place("sink")
    net.places.update((source, sink))
    root = build(tree)
    conversion.recursively_add_tree(root, root, net, source, sink, conversion.Counts(), 0)

    def name(node: Any) -> str:
        if leaf := getattr(node, "label", None):
            return leaf
        return f"_{node.name}" if node.name in labels else node.name

    plain = convert(net, {source: 1}, {sink: 1}, name, [])
    transitions = [
        Transition(t.id, labels.get(t.id), t.consumes, t.produces) for t in plain.transitions
    ]
    return without_needless_silence(
        PetriNet(plain.places, transitions, plain.initial, plain.finals)
    )

"""Process trees in PTML, as ProM and pm4py write them."""

from collections import Counter, defaultdict

from ...alignment.errors import InputError
from ...alignment.net import MAX_NODES, PetriNet
from ..files import File
from ..limits import MAX_DEPTH
from ..markup import Element, read_tree
from .trees import Tree, tree_to_net

# A deferred choice differs from an exclusive one only in who makes it.
_OPERATORS = {
    **{"sequence": "SEQUENCE", "and": "PARALLEL", "or": "OR", "interleaved": "INTERLEAVING"},
    **{"xor": "XOR", "def": "XOR", "xorLoop": "LOOP", "defLoop": "LOOP"},
}
_LEAVES = ("manualTask", "automaticTask")
_TOO_LARGE = f"the tree has more than the limit of {MAX_NODES:,} nodes. Split it."


def read_ptml(file: File) -> PetriNet:
    found = read_tree(file).all("processTree")
    if len(found) != 1:
        raise file.fault(f"it holds {len(found)} process trees. Save one on its own.")
    tree = _Reader(file, found[0]).read()
    try:
        return tree_to_net(tree)
    except InputError as error:
        raise file.fault(str(error)) from None


def _label(node: Element) -> str:
    return node.get("name").strip() if node.tag == "manualTask" else ""


class _Reader:
    def __init__(self, file: File, tree: Element) -> None:
        self.file = file
        self.root = tree.get("root")
        self.nodes: dict[str, Element] = {}
        self.children: dict[str, list[str]] = defaultdict(list)
        self.used = Counter[str]()
        self.size = 0
        for element in tree.children:
            if element.tag == "parentsNode":
                self.children[element.get("sourceId")].append(element.get("targetId"))
            elif element.get("id"):
                self._declare(element)

    def _declare(self, node: Element) -> None:
        name = node.get("id")
        first = self.nodes.setdefault(name, node)
        # A leaf may be declared once for each use. With an operator that is declared twice, it
        # would be unclear which of the two each child belongs to.
        same = (first.tag, _label(first)) == (node.tag, _label(node))
        if first is not node and not (same and node.tag in _LEAVES):
            raise self.file.fault(
                f"the id {name!r} is used twice. Give each node its own id.", node.line
            )
        if len(self.nodes) > MAX_NODES:
            raise self.file.fault(_TOO_LARGE)

    def read(self) -> Tree:
        tree = self._build(self.root, ())
        if stray := sorted(self.children.keys() - self.used.keys()):
            raise self.file.fault(
                f"node {stray[0]!r} is not under the root. Export the tree again."
            )
        return tree

    def _build(self, name: str, above: tuple[str, ...]) -> Tree:
        """A node with several parents is copied."""
        if name not in self.nodes or name in above:
            problem = "lies under itself" if name in above else "is missing"
            raise self.file.fault(f"node {name!r} {problem}. Export the tree again.")
        if len(above) >= MAX_DEPTH:
            raise self.file.fault(f"the tree is deeper than the limit of {MAX_DEPTH}. Flatten it.")
        self.size += 1
        if self.size > MAX_NODES:
            raise self.file.fault(_TOO_LARGE)
        self.used[name] += 1
        node, copy = self.nodes[name], self.used[name]
        below = tuple(self._build(child, (*above, name)) for child in self.children.get(name, ()))
        if node.tag in _LEAVES and not below:
            return Tree(id=name if copy == 1 else f"{name}#{copy}", label=_label(node) or None)
        return self._operator(node, below)

    def _operator(self, node: Element, below: tuple[Tree, ...]) -> Tree:
        operator = _OPERATORS.get(node.tag)
        if operator is None or not below or (operator == "LOOP" and len(below) not in (2, 3)):
            raise self.file.fault(
                f"<{node.tag}> {node.get('id')!r} with {len(below)} children cannot be translated "
                "to a Petri net. Replace it, or export the model as PNML.",
                node.line,
            )
        if operator == "LOOP" and len(below) == 3:  # The third child is the way out.
            return Tree("SEQUENCE", (Tree("LOOP", below[:2]), below[2]))
        return Tree(operator, below)

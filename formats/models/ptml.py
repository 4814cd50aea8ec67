"""Process trees in PTML, as ProM and pm4py write them."""

from collections import Counter, defaultdict
from itertools import count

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


def read_ptml(file: File) -> PetriNet:
    found = read_tree(file).all("processTree")
    if len(found) != 1:
        raise file.fault(f"it holds {len(found)} process trees. Save one on its own.")
    nodes: dict[str, Element] = {}
    children: dict[str, list[str]] = defaultdict(list)
    for element in found[0].children:
        if element.tag == "parentsNode":
            children[element.get("sourceId")].append(element.get("targetId"))
        elif element.get("id") and nodes.setdefault(element.get("id"), element) is not element:
            raise file.fault(f"the id {element.get('id')!r} is used twice.", element.line)
    too_large = file.fault(f"the tree has more than the limit of {MAX_NODES:,} nodes. Split it.")
    if len(nodes) > MAX_NODES:
        raise too_large
    used = Counter[str]()
    built = count(1)

    def build(name: str, above: tuple[str, ...]) -> Tree:
        """A node with several parents is copied."""
        if name not in nodes or name in above:
            problem = "lies under itself" if name in above else "is missing"
            raise file.fault(f"node {name!r} {problem}. Export the tree again.")
        if len(above) >= MAX_DEPTH:
            raise file.fault(f"the tree is deeper than the limit of {MAX_DEPTH}. Flatten it.")
        if next(built) > MAX_NODES:
            raise too_large
        used[name] += 1
        node = nodes[name]
        below = tuple(build(child, (*above, name)) for child in children.get(name, ()))
        if node.tag in ("manualTask", "automaticTask") and not below:
            label = node.get("name").strip() if node.tag == "manualTask" else ""
            return Tree(id=name if used[name] == 1 else f"{name}#{used[name]}", label=label or None)
        operator = _OPERATORS.get(node.tag)
        if operator is None or not below or (operator == "LOOP" and len(below) not in (2, 3)):
            raise file.fault(
                f"<{node.tag}> {name!r} with {len(below)} children cannot be translated to a Petri "
                "net. Replace it, or export the model as PNML.",
                node.line,
            )
        if operator == "LOOP" and len(below) == 3:  # The third child is the way out.
            return Tree("SEQUENCE", (Tree("LOOP", below[:2]), below[2]))
        return Tree(operator, below)

    tree = build(found[0].get("root"), ())
    if stray := sorted(children.keys() - used.keys()):
        raise file.fault(f"node {stray[0]!r} is not under the root. Export the tree again.")
    try:
        return tree_to_net(tree)
    except InputError as error:
        raise file.fault(str(error)) from None

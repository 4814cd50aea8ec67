"""Petri nets in PNML: the standard's, and the dialects of ProM, pm4py, WoPeD, PIPE, Yasper."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ...alignment.errors import InputError
from ...alignment.net import MAX_TOKENS, PetriNet, Transition
from ..files import File
from ..markup import Element, read_tree
from .markings import with_markings
from .yasper import net_of_one_case, type_of

_NODES = ("place", "transition", "referencePlace", "referenceTransition")
_SILENT = "$invisible$"


def read_pnml(file: File, notes: list[str], warnings: list[str]) -> PetriNet:
    nets = [net for net in read_tree(file).all("net") if any(_contents(net, "place"))]
    if not nets:
        raise file.fault("it holds no <net> with places. Export the model again.")
    if len(nets) > 1:
        names = ", ".join(repr(net.get("id")) for net in nets[:5])
        raise file.fault(f"it holds {len(nets)} nets ({names}). Save the one to use on its own.")
    return _Reader(file, nets[0]).read(notes, warnings)


def _contents(parent: Element, *tags: str) -> Iterator[Element]:
    """Elements of a net, on whichever page. WoPeD puts a further <net> in a subprocess's page."""
    for child in parent.children:
        if child.tag in tags:
            yield child
        if child.tag in ("page", "net"):
            yield from _contents(child, *tags)


def _value(label: Element | None) -> str:
    if label is None:
        return ""
    inner = label.first("text") or label.first("value")
    return inner.text if inner else label.text or label.get("value")


class _Reader:
    def __init__(self, file: File, net: Element) -> None:
        self.file = file
        self.net = net
        self.nodes: dict[str, Element] = {}
        self.yasper = "epnml" in net.get("type")
        self.refined = {
            page.get("id")
            for page in _contents(net, "page")
            if any(any(_contents(inner, "transition")) for inner in page.all("net"))
        }
        for node in _contents(net, *_NODES):
            name = node.get("id")
            if not name:
                raise file.fault(f"a <{node.tag}> has no id. Give it one.", node.line)
            first = self.nodes.setdefault(name, node)
            # WoPeD repeats the places around a subprocess on its page.
            if first is not node and not (self.refined and first.tag == node.tag == "place"):
                raise file.fault(f"the id {name!r} is used twice. Rename one.", node.line)
            self._refuse_extensions(node)

    def read(self, notes: list[str], warnings: list[str]) -> PetriNet:
        places = {n.get("id"): n for n in self.nodes.values() if n.tag == "place"}
        places = {name: place for name, place in places.items() if not self._is_store(place)}
        nodes = {name: n for name, n in self.nodes.items() if n.tag == "transition"}
        consumes = {name: Counter[str]() for name in nodes}
        produces = {name: Counter[str]() for name in nodes}
        for source, target, weight in self._arcs():
            if source in places:
                consumes[target][source] += weight
            else:
                produces[source][target] += weight
        named = any(_value(node.first("name")) for node in nodes.values())
        if not named:
            notes.append("no transition has a name, so their ids are the activities")
        inner = {
            name for name, node in nodes.items() if _is_second_half(node, consumes[name], places)
        }
        transitions = [
            Transition(
                name, None if name in inner else _label(node, named), consumes[name], produces[name]
            )
            for name, node in nodes.items()
            if name not in self.refined
        ]
        initial = {name: self._count(p.first("initialMarking"), 0) for name, p in places.items()}
        finals = list(self._finals(places))
        try:
            if self.yasper:
                return net_of_one_case(
                    self.file, self.nodes, transitions, initial, finals, notes, warnings
                )
            return with_markings(list(places), transitions, initial, finals, notes)
        except InputError as error:
            raise self.file.named(error) from None

    def _is_store(self, node: Element) -> bool:
        return self.yasper and type_of(node) == "store"

    def _arcs(self) -> Iterator[tuple[str, str, int]]:
        seen: set[tuple[str, str, str]] = set()
        for arc in _contents(self.net, "arc"):
            self._refuse_extensions(arc)
            source, target = (self._resolve(arc, end) for end in ("source", "target"))
            if self._is_store(source) or self._is_store(target):
                continue
            what = f"arc {arc.get('id')!r} from {source.get('id')!r} to {target.get('id')!r}"
            for kind in (arc.get("type"), _value(arc.first("arctype")), _value(arc.first("type"))):
                if kind.lower() not in ("", "normal", "regular"):
                    raise self.file.fault(
                        f"{what} is of type {kind!r}. Reset, inhibitor and other special arcs "
                        "cannot be aligned: model it with ordinary arcs.",
                        arc.line,
                    )
            if source.tag == target.tag:
                raise self.file.fault(
                    f"{what} joins two {source.tag}s. Join a place and a transition.", arc.line
                )
            weight = self._count(arc.first("inscription"), 1)
            if not weight:
                raise self.file.fault(f"{what} has weight 0. Remove it, or use 1.", arc.line)
            key = (arc.get("id"), source.get("id"), target.get("id"))
            if key not in seen:
                seen.add(key)
                yield key[1], key[2], weight

    def _resolve(self, element: Element, attribute: str) -> Element:
        """The place or transition that an attribute names, through any reference nodes."""
        passed: dict[str, None] = {}
        name = element.get(attribute)
        while (node := self.nodes.get(name)) and name not in passed:
            if not node.tag.startswith("reference"):
                self.nodes.update(dict.fromkeys(passed, node))  # Each chain is walked once.
                return node
            passed[name] = None
            name = node.get("ref")
        raise self.file.fault(
            f"the {attribute} of <{element.tag}> leads to {name!r}, which is no place or "
            "transition of the net. Add it, or remove the reference.",
            element.line,
        )

    def _finals(self, places: dict[str, Element]) -> Iterator[dict[str, int]]:
        for group in _contents(self.net, "finalmarkings", "finalMarkings"):
            for marking in group.all("marking"):
                yield {
                    self._resolve(place, "idref").get("id"): self._count(place, 1)
                    for place in marking.all("place")
                }
        on_places = {name: self._count(p.first("finalMarking"), 0) for name, p in places.items()}
        if any(on_places.values()):
            yield on_places

    def _count(self, label: Element | None, default: int) -> int:
        text = _value(label)
        if label is None or not text:
            return default
        # PIPE names the token's colour first.
        number = re.fullmatch(r"(?:Default,)?\s*\+?([0-9]{1,18})(?:[.,]00?)?", text)
        if not number or int(number[1]) > MAX_TOKENS:
            raise self.file.fault(
                f"<{label.tag}> holds {text[:40]!r}. "
                f"Use a whole number from 0 to the limit of {MAX_TOKENS:,} tokens.",
                label.line,
            )
        return int(number[1])

    def _refuse_extensions(self, node: Element) -> None:
        known = {"place": ("", "channel", "store"), "transition": ("", "AND", "XOR")}.get(node.tag)
        if self.yasper and known and type_of(node) not in known:
            raise self.file.fault(
                f"{node.tag} {node.get('id')!r} is of type {type_of(node)!r}. "
                f"Use {' or '.join(known[1:])}.",
                node.line,
            )
        for child in node.children:
            if child.tag in ("hlinitialMarking", "hlinscription") or (
                child.tag == "capacity" and _value(child) not in ("", "0")
            ):
                raise self.file.fault(
                    f"{node.tag} {node.get('id')!r} has <{child.tag}>, which a place/transition "
                    "net lacks. Export the model as a plain P/T net.",
                    child.line,
                )


def _operator(node: Element) -> str:
    operators = (found for tool in node.all("toolspecific") for found in tool.all("operator"))
    return next((operator.get("id") for operator in operators), "")


def _is_second_half(transition: Element, inputs: Iterable[str], places: dict[str, Element]) -> bool:
    """WoPeD saves a task that joins and splits as two layers of transitions, all with its name.

    The place between the layers belongs to the same operator.
    """
    operator = _operator(transition)
    return bool(operator) and any(
        _operator(places[place]) == operator
        or re.fullmatch(f".*CENTER.*_{re.escape(operator)}", place)
        for place in inputs
    )


def _label(transition: Element, named: bool) -> str | None:
    name = _value(transition.first("name"))
    if name.endswith(_SILENT) or transition.get("invisible").lower() == "true":
        return None
    activity = ""
    for tool in transition.all("toolspecific"):
        activity = activity or tool.get("activity")
        flags = [_value(flag) or "true" for flag in tool.all("invisible") + tool.all("silent")]
        flags += [entry.text for entry in tool.all("property") if entry.get("key") == "invisible"]
        if tool.get("activity").endswith(_SILENT) or "true" in map(str.lower, flags):
            return None
    if name.lower() in ("tau", "\u03c4") and not activity:
        return None
    return name or activity.removesuffix("\\n").strip() or (None if named else transition.get("id"))

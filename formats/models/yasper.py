"""Yasper's nets, which simulate many cases at once, as the net that one case goes through."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from ...alignment.analysis.soundness import check_soundness
from ...alignment.net import PetriNet, Transition
from ..files import File
from ..markup import Element
from .markings import with_markings

_START, _END = "#start", "#end"


def type_of(node: Element) -> str:
    return next((text.text for label in node.all("type") for text in label.all("text")), "")


def net_of_one_case(
    file: File,
    nodes: Mapping[str, Element],
    transitions: list[Transition],
    initial: dict[str, int],
    finals: list[dict[str, int]],
    notes: list[str],
    warnings: list[str],
) -> PetriNet:
    """`initial` has the tokens of every place but the stores."""
    emitors, collectors = _flagged(nodes, "emitor"), _flagged(nodes, "collector")
    if any(any(final.values()) for final in finals):
        # Yasper saves no final marking, so this net was edited to say how a case starts and ends.
        emitors = collectors = set[str]()
    choices = {t.id for t in transitions if type_of(nodes[t.id]) == "XOR"}
    stores = {name for name, node in nodes.items() if type_of(node) == "store"}
    shared: set[str] = set()
    sensitive = _flagged(nodes, "tokenCaseSensitive")
    if emitors:
        shared = _shared_places(transitions, initial, sensitive, bool(collectors))
        initial = {place: 0 for place in initial if place not in shared} | {_START: 1}
    steps: list[Transition] = []
    for whole in transitions:
        name = whole.id
        t = Transition(
            name, whole.label, _without(whole.consumes, shared), _without(whole.produces, shared)
        )
        if fault := _fault(t, emitors, collectors, name in choices and t != whole):
            mend = "Change its arcs, or which of its places have tokens or are case sensitive."
            raise file.fault(f"transition {name!r} {fault}. {mend}", nodes[name].line)
        if name in emitors:
            t = replace(t, consumes={_START: 1})
        # Several collectors may each take a part of one case, which then ends with no token left.
        if collectors == {name}:
            t = replace(t, produces={_END: 1})
        steps += _one_in_one_out(t) if name in choices else [t]
    for names, note in (
        (emitors, "a case starts at one of Yasper's emitors ({})"),
        (collectors, "a case ends when Yasper's collectors ({}) have taken its tokens"),
        (choices, "Yasper's XOR nodes ({}) each use one input and one output"),
        (stores, "Yasper's stores ({}) hold data, and are left out"),
        (shared, "the places that all cases share ({}) are left out, so no case waits for them"),
    ):
        if names:
            notes.append(note.format(", ".join(map(repr, sorted(names)[:8]))))
    places = {*initial, *(place for t in steps for place in (*t.consumes, *t.produces))}
    if collectors:
        finals = [{_END: 1} if len(collectors) == 1 else {}]
    net = with_markings(list(places), steps, initial, finals, notes)
    if emitors and not sensitive and check_soundness(net).flaw:
        warnings.append(
            "no place is case sensitive, so all empty ones are taken to belong to one case. Read "
            "in that way, the net is not sound, and good cases may seem to deviate. If cases "
            "share a place, such as a stock, make the other places case sensitive."
        )
    return net


def _shared_places(
    transitions: list[Transition], initial: dict[str, int], sensitive: set[str], collects: bool
) -> set[str]:
    """Tokens that are there before any case starts are resources.

    Many nets make no place case sensitive. Then the other places are the case's, except those that
    would keep its tokens after a collector has ended it.
    """
    emptied = {place for t in transitions for place in t.consumes}
    own = sensitive or (emptied if collects else initial.keys())
    return {place for place, tokens in initial.items() if tokens or place not in own}


def _fault(t: Transition, emitors: set[str], collectors: set[str], shared_xor: bool) -> str | None:
    if t.id in emitors and (t.consumes or not t.produces):
        return "is an emitor, so it must fill a place of the case and empty none"
    if t.id in collectors and t.produces:
        return "is a collector, so it must fill no place of the case"
    if shared_xor:
        return "is an XOR with a place that all cases share"
    if emitors and t.id not in emitors and not t.consumes:
        return "takes no token of a case"
    return None


def _flagged(nodes: Mapping[str, Element], flag: str) -> set[str]:
    def texts(node: Element) -> Iterable[str]:
        labels = (label for tool in node.all("toolspecific") for label in tool.all(flag))
        return (text.text for label in labels for text in label.all("text"))

    return {name for name, node in nodes.items() if "true" in texts(node)}


def _without(arcs: Mapping[str, int], places: Collection[str]) -> dict[str, int]:
    return {place: weight for place, weight in arcs.items() if place not in places}


def _one_in_one_out(xor: Transition) -> Iterator[Transition]:
    """Silent steps make the choices, so that the XOR stays one transition with its own id."""
    before, after = f"#before {xor.id}", f"#after {xor.id}"
    if len(xor.consumes) > 1:
        for place, weight in xor.consumes.items():
            yield Transition(f"{before} {place}", None, {place: weight}, {before: 1})
        xor = replace(xor, consumes={before: 1})
    if len(xor.produces) > 1:
        for place, weight in xor.produces.items():
            yield Transition(f"{after} {place}", None, {after: 1}, {place: weight})
        xor = replace(xor, produces={after: 1})
    yield xor

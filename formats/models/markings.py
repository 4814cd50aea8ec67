"""The markings that a model leaves unsaid."""

from collections.abc import Mapping, Sequence

from ...alignment.errors import InputError
from ...alignment.net import PetriNet, Transition


def with_markings(
    places: Sequence[str],
    transitions: Sequence[Transition],
    initial: Mapping[str, int],
    finals: Sequence[Mapping[str, int]],
    notes: list[str],
) -> PetriNet:
    """The net, with one token in its only source or sink place where a marking is missing."""
    if not transitions:
        raise InputError("the net has no transitions. Export the model again.")
    filled = {place for t in transitions for place in t.produces}
    emptied = {place for t in transitions for place in t.consumes}
    sources, sinks = sorted(emptied - filled), sorted(filled - emptied)
    if not any(initial.values()) and (sources or all(t.consumes for t in transitions)):
        initial = _only(sources, "initial", "incoming", "Put a token where a case starts.", notes)
    # ProM and pm4py write a marking of zeros for a net that was never given one.
    marked = [marking for marking in finals if any(marking.values())]
    if not marked and (sinks or not finals):
        fix = "Add <finalmarkings>, or lead all ends into one place."
        finals = [_only(sinks, "final", "outgoing", fix, notes)]
    return PetriNet(places, transitions, initial, finals)


def _only(places: list[str], kind: str, arcs: str, fix: str, notes: list[str]) -> dict[str, int]:
    if len(places) != 1:
        names = f" ({', '.join(map(repr, places[:8]))})" if places else ""
        raise InputError(
            f"the net has no {kind} marking, and none can be inferred, since {len(places)} places"
            f"{names} lack {arcs} arcs rather than one. {fix}"
        )
    notes.append(f"no {kind} marking is given, so it is one token in {places[0]!r}")
    return {places[0]: 1}

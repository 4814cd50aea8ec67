"""What `check` says about a model."""

from collections.abc import Iterator, Mapping, Sequence

from ..alignment.net import PetriNet
from ..alignment.soundness import Flaw, check_soundness
from ..formats.models.reader import Model
from .console import say


def print_model(name: str, model: Model) -> None:
    net = model.net
    silent = sum(t.label is None for t in net.transitions)
    say(f"Model {name} ({model.kind})")
    say(
        f"  places: {len(net.places):,}; transitions: {len(net.transitions):,}, {silent:,} of them "
        f"silent; activities: {len(net.labels):,}"
    )
    say(f"  initial marking: {_tokens(net.initial)}")
    say(f"  final marking: {' or '.join(map(_tokens, net.finals))}")
    for line in [*(f"note: {note}" for note in model.notes), *_verdict(net)]:
        say(f"  {line}")


def _verdict(net: PetriNet) -> Iterator[str]:
    found = check_soundness(net)
    if found.sound:
        yield "It is a sound workflow net."
        return
    if found.structure:
        yield f"It is not a workflow net: {'; '.join(found.structure)}."
    if found.flaw:
        yield from _witness(net, found.flaw)
    elif found.too_large:
        yield "It is too large to tell whether it is sound. No flaw showed in the part explored."
    else:
        yield "Even so, every case can finish and every transition can fire."
    yield "Alignments need only that the final marking can be reached in some way."


def _witness(net: PetriNet, flaw: Flaw) -> Iterator[str]:
    labels = {t.id: t.label for t in net.transitions}

    def steps(ids: Sequence[str]) -> str:
        return ", ".join(f"{labels[name] or '(silent)'} [{name}]" for name in ids)

    reasons = {
        "deadlock": "a case can get stuck before the final marking",
        "livelock": "a case can come to where the final marking is out of reach",
        "leftover": "a case can reach the end with tokens left over",
        "unbounded": f"tokens pile up without bound by repeating {steps(flaw.transitions)}",
        "dead": f"these transitions can never fire: {steps(flaw.transitions)}",
    }
    yield f"It is not sound: {reasons[flaw.kind]}."
    if flaw.kind != "dead":
        yield f"  witness: {steps(flaw.run) or 'the initial marking itself'}"
        yield f"  leaves tokens in: {_tokens(flaw.marking)}"


def _tokens(marking: Mapping[str, int]) -> str:
    return ", ".join(p if n == 1 else f"{p} ({n})" for p, n in marking.items()) or "no place"

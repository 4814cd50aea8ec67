"""What `check` says about a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ..alignment.analysis.soundness import Flaw, check_soundness
from ..alignment.net import PetriNet
from ..cases.choice import Entry
from ..formats.logs.advice.labels import quoted
from ..formats.models.bpmn.lowering import BOOKKEEPING
from ..formats.models.reader import Model, element_of
from ..formats.models.several import ModelSet
from ..report.violations import accepted, descriptions
from ..schemas.event import from_micros
from .console import say


def print_models(models: ModelSet) -> None:
    for n, (name, model) in enumerate(zip(models.files, models.models, strict=True)):
        if n:
            say("")
        if models.choice.name is None:
            say(f"Model {name} ({model.kind})")
        else:
            say(f"Model {n + 1}: {name} ({model.kind})")
            conditions = _conditions(models.choice.entries[n], is_listed=models.choice.tops is None)
            say(f"  for {'; '.join(conditions) or 'any case'}")
        _print_model(model)
        rules = models.choice.entries[n].rules
        for name, text in descriptions(rules):
            say(f"  rule {name!r}: {text}")
        for deviation in accepted(rules):
            say(f"  accepted: {deviation}")


def _conditions(entry: Entry, *, is_listed: bool) -> Iterator[str]:
    if entry.process:
        yield f"the process {entry.process!r}" + " in a history" * is_listed
    for column, values in entry.where.items():
        yield f"rows where {column!r} is {' or '.join(map(repr, values))}"
    if entry.version is not None:
        yield f"version {entry.version}"
    if entry.since is not None:
        yield f"cases from {from_micros(entry.since).isoformat()}"


def _print_model(model: Model) -> None:
    net = model.net
    silent = sum(t.label is None for t in net.transitions)
    say(
        f"  places: {len(net.places):,}; transitions: {len(net.transitions):,}, {silent:,} of them "
        f"silent; activities: {len(net.labels - model.optional):,}"
    )
    say(f"  initial marking: {_tokens(net.initial)}")
    say(f"  final marking: {' or '.join(map(_tokens, net.finals))}")
    if model.optional:
        say(
            "  optional in a log, as the names of events or of whole subprocesses: "
            + quoted(sorted(model.optional))
        )
    for line in [*(f"note: {note}" for note in model.notes), *_verdict(model)]:
        say(f"  {line}")


def _verdict(model: Model) -> Iterator[str]:
    net = model.net
    found = check_soundness(net)
    if model.kind == "BPMN" and found.flaw and found.flaw.kind == "dead":
        found = replace(found, flaw=_dead_elements(net, found.flaw))
    if found.sound:
        yield "It is a sound workflow net."
        return
    if found.structure:
        yield f"It is not a workflow net: {'; '.join(found.structure)}."
    if found.flaw:
        yield from _witness(net, _as_drawn(found.flaw) if model.kind == "BPMN" else found.flaw)
    elif found.too_large:
        yield "It is too large to tell whether it is sound. No flaw showed in the part explored."
    else:
        yield "Even so, every case can finish and every transition can fire."
    yield "Alignments need only that the final marking can be reached in some way."


def _dead_elements(net: PetriNet, flaw: Flaw) -> Flaw | None:
    """The translation adds steps that may never be needed. Those are no fault of the model."""
    dead = set(flaw.transitions)
    visible = [t.id for t in net.transitions if t.label is not None]
    firing = {element_of(name) for name in visible if name not in dead}
    never = tuple(name for name in visible if name == element_of(name) and name not in firing)
    return replace(flaw, transitions=never) if never else None


def _as_drawn(flaw: Flaw) -> Flaw:
    """Without the steps and places that only the translation has."""
    marking = {p: n for p, n in flaw.marking.items() if not BOOKKEEPING.search(p)}
    return replace(flaw, run=tuple(filter(element_of, flaw.run)), marking=marking)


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

"""A model, from a file in any format or from pm4py."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from ...alignment.net import PetriNet, normalise_label
from ...schemas.history import Labels, Outline
from ..files import File, Opener
from ..kinds import kind_of
from .pnml import read_pnml

ModelSource = str | os.PathLike[str] | PetriNet | tuple[Any, Any, Any]

_log = logging.getLogger(__name__)

_NO_ACTIVITY = (
    "it has no activity: no task or transition has a name that a log could match, so a log's "
    "activities all count as deviations. Name them in the model."
)


class Model(NamedTuple):
    """A net, the format that it came in, and what had to be assumed in reading it."""

    net: PetriNet
    kind: str
    notes: list[str]
    outline: Outline = Outline()
    for_histories: PetriNet | None = None
    """BPMN only. The net for an engine's history, if that allows more."""
    diagram: bytes | None = None
    """BPMN only. The file as UTF-8 XML, if it has a layout."""
    optional: frozenset[str] = frozenset()
    """BPMN only. Labels that a log need not have: the names of events, and of subprocesses whose
    contents are in the net too."""
    warnings: Sequence[str] = ()
    """What is probably a mistake in the model."""


def read_model(
    source: ModelSource,
    *,
    silent: Sequence[str] = (),
    opener: Opener | None = None,
    process: str | None = None,
) -> PetriNet:
    """Read a process model as a Petri net. Likely mistakes in it are logged as warnings.

    Args:
        source: The path of a PNML, BPMN or PTML file, or pm4py's `(net, initial, final)`.
        silent: Transitions to make silent: ids, or shell-style patterns for whole labels.
        opener: Opens a path for reading bytes. Give it for files that are not local.
        process: The id or name of the process or pool to use, in a BPMN file that has several.

    Raises:
        InputError: The model cannot be read. The message names the place and the fix.
    """
    return load_model(source, silent=silent, opener=opener, process=process).net


def load_model(
    source: ModelSource,
    *,
    silent: Sequence[str] = (),
    opener: Opener | None = None,
    process: str | None = None,
) -> Model:
    name = "the model"
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        model = read_file(File(name, opener), process)
    elif isinstance(source, PetriNet):
        model = Model(source, "Petri net", [])
    else:
        from .pm4py_nets import from_triple

        notes: list[str] = []
        model = Model(from_triple(source, notes), "pm4py", notes)
    if process is not None and model.kind != "BPMN":
        raise InputError(
            f"{name}: --process chooses among the processes of a BPMN file, and this is none. "
            "Leave the option out."
        )
    return finished([(name, model)], silent)[0]


def finished(named: Sequence[tuple[str, Model]], silent: Sequence[str]) -> list[Model]:
    """The models of one job with `silent` applied. Their warnings are logged."""
    patterns = list(map(normalise_label, [silent] if isinstance(silent, str) else silent))
    for pattern in patterns:
        if not any(_matching(model.net, model.kind, [pattern]) for _, model in named):
            raise InputError(
                f"--silent {pattern!r} matches no transition. Give a label, a transition's id, or "
                "a pattern for whole labels with * and ?, such as 'tau*'."
            )
    models: list[Model] = []
    warnings: dict[str, None] = {}
    for name, model in named:
        model = _silenced(model, patterns) if patterns else model
        if model.net.labels <= model.optional:
            model = model._replace(warnings=[*model.warnings, _NO_ACTIVITY])
        models.append(model)
        warnings |= dict.fromkeys(f"{name}: {warning}" for warning in model.warnings)
    for warning in warnings:
        _log.warning(warning)
    return models


def element_of(transition: str) -> str:
    """The id of the BPMN element or tree's leaf behind a transition; empty if there is none."""
    return transition.partition("#")[0]


def read_file(file: File, process: str | None) -> Model:
    kind = kind_of(file)
    if kind == "PNML":
        notes: list[str] = []
        warnings: list[str] = []
        return Model(read_pnml(file, notes, warnings), kind, notes, warnings=warnings)
    if kind == "BPMN":
        from .bpmn.reader import read_bpmn

        return Model(kind=kind, **read_bpmn(file, process)._asdict())
    if kind == "PTML":
        from .ptml import read_ptml

        return Model(read_ptml(file), kind, [])
    looks = "text or a CSV log" if kind == "CSV" else f"a log ({kind})"
    raise file.fault(
        f"this looks like {looks}, not a model in PNML, BPMN or PTML. Give the model first and "
        "the log second; `alignstream discover LOG` makes a model if you have none."
    )


def _owner(kind: str, transition: str) -> str:
    return element_of(transition) if kind in ("BPMN", "PTML") else transition


def _matching(net: PetriNet, kind: str, patterns: Sequence[str]) -> set[str]:
    return {
        t.id
        for t in net.transitions
        for pattern in patterns
        if pattern in (t.id, _owner(kind, t.id) or None, t.label)
        or (t.label and fnmatchcase(t.label, pattern))
    }


def _silenced(model: Model, patterns: Sequence[str]) -> Model:
    def without(net: PetriNet) -> PetriNet:
        hidden = _matching(net, model.kind, patterns)
        transitions = [replace(t, label=None) if t.id in hidden else t for t in net.transitions]
        return PetriNet(net.places, transitions, net.initial, net.finals)

    gone = {_owner(model.kind, name) for name in _matching(model.net, model.kind, patterns)}

    def labels(own: Labels) -> Labels:
        return {name: None if name in gone else label for name, label in own.items()}

    net, outline = without(model.net), model.outline
    called = {process: labels(own) for process, own in outline.called_labels.items()}
    return model._replace(
        net=net,
        outline=replace(outline, labels=labels(outline.labels), called_labels=called),
        for_histories=model.for_histories and without(model.for_histories),
        optional=model.optional & net.labels,
    )

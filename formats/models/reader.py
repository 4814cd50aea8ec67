"""A model, from a file in any format or from pm4py."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from types import MappingProxyType
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from ...alignment.net import PetriNet, normalise_label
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
    elements: Mapping[str, str | None] = MappingProxyType({})
    """BPMN only. For each element id, the label that its rows in an engine's history stand for,
    or None for gateways, flows and others whose rows are no events."""
    processes: tuple[str, ...] = ()
    """BPMN only. The ids of the process and of those that it calls."""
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
        model = _read(File(name, opener), process)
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
    model = _silence(model, [silent] if isinstance(silent, str) else silent)
    if model.net.labels <= model.optional:
        model = model._replace(warnings=[*model.warnings, _NO_ACTIVITY])
    for warning in model.warnings:
        _log.warning(f"{name}: {warning}")
    return model


def element_of(transition: str) -> str:
    """The id of the BPMN element or tree's leaf behind a transition; empty if there is none."""
    return transition.partition("#")[0]


def _read(file: File, process: str | None) -> Model:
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


def _silence(model: Model, patterns: Sequence[str]) -> Model:
    if not patterns:
        return model
    net = model.net
    owner = element_of if model.kind in ("BPMN", "PTML") else str
    hidden: set[str] = set()
    for pattern in map(normalise_label, patterns):
        matched = {
            t.id
            for t in net.transitions
            if pattern in (t.id, owner(t.id) or None, t.label)
            or (t.label and fnmatchcase(t.label, pattern))
        }
        if not matched:
            raise InputError(
                f"--silent {pattern!r} matches no transition. Give a label, a transition's id, or "
                "a pattern for whole labels with * and ?, such as 'tau*'."
            )
        hidden |= matched
    transitions = [replace(t, label=None) if t.id in hidden else t for t in net.transitions]
    net = PetriNet(net.places, transitions, net.initial, net.finals)
    gone = set(map(owner, hidden))
    elements = {name: None if name in gone else label for name, label in model.elements.items()}
    return model._replace(net=net, elements=elements, optional=model.optional & net.labels)

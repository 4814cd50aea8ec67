"""A model, from a file in any format or from pm4py."""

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


def read_model(
    source: ModelSource, *, silent: Sequence[str] = (), opener: Opener | None = None
) -> PetriNet:
    """Read a process model as a Petri net.

    Args:
        source: The path of a PNML, BPMN or PTML file, or pm4py's `(net, initial, final)`.
        silent: Transitions to make silent: ids, or shell-style patterns for whole labels.
        opener: Opens a path for reading bytes. Give it for files that are not local.

    Raises:
        InputError: The model cannot be read. The message names the place and the fix.
    """
    return load_model(source, silent=silent, opener=opener).net


def load_model(
    source: ModelSource, *, silent: Sequence[str] = (), opener: Opener | None = None
) -> Model:
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        file = File(os.fspath(source), opener)
        kind = kind_of(file)
        net = _read(file, kind, notes)
    elif isinstance(source, PetriNet):
        kind, net = "Petri net", source
    else:
        from .pm4py_nets import from_triple

        kind, net = "pm4py", from_triple(source, notes)
    net = _silence(net, [silent] if isinstance(silent, str) else silent)
    if kind == "BPMN" and isinstance(source, str | os.PathLike):
        from .bpmn import describe

        return Model(net, kind, notes, *describe(File(os.fspath(source), opener), net))
    return Model(net, kind, notes)


def _read(file: File, kind: str, notes: list[str]) -> PetriNet:
    if kind == "PNML":
        return read_pnml(file, notes)
    if kind == "BPMN":
        from .bpmn import read_bpmn

        return read_bpmn(file, notes)
    if kind == "PTML":
        from .ptml import read_ptml

        return read_ptml(file)
    looks = "text or a CSV log" if kind == "CSV" else f"a log ({kind})"
    raise file.fault(
        f"this looks like {looks}, not a model in PNML, BPMN or PTML. Give the model first and "
        "the log second; `alignstream discover LOG` makes a model if you have none."
    )


def _silence(net: PetriNet, patterns: Sequence[str]) -> PetriNet:
    if not patterns:
        return net
    hidden: set[str] = set()
    for pattern in map(normalise_label, patterns):
        matched = {
            t.id
            for t in net.transitions
            if pattern in (t.id, t.label) or (t.label and fnmatchcase(t.label, pattern))
        }
        if not matched:
            raise InputError(
                f"--silent {pattern!r} matches no transition. Give a label, a transition's id, or "
                "a pattern for whole labels with * and ?, such as 'tau*'."
            )
        hidden |= matched
    transitions = [replace(t, label=None) if t.id in hidden else t for t in net.transitions]
    return PetriNet(net.places, transitions, net.initial, net.finals)

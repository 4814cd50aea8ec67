"""Labelled place/transition nets with an initial marking and one or more final ones."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .errors import InputError

MAX_NODES = 20_000
"""Places and transitions in one net."""

MAX_TOKENS = 1_000_000
"""Tokens that a marking in the model, or one arc, may put in a place."""

_NO_BREAK_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ")


def normalise_label(text: str) -> str:
    """The form in which activities are compared. A line break or a run of spaces is one space."""
    return " ".join(normalise_text(text).split())


def normalise_text(text: str) -> str:
    """The form in which ids are compared: Unicode NFC, plain spaces, none around it."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NO_BREAK_SPACES)
    return text.strip()


@dataclass(frozen=True)
class Transition:
    """A transition, silent if `label` is None. The mappings give arc weights by place id."""

    id: str
    label: str | None
    consumes: Mapping[str, int]
    produces: Mapping[str, int]


@dataclass(frozen=True, init=False)
class PetriNet:
    """A process model. A case is complete in any of the `finals` markings.

    Everything is kept sorted by id, so that no result depends on the order of a file.
    """

    places: tuple[str, ...]
    transitions: tuple[Transition, ...]
    initial: Mapping[str, int]
    finals: tuple[Mapping[str, int], ...]

    def __init__(
        self,
        places: Iterable[str],
        transitions: Iterable[Transition],
        initial: Mapping[str, int],
        finals: Iterable[Mapping[str, int]],
    ) -> None:
        places = sorted(places)
        transitions = sorted(transitions, key=lambda t: t.id)
        if len(places) + len(transitions) > MAX_NODES:
            raise InputError(
                f"the net has {len(places) + len(transitions):,} places and transitions, and the "
                f"limit is {MAX_NODES:,}. Split the model."
            )
        _refuse_repeats("place", places)
        _refuse_repeats("transition", (t.id for t in transitions))
        known = frozenset(places)
        tidy = tuple(
            Transition(
                t.id,
                None if t.label is None else normalise_label(t.label),
                _tokens(t.consumes, known, f"an arc into transition {t.id!r}"),
                _tokens(t.produces, known, f"an arc out of transition {t.id!r}"),
            )
            for t in transitions
        )
        ends = sorted({tuple(_tokens(m, known, "a final marking").items()) for m in finals})
        if not ends:
            raise InputError("the net has no final marking. Give it at least one.")
        object.__setattr__(self, "places", tuple(places))
        object.__setattr__(self, "transitions", tidy)
        object.__setattr__(self, "initial", _tokens(initial, known, "the initial marking"))
        object.__setattr__(self, "finals", tuple(dict(end) for end in ends))

    @property
    def labels(self) -> frozenset[str]:
        """The activities that the model knows."""
        return frozenset(t.label for t in self.transitions if t.label is not None)


def _refuse_repeats(kind: str, ids: Iterable[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"{count} {kind}s have the id {name!r}. Give each its own id.")


def _tokens(counts: Mapping[str, int], places: frozenset[str], where: str) -> dict[str, int]:
    for place, count in counts.items():
        if place not in places:
            raise InputError(f"{where} names {place!r}, which is no place of the net. Add it.")
        if type(count) is not int or not 0 <= count <= MAX_TOKENS:
            raise InputError(
                f"{where} has {count!r} tokens for place {place!r}. "
                f"Use a whole number from 0 to {MAX_TOKENS:,}."
            )
    return {place: count for place, count in sorted(counts.items()) if count}

"""Optimal prefix-alignments, without Beam and without I/O."""

from typing import TYPE_CHECKING

from .costs import Costs
from .errors import InputError
from .expectation import Expectation
from .moves import Alignment, Move, PrefixAlignment
from .net import PetriNet, Transition

if TYPE_CHECKING:
    from ..cases.monitor import Monitor

__all__ = [
    "Alignment",
    "Costs",
    "Expectation",
    "InputError",
    "Monitor",
    "Move",
    "PetriNet",
    "PrefixAlignment",
    "Transition",
]


def __getattr__(name: str) -> object:
    """`Monitor` was released under this folder's name. Its own folder imports this one."""
    if name == "Monitor":
        from ..cases.monitor import Monitor

        return Monitor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

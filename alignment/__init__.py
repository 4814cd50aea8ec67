"""Optimal prefix-alignments, without Beam and without I/O."""

from .costs import Costs
from .errors import InputError
from .expectation import Expectation
from .monitor import Monitor
from .moves import Alignment, Move, PrefixAlignment
from .net import PetriNet, Transition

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

"""Exact online conformance checking: optimal prefix-alignments as an Apache Beam job.

Every public name is here. Each is imported on first use, so Beam and pandas load only if needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .alignment import (
        Alignment,
        Costs,
        Expectation,
        InputError,
        Monitor,
        Move,
        PetriNet,
        PrefixAlignment,
        Transition,
    )
    from .formats import LogOptions, read_log, read_model
    from .pipeline import JobSettings, Summary, align, load_results, run_job, to_pm4py
    from .schemas import AlignmentRecord, CaseRecord, Event, RejectedRecord, ViolationRecord
    from .transforms import AlignCases

__version__ = "0.3.0"

__all__ = [
    "AlignCases",
    "Alignment",
    "AlignmentRecord",
    "CaseRecord",
    "Costs",
    "Event",
    "Expectation",
    "InputError",
    "JobSettings",
    "LogOptions",
    "Monitor",
    "Move",
    "PetriNet",
    "PrefixAlignment",
    "RejectedRecord",
    "Summary",
    "Transition",
    "ViolationRecord",
    "align",
    "load_results",
    "read_log",
    "read_model",
    "run_job",
    "to_pm4py",
]

_PACKAGES = ("alignment", "schemas", "formats", "transforms", "pipeline")


def __getattr__(name: str) -> object:
    if name in __all__:
        for package in (import_module(f".{package}", __name__) for package in _PACKAGES):
            if name in package.__all__:
                return getattr(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Beam transforms. `AlignCases` is imported on first use, since Beam takes seconds to load."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .align.align_cases import AlignCases

__all__ = ["AlignCases"]


def __getattr__(name: str) -> Any:
    if name == "AlignCases":
        return import_module(".align.align_cases", __name__).AlignCases
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

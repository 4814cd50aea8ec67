"""Beam transforms. `AlignCases` is imported on first use, since Beam takes seconds to load."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .align.align_cases import AlignCases

__all__ = ["AlignCases"]


def __getattr__(name: str) -> object:
    if name == "AlignCases":
        from .align.align_cases import AlignCases

        return AlignCases
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Users' text made safe for a terminal, and lengths of time in words."""

from datetime import timedelta
from itertools import pairwise

_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def printable(text: str, limit: int | None = 200) -> str:
    """Text with nothing left in it that a terminal would act on."""
    if limit is not None and len(text) > limit:
        text = f"{text[:limit]}..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def duration_text(length: timedelta) -> str:
    """Its two largest units, rounded down."""
    seconds = int(length.total_seconds())
    for (unit, size), (next_unit, next_size) in pairwise(_UNITS):
        if seconds >= size:
            rest = seconds % size // next_size
            return f"{seconds // size:,} {unit}" + (f" {rest} {next_unit}" if rest else "")
    return f"{seconds} s"

"""Users' text made safe for a terminal, and costs and lengths of time in words."""

from datetime import timedelta
from itertools import pairwise

_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def printable(text: str, limit: int | None = 200) -> str:
    """Text with nothing left in it that a terminal would act on."""
    if limit is not None and len(text) > limit:
        text = f"{text[:limit]}..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def cost_text(cost: int, proved: int) -> str:
    """A cost, or all that is known of one that is not exact."""
    if proved >= cost:
        return f"{cost:,}"
    return f"{proved:,} to {cost:,}" if proved else f"at most {cost:,}"


def fitness_text(fitness: float, cost: int, proved: int) -> str:
    # Rounded down, so that only a case without deviations has fitness 1.
    text = f"{min(fitness, 0.999) if cost else fitness:.3f}"
    return text if proved >= cost else f"at least {text}"


def duration_text(length: timedelta) -> str:
    """Its two largest units, rounded down."""
    seconds = int(length.total_seconds())
    for (unit, size), (next_unit, next_size) in pairwise(_UNITS):
        if seconds >= size:
            rest = seconds % size // next_size
            return f"{seconds // size:,} {unit}" + (f" {rest} {next_unit}" if rest else "")
    return f"{seconds} s"

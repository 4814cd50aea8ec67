"""Lengths of time as users write them, such as 90s or 1h30m."""

import re
from datetime import timedelta

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"(\d+(?:\.\d+)?)(ms|min|s|m|h|d|w)"
_LONGEST = timedelta(days=36_500)


def days_and_rest(text: str) -> tuple[timedelta, timedelta]:
    """Its parts in days and weeks, and its other parts. Raises ValueError."""
    if text != "0" and not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError(
            f"{text!r} is no duration. Give a number and a unit, as in 90s, 15m, 2h or 30d."
        )
    parts = [(float(number) * _SECONDS[unit], unit) for number, unit in re.findall(_PART, text)]
    days = sum(seconds for seconds, unit in parts if unit in ("d", "w"))
    rest = sum(seconds for seconds, unit in parts if unit not in ("d", "w"))
    if days + rest > _LONGEST.total_seconds():
        raise ValueError(f"{text} is too long. The limit is {_LONGEST.days}d.")
    return timedelta(seconds=days), timedelta(seconds=rest)

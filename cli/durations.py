"""Durations on the command line."""

import argparse
import re
from datetime import timedelta

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"(\d+(?:\.\d+)?)(ms|min|s|m|h|d|w)"
_LONGEST = timedelta(days=36_500)


def duration(text: str) -> timedelta:
    if text != "0" and not re.fullmatch(f"(?:{_PART})+", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no duration. Give a number and a unit, as in 90s, 15m, 2h or 30d."
        )
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))
    if seconds > _LONGEST.total_seconds():
        raise argparse.ArgumentTypeError(f"{text} is too long. The limit is {_LONGEST.days}d.")
    return timedelta(seconds=seconds)


def positive_duration(text: str) -> timedelta:
    if not (length := duration(text)):
        raise argparse.ArgumentTypeError("the duration must be more than 0.")
    return length

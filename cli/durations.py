"""Durations on the command line."""

import argparse
from datetime import timedelta

from ..formats.durations import days_and_rest


def duration(text: str) -> timedelta:
    try:
        return sum(days_and_rest(text), timedelta(0))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def positive_duration(text: str) -> timedelta:
    if not (length := duration(text)):
        raise argparse.ArgumentTypeError("the duration must be more than 0.")
    return length

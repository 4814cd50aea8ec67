"""The arguments of the commands that read an output folder."""

import argparse
import sys
from typing import Any, TextIO

from ..results.period import Period


def add_results_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out folder of a run")
    parser.add_argument(
        "--since",
        metavar="TIME",
        help="only cases whose last event is at or after this: a date, a time (in UTC, unless it "
        "has an offset), or how long ago, such as 7d",
    )
    parser.add_argument(
        "--until", metavar="TIME", help="only cases whose last event is before this"
    )


def period_from(args: argparse.Namespace) -> Period:
    return Period.of(args.since, args.until, "--")


def stdout_for_data() -> TextIO:
    """CSV and JSON are UTF-8, whatever the terminal takes."""
    stream: Any = sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding="utf-8", newline="")
    return stream

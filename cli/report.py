"""Write a run's output as one HTML page that works offline, and print the page's path."""

import argparse
import os

from ..results.reader import Results
from .results_options import add_results_options, period_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_results_options(parser)
    parser.add_argument("--out", metavar="FILE", help="the page (default: DIR/report.html)")


def execute(args: argparse.Namespace) -> int:
    from ..report.content import content
    from ..report.html import page, write_page

    results = Results(args.folder, period_from(args))
    target: str = args.out or results.folder.join("report.html")
    if target.endswith("/") or os.path.isdir(target):
        target = f"{target.rstrip('/')}/report.html"
    write_page(page(content(results)), target, "--out")
    print(target)
    return 0

"""Write a run's output as one HTML page that works offline, and print the page's path."""

import argparse
import os

from ..results.reader import Results


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out folder of a run")
    parser.add_argument("--out", metavar="FILE", help="the page (default: DIR/report.html)")


def execute(args: argparse.Namespace) -> int:
    from ..report.content import content
    from ..report.html import page, write_page

    results = Results(args.folder)
    target: str = args.out or results.folder.join("report.html")
    if target.endswith("/") or os.path.isdir(target):
        target = f"{target.rstrip('/')}/report.html"
    write_page(page(content(results.snapshot())), target, "--out")
    print(target)
    return 0

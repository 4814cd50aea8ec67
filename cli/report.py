"""Write a run's output as one HTML page that works offline, and print the page's path."""

import argparse
import os

from ..alignment.errors import InputError
from ..results.reader import Results
from ..transforms import storage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out folder of a run")
    parser.add_argument("--out", metavar="FILE", help="the page (default: DIR/report.html)")


def execute(args: argparse.Namespace) -> int:
    from ..report.content import content
    from ..report.html import page

    results = Results(args.folder)
    target: str = args.out or results.folder.join("report.html")
    if target.endswith("/") or os.path.isdir(target):
        target = f"{target.rstrip('/')}/report.html"
    # A slip such as `--out orders.csv` must not cost anyone a log.
    if not target.lower().endswith((".html", ".htm")):
        raise InputError(f"--out is {target}. Name a file that ends in .html, or a folder.")
    html = page(content(results))
    try:
        # In one step: someone may be reloading the page while a job runs.
        with storage.create_whole(target) as stream:
            stream.write(html)
    except InputError:
        raise
    except Exception as error:  # Each file system has errors of its own.
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write {target}: {reason}. Name another file with --out."
        ) from None
    print(target)
    return 0

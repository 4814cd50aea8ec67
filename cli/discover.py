"""Make a model from a log with the inductive miner for infrequent behaviour (IMf), as PNML."""

import argparse
import logging
import os
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager

from ..alignment.errors import InputError
from ..cases.records import rejected_event
from ..cases.trace import Trace
from ..formats.logs.log_set import LogSet
from ..formats.models.discovery import discover
from ..formats.models.pnml_writer import to_pnml
from ..services import storage
from ..services.log_files import find_logs
from .console import say
from .log_options import add_log_options, log_options_from

STATUS_SECONDS = 5.0
"""The time between lines of progress. A quick run prints none."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="+",
        help="log files, folders or globs, or - for standard input",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="PNML file to write (default: standard output)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the --out file if it exists"
    )
    parser.add_argument(
        "--noise",
        type=float,
        default=0.2,
        metavar="X",
        help="share of infrequent behaviour to filter, 0 to 1; at 0 every case fits (default: 0.2)",
    )
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    if not 0 <= args.noise <= 1:
        raise InputError(f"--noise is {args.noise}. Use a number from 0 to 1.")
    files = find_logs(args.logs)
    out: str | None = args.out
    if out is not None:
        _check_target(out, [file.location for file in files], args.overwrite)
    status = _Status()
    with status.shown():
        traces = list(traces_of(LogSet(files, log_options_from(args))))
        net = discover(traces, args.noise, status.mining)
    document = to_pnml(net).encode()
    if out is None:
        sys.stdout.buffer.write(document)
        sys.stdout.flush()
    else:
        try:
            with storage.create_whole(out) as stream:
                stream.write(document)
        except OSError as error:
            raise InputError(f"{out} cannot be written ({error.strerror}). Change --out.") from None
    activities = {activity for trace in traces for activity in trace}
    say(
        f"Mined {len(traces):,} cases into {out or 'a net'}: {len(net.places):,} places, "
        f"{len(net.transitions):,} transitions, {len(net.labels)} of {len(activities)} activities.",
        sys.stderr,
    )
    return 0


class _Status:
    """Whole lines of progress, which a warning cannot garble and a log file keeps."""

    def __init__(self) -> None:
        self._text = "reading the log"

    def mining(self, placed: int, total: int) -> None:
        self._text = f"mining: {placed:,} of {total:,} activities placed"

    @contextmanager
    def shown(self) -> Generator[None]:
        done, started = threading.Event(), time.monotonic()

        def show() -> None:
            while not done.wait(max(STATUS_SECONDS, (time.monotonic() - started) / 10)):
                say(f"{self._text}, {time.monotonic() - started:.0f} s", sys.stderr)

        thread = threading.Thread(target=show, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def _check_target(out: str, logs: list[str], overwrite: bool) -> None:
    if os.path.isdir(out) or out.endswith("/"):
        example = storage.join(out, "model.pnml")
        raise InputError(f"--out {out} is a folder. Name a file, such as {example}.")
    if storage.absolute(out) in logs:
        raise InputError(f"--out {out} is the log itself. Name another file.")
    if out in storage.match(out) and not overwrite:
        raise InputError(f"{out} exists. Name another file, or give --overwrite.")


def traces_of(logs: LogSet) -> Iterator[list[str]]:
    """Each case's activities, in the order and with the repeats that `run` would have."""
    cases, rejected = logs.by_case()
    for case_id, events in cases.items():
        trace = Trace()
        rejected += (rejected_event(case_id, *pair) for pair in trace.take(events).refused)
        yield [event.activity for event in trace.events]
    for row in rejected[:1]:
        logging.getLogger(__name__).warning(
            f"rows left out: {len(rejected):,}, such as {row['source']}:{row['offset']}: "
            f"{row['reason']}."
        )

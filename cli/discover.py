"""Make a model from a log with the inductive miner for infrequent behaviour (IMf), as PNML."""

import argparse
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..alignment.errors import InputError
from ..cases.trace import Trace
from ..formats.files import EmptyFile
from ..formats.logs.advice.reading import about_reading
from ..formats.logs.options import LogOptions
from ..formats.models.discovery import discover
from ..formats.models.pnml_writer import to_pnml
from ..schemas.event import Event
from ..schemas.trace import StoredEvent
from ..services import storage
from ..services.log_files import LogFile, find_logs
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
    out = None if args.out is None else Path(args.out)
    if out is not None:
        _check_target(out, [file.location for file in files], args.overwrite)
    status = _Status()
    with status.shown():
        traces = list(_traces(files, log_options_from(args)))
        net = discover(traces, args.noise, status.mining)
    document = to_pnml(net).encode()
    if out is None:
        sys.stdout.buffer.write(document)
        sys.stdout.flush()
    else:
        try:
            with storage.create_whole(str(args.out)) as stream:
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


def _check_target(out: Path, logs: list[str], overwrite: bool) -> None:
    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file, such as {out / 'model.pnml'}.")
    if out.resolve() in (Path(log).resolve() for log in logs):
        raise InputError(f"--out {out} is the log itself. Name another file.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Name another file, or give --overwrite.")


def _traces(files: list[LogFile], options: LogOptions) -> Iterator[list[str]]:
    """Each case's activities, in the order and with the repeats that `run` would have."""
    cases: dict[str, list[StoredEvent]] = defaultdict(list)
    for file in files:
        try:
            _read(file, options, cases)
        except EmptyFile:
            # Ordinary among daily exports, or among parts that --where leaves out.
            if not cases and file is files[-1]:
                raise
    for events in cases.values():
        trace = Trace()
        trace.take(events)
        yield [event.activity for event in trace.events]


def _read(file: LogFile, options: LogOptions, cases: dict[str, list[StoredEvent]]) -> None:
    log = file.open(options)
    rejected, first = 0, ""
    activities: set[str] = set()
    for row in log.events(file.rank):
        if isinstance(row, Event):
            cases[row.case_id].append(StoredEvent.of(row))
            activities.add(row.activity)
        else:
            rejected += 1
            first = first or f"{log.table.unit} {row['offset']}: {row['reason']}"
    warnings = about_reading(log, frozenset(), activities)
    if rejected:
        warnings.append(f"{file.name}: rows left out: {rejected:,}. The first is {first}.")
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)

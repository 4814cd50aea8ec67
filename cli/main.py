"""The `alignstream` command."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from threading import current_thread, main_thread

from .. import __version__
from ..alignment.errors import InputError
from .console import print_notices, say

COMMANDS = {
    "run": "align a log or a live stream with a model",
    "check": "say whether a model is sound, and how a log would be read",
    "discover": "make a model from a log",
    "show": "print the alignment of one case",
    "cases": "list the cases of a run's output, with filters",
    "report": "write an HTML report of a run's output",
    "serve": "serve that report, and keep it current while a job runs",
    "sql": "query a run's output with SQL",
    "forget": "erase cases from a run's output",
    "cluster": "start or stop a local Flink cluster",
    "completion": "print a completion script for your shell",
}
_WITH_COPIES = ("show", "cases", "report", "serve", "sql", "forget")
"""They have temporary copies of records to remove, however they end."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    print_notices()
    try:
        return _dispatch(arguments)
    except InputError as error:
        say(f"alignstream: {error}", sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("alignstream: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes stdout at exit, and would report the closed pipe a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _dispatch(arguments: list[str]) -> int:
    name = top_parser().parse_args(arguments[:1]).command
    # A command imports Beam, pm4py or pandas inside `execute`, so that --help answers at once.
    command = import_module(f".{name}", __package__)
    parser = argparse.ArgumentParser(
        prog=f"alignstream {name}", description=command.__doc__, allow_abbrev=False
    )
    command.configure(parser)
    if name in _WITH_COPIES:
        _interrupt_on("SIGTERM", "SIGHUP")
    parse = getattr(command, "parse", argparse.ArgumentParser.parse_intermixed_args)
    return command.execute(parse(parser, arguments[1:]))


def _interrupt_on(*names: str) -> None:
    """As Ctrl-C does. A signal that is ignored, as under nohup, stays so."""
    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        if signal.getsignal(number) == signal.SIG_DFL and current_thread() is main_thread():
            signal.signal(number, signal.default_int_handler)


def top_parser(*, with_options: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="alignstream",
        description="Exact conformance checking of event logs and streams.",
        epilog="`alignstream COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if with_options:
            import_module(f".{name}", __package__).configure(command)
    return parser

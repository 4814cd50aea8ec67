"""Serve the report of an output folder, and keep it current while a job writes to that folder."""

import argparse
import logging
import os
from contextlib import suppress

from ..alignment.errors import InputError
from ..results.folder import ResultsFolder
from .results_options import add_results_options, period_from

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_results_options(parser)
    parser.add_argument(
        "--port",
        type=int,
        default=8765,
        metavar="N",
        help="the port to listen on, or 0 for any free one (default: 8765)",
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="the address to listen on; the page has no login, so whoever can reach that address "
        "can read it (default: 127.0.0.1, this machine only)",
    )
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="a host name, without a port, by which browsers may ask for the page, such as a "
        "proxy's; may be repeated",
    )


def execute(args: argparse.Namespace) -> int:
    from ..report.live import LiveContent
    from ..report.server import ReportServer

    if not 0 <= args.port <= 65535:
        raise InputError(f"--port is {args.port}. Give a number from 0 to 65535.")
    for name in args.allow_host:
        if ":" in name or "/" in name:
            raise InputError(f"--allow-host is {name!r}. Give a name alone, such as example.org.")
    # The job may be started after the server.
    folder = ResultsFolder(args.folder, may_be_empty=not os.path.isfile(args.folder))
    content = LiveContent(args.folder, period_from(args))
    with ReportServer(content, args.host, args.port, args.allow_host) as server:
        if not (any(folder.files.values()) or folder.delta):
            _log.info(f"{args.folder} {folder.instead()}. Waiting for a job to write to it.")
        if not server.is_private:
            _log.warning(f"whoever can reach {args.host or 'this machine'} can read the report.")
        content.changes()
        with suppress(KeyboardInterrupt):
            _log.info("Serving the report. Ctrl-C stops it.")
            print(server.url, flush=True)
            server.serve_forever()
    return 0

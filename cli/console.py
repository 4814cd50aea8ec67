"""Printing text that may quote an input, and the package's own log."""

import logging
import sys
from typing import TextIO

from ..report.text import printable


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold terminal controls, or characters beyond the locale."""
    shown = "\n".join(printable(line, None) for line in text.split("\n"))
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        lead = "alignstream: warning: " if record.levelno >= logging.WARNING else ""
        say(lead + record.getMessage(), sys.stderr)
        sys.stderr.flush()


def print_notices() -> None:
    """Send what the package logs to standard error."""
    log = logging.getLogger("alignstream")
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(logging.INFO)

"""The progress line of a batch."""

import sys
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager

from ..services.progress import PROGRESS


@contextmanager
def progress() -> Generator[None]:
    """Keep one line on the terminal up to date, if there is one."""
    done, started = threading.Event(), time.monotonic()

    def show() -> None:
        while not done.wait(0.2):
            read, aligned = PROGRESS["read"], PROGRESS["alignments"]
            state = f"reading: {read:,} events" if read else "running"
            if read and aligned:
                state = f"aligning: {aligned:,} of {read:,} events ({aligned / read:.0%})"
            sys.stderr.write(f"\r{state}, {time.monotonic() - started:.0f} s\x1b[K")
            sys.stderr.flush()
        sys.stderr.write("\r\x1b[K")
        sys.stderr.flush()

    thread = threading.Thread(target=show, daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.is_alive():
            thread.join()

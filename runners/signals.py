"""Taking over Ctrl-C and SIGTERM while a job runs."""

import signal
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager


@contextmanager
def on_interrupt(handle: Callable[[int, object], None]) -> Generator[None]:
    """Python gives signals only to the main thread, so in any other this does nothing."""
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

"""Python's garbage collector, tuned for a process that runs nothing but our job."""

import gc


def collect_garbage_less_often() -> None:
    """Open cases are millions of small objects without cycles, and each collection visits them."""
    gc.set_threshold(100_000, 20, 50)

"""How large an input may be. The manual states these; together they bound a reader's memory."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

SAMPLE = 1000
"""Rows from which a log's columns and formats are detected."""

MAX_MODEL = 32 << 20
"""Characters in a model or costs file, after decompression."""

MAX_ELEMENTS = 1_000_000
"""XML elements in a model, and attributes of one XES event or trace."""

MAX_DEPTH = 200
"""Nesting of XML elements, and of a process tree."""

MAX_LINE = 8 << 20
"""Characters in a line, a CSV record, a JSON object, an XML tag or a message."""

MAX_FIELD = 10_000
"""Characters in a case id, activity, time or event id. Other columns may fill the line."""

MAX_WORKBOOK_PARTS = 128 << 20
"""Bytes in the parts of a workbook that are held whole: all but its sheets."""

MAX_ATTRIBUTES = 100
"""Attributes that are carried with one event."""

MAX_ATTRIBUTE = 256
"""Characters of an attribute's value that are carried. A longer value is cut."""


def take(items: Iterable[T], size: Callable[[T], int], count: int = SAMPLE) -> list[T]:
    """The first items, fewer if they are so large that holding them would take much memory."""
    taken: list[T] = []
    room = 16 << 20
    for item in islice(items, count):
        taken.append(item)
        room -= size(item)
        if room < 0:
            break
    return taken

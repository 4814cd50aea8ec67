"""Rows of text as a table for a terminal."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import orjson
from wcwidth import wcswidth


def table_lines(
    heads: Sequence[str],
    rows: Iterable[Sequence[str]],
    are_numbers: Sequence[bool],
    *,
    with_empty: bool = True,
) -> Iterator[str]:
    """The rows wait in a file until the widths are known, since there may be millions."""
    widths = [0] * len(heads)
    with tempfile.TemporaryFile() as waiting:
        for row in rows:
            widths = list(map(max, widths, map(wcswidth, row)))
            waiting.write(orjson.dumps(row) + b"\n")
        shown = [n for n, width in enumerate(widths) if width or with_empty]
        widths = list(map(max, widths, map(wcswidth, heads)))
        waiting.seek(0)
        for row in chain([heads] if shown else [], map(orjson.loads, waiting)):
            spaced = ((n, row[n], " " * (widths[n] - wcswidth(row[n]))) for n in shown)
            yield "  ".join(b + a if are_numbers[n] else a + b for n, a, b in spaced).rstrip()

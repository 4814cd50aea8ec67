"""Logs in CSV."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

from ...csv_rows import Record, body, find_header
from ...limits import take
from ...text import Text
from ..columns import Columns
from ..detect.names import is_header
from ..options import LogOptions
from ..table import Part, Row, Table, Wanted, picker, sample_of

if TYPE_CHECKING:
    from ..blocks.block import Block


_MAX_WIDTH = 500
"""The columns of a file that is read in blocks. A pattern for its lines grows with them."""


def open_csv(text: Text, options: LogOptions) -> Table:
    header = find_header(text, options.separator, lambda cells: is_header(cells, options))
    names = header.cells or [""]
    with closing(body(text, header)) as records:
        head = [cells for _, cells, _ in take(records, lambda r: 8 * len(r[2])) if cells]

    def rows(wanted: Wanted, columns: Columns | None) -> Generator[Row]:
        with closing(body(text, header)) as records:
            yield from map(_RowMaker(names, wanted, columns).of, records)

    def blocks(wanted: Wanted, columns: Columns, part: Part | None) -> "Generator[Block]":
        from .delimited_blocks import csv_blocks

        maker = _RowMaker(names, wanted, columns)
        maker.shortest = part.shortest if part else maker.shortest
        return csv_blocks(text, header, wanted, maker.of, part)

    def parts(columns: Columns, size: int) -> list[Part]:
        from .delimited_blocks import csv_parts

        maker = _RowMaker(names, (None, None), columns)
        return csv_parts(text, header, size, maker.of, lambda: maker.shortest)

    kind = f"CSV separated by {header.separator!r}, header on line {header.line}"
    sample, place = sample_of(names, head), f", line {header.line}"
    table = Table(kind, names, sample, rows, lambda raw: raw.rstrip("\r\n"), text, place=place)
    suits = header.separator.isascii() and len(names) <= _MAX_WIDTH
    return replace(table, blocks=blocks, parts=parts) if suits else table


class _RowMaker:
    """Makes rows of records, which must come in their order."""

    def __init__(self, names: list[str], wanted: Wanted, columns: Columns | None) -> None:
        self._pick = picker(names, wanted)
        self._width = len(names)
        vital = (name for role in (columns or ())[:3] for name in role if name in names)
        self._needed = 1 + max(map(names.index, vital), default=0)
        self.shortest = max(n for n, name in enumerate(names, 1) if name or n == 1)

    def of(self, record: Record) -> Row:
        (line, cells, raw), width = record, self._width
        if cells is None:
            return line, "a quotation mark is out of place or never closed", raw
        if len(cells) != width:
            # Some writers leave out empty cells at the end, and some add them. But a file that
            # ends in a row shorter than any before has been cut.
            cut = len(cells) < self.shortest and raw[-1] not in "\r\n"
            if cut or len(cells) < self._needed or "".join(cells[width:]).strip():
                return line, f"the row has {len(cells)} fields and the header {width}", raw
            self.shortest = min(self.shortest, len(cells))
            cells += [""] * (width - len(cells))
        return line, self._pick([*cells, None]), raw

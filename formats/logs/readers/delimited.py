"""Logs in CSV."""

from collections.abc import Generator
from contextlib import closing

from ...csv_rows import body, find_header
from ...limits import take
from ...text import Text
from ..columns import Columns
from ..detect.names import is_header
from ..options import LogOptions
from ..table import Row, Table, Wanted, picker, sample_of


def open_csv(text: Text, options: LogOptions) -> Table:
    header = find_header(text, options.separator, lambda cells: is_header(cells, options))
    names = header.cells or [""]
    width = len(names)
    with closing(body(text, header)) as records:
        head = [cells for _, cells, _ in take(records, lambda r: 8 * len(r[2])) if cells]

    def rows(wanted: Wanted, columns: Columns | None) -> Generator[Row]:
        pick = picker(names, wanted)
        vital = (name for role in (columns or ())[:3] for name in role if name in names)
        needed = 1 + max(map(names.index, vital), default=0)
        shortest = max(n for n, name in enumerate(names, 1) if name or n == 1)
        for line, cells, raw in body(text, header):
            if cells is None:
                yield line, "a quotation mark is out of place or never closed", raw
                continue
            if len(cells) != width:
                # Some writers leave out empty cells at the end, and some add them. But a file
                # that ends in a row shorter than any before has been cut.
                cut = len(cells) < needed or (len(cells) < shortest and raw[-1] not in "\r\n")
                if cut or "".join(cells[width:]).strip():
                    yield line, f"the row has {len(cells)} fields and the header {width}", raw
                    continue
                shortest = min(shortest, len(cells))
                cells += [""] * (width - len(cells))
            yield line, pick([*cells, None]), raw

    kind = f"CSV separated by {header.separator!r}, header on line {header.line}"
    sample, place = sample_of(names, head), f", line {header.line}"
    return Table(kind, names, sample, rows, lambda raw: raw.rstrip("\r\n"), text, place=place)

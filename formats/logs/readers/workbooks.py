"""Logs in Excel workbooks (.xlsx)."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import openpyxl

from ...csv_rows import TITLE_ROWS, likeliest_header
from ...files import EmptyFile, File, Seekable
from ...limits import MAX_LINE, MAX_WORKBOOK_PARTS, SAMPLE
from ..columns import Columns
from ..detect.names import is_header
from ..options import LogOptions
from ..table import Row, Table, Wanted, picker, sample_of
from ..values import is_blank
from .binary import library_faults, show_cells

_LAST_ROW = 1_048_576


def open_workbook(file: File, options: LogOptions) -> Table:
    _check_parts(file)
    with _book(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        wanted = [name for name in sheets if options.sheet in (None, name)]
        if not wanted:
            raise file.fault(f"--sheet is {options.sheet!r}, but the sheets are {list(sheets)}.")
        heads = {name: list(islice(_rows(sheets[name]), TITLE_ROWS + SAMPLE)) for name in wanted}
    found = {
        name: starts[0]
        for name, head in heads.items()
        if (
            starts := [
                i for i, (_, row) in enumerate(head[:TITLE_ROWS]) if is_header(_names(row), options)
            ]
        )
    }
    if len(found) > 1:
        raise file.fault(f"the sheets {list(found)} each hold a log. Choose one with --sheet.")
    name = next(iter(found or [name for name in wanted if heads[name]]), None)
    if name is None:
        raise EmptyFile.named(file.name)
    head = heads[name]
    (likeliest,) = likeliest_header(range(len(head[:TITLE_ROWS])), lambda i: head[i][1])
    start = found.get(name, likeliest)
    header_row, header = head[start][0], _names(head[start][1])

    def padded(cells: list[object]) -> list[object]:
        return cells + [None] * (len(header) + 1 - len(cells))

    def rows(wanted: Wanted, _: Columns | None) -> Generator[Row]:
        pick = picker(header, wanted)
        with _book(file) as book:
            for number, cells in _rows(book[name]):
                if number > header_row and cells != head[start][1]:
                    yield number, pick([*padded(cells), None]), cells

    kind = f"xlsx, sheet {name!r}, header in row {header_row}"
    sample = sample_of(header, [cells for _, cells in head[start + 1 :]])
    place = f", sheet {name!r}, row {header_row}"
    return Table(
        kind, header, sample, rows, lambda cells: show_cells(header, cells), unit="row", place=place
    )


def _names(cells: list[object]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in cells]


@contextmanager
def _book(file: File) -> Generator[openpyxl.Workbook]:
    # It warns of styles and extensions that it skips, and does so lazily, as rows are read.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    with file.open() as stream, library_faults(file, "xlsx"):
        book = openpyxl.load_workbook(
            Seekable(stream), read_only=True, data_only=True, keep_links=False
        )
        try:
            yield book
        finally:
            book.close()


def _rows(sheet: Any) -> Iterator[tuple[int, list[object]]]:
    sheet.reset_dimensions()  # Some writers state a size that would cut rows off.
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_value(cell) for cell in row]
        if not all(map(is_blank, cells)):
            yield number, cells
        elif number > _LAST_ROW:
            raise ValueError(f"a sheet has rows past Excel's limit of {_LAST_ROW:,}")


def _value(cell: Any) -> object:
    if cell.data_type == "e":  # #N/A and its like are not ids.
        return None
    if type(cell.value) is int:
        with suppress(IndexError):
            if re.fullmatch("00+", cell.number_format or ""):  # The number 7, shown as 007.
                return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _check_parts(file: File) -> None:
    """openpyxl would expand entities, and holds a whole row, and all parts but the sheets."""
    with file.open() as stream, library_faults(file, "xlsx"):
        archive = zipfile.ZipFile(Seekable(stream))
        held = 0
        for part in archive.infolist():
            if not part.filename.endswith((".xml", ".rels")) or "pivotCache" in part.filename:
                continue
            is_sheet = "worksheets/" in part.filename and part.filename.endswith(".xml")
            held += 0 if is_sheet else part.file_size
            if held > MAX_WORKBOOK_PARTS:
                raise file.fault(
                    f"its shared text and styles are past the limit of {MAX_WORKBOOK_PARTS >> 20} "
                    "MB. Save the sheet as CSV."
                )
            with archive.open(part) as content:
                tail, since_row = b"", 0
                while chunk := content.read(1 << 20):
                    data = tail + chunk.replace(b"\0", b"")
                    if b"<!DOCTYPE" in data:
                        raise file.fault("it has a DOCTYPE, and XML entities are never expanded.")
                    since_row = 0 if b"row>" in data else since_row + len(chunk)
                    if is_sheet and since_row > 4 * MAX_LINE:
                        raise file.fault("a row is past the limit on size. Save the sheet as CSV.")
                    tail = data[-8:]

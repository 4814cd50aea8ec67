"""The header and the rows of a CSV file, as spreadsheets and databases write them."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from .limits import MAX_LINE, T, take
from .text import Text

TITLE_ROWS = 100
"""Rows in which the header is looked for."""

_SEPARATORS = ",;\t|"
_EXCEL_TEXT = re.compile(r'="([^"]*)"')

Record = tuple[int, list[str] | None, str]
"""First line; the cells, or None if a quotation mark is out of place; the text."""


class Header(NamedTuple):
    separator: str
    line: int
    cells: list[str]

    def admits(self, record: Record) -> bool:
        """Whether a record is one of data."""
        line, cells, raw = record
        if "---" in raw and not raw.strip("-+|: \r\n"):
            return False  # A rule, as SAP's lists and database shells draw them.
        return line > self.line and not (
            cells
            and cells[-1].strip() in self.cells[-1:]
            and [cell.strip('\ufeff \t"') for cell in cells] == self.cells
        )


def find_header(
    text: Text, separator: str | None, accept: Callable[[Sequence[str]], bool]
) -> Header:
    """The first row that `accept` takes under some separator; failing that, the likeliest."""
    with closing(text.lines()) as lines:
        head: list[str] = take(lines, len, 3 * TITLE_ROWS)
    if separator is None and head and (hint := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.I)):
        separator = hint[1]
    accepted: list[Header] = []
    likely = [Header(",", 1, [])]
    for mark in separator or _SEPARATORS:
        rows: list[Header] = []
        for line, cells, _ in islice(split(text, head, mark), TITLE_ROWS):
            if cells is None or len(cells) > 100_000:
                continue
            header = Header(mark, line, [cell.strip("\ufeff \t") for cell in cells])
            if accept(header.cells):
                accepted.append(header)
                break
            rows.append(header)
        likely += likeliest_header(rows, lambda row: row.cells)
    widest = max(likely, key=lambda header: sum(map(bool, header.cells)))
    return min(accepted, key=lambda h: (h.line, -len(h.cells)), default=widest)


def likeliest_header(rows: Sequence[T], cells: Callable[[T], Sequence[object]]) -> list[T]:
    """The first row that is as wide as most, if any. A title is narrower, a ragged row wider."""
    widths = [sum(cell not in ("", None) for cell in cells(row)) for row in rows]
    counts = Counter(width for width in widths if width > 1)
    usual = max(counts, key=lambda width: (counts[width], width), default=1)
    return [row for row, width in zip(rows, widths, strict=True) if width >= usual][:1]


def body(text: Text, header: Header) -> Generator[Record]:
    """The records below the header, less the copies of it that joining files leaves."""
    with closing(text.lines()) as lines:
        yield from filter(header.admits, split(text, lines, header.separator))


def split(text: Text, lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Records that are not blank."""
    source, splitter = iter(lines), Splitter(text, separator)
    again: deque[str] = deque()

    def following() -> str:
        return again.popleft() if again else next(source, "")

    number = 1
    while line := again.popleft() if again else next(source, ""):
        record, count, unused = splitter.record(number, line, following)
        again.extendleft(reversed(unused))
        if record:
            yield record
        number += count


class Splitter:
    """A stray quotation mark spoils its own line and no other."""

    def __init__(self, text: Text, separator: str) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
        self._text = text
        self._separator = separator
        self._blank = f"{separator} \t\r\n\ufeff\xa0\x1a"
        self._reread = 0

    def record(
        self, number: int, line: str, following: Callable[[], str]
    ) -> tuple[Record | None, int, Sequence[str]]:
        """The record that starts with a line, unless it is blank; how many lines it has; and the
        lines that were taken from `following` in vain."""
        separator = self._separator
        if '"' not in line:
            is_blank = not line.strip(self._blank)
            return None if is_blank else (number, line.rstrip("\r\n").split(separator), line), 1, ()
        taken, unused = [line], list[str]()
        try:
            reader = csv.reader(
                _from_here(taken, following),
                delimiter=separator,
                skipinitialspace=separator != " ",
                strict=True,
            )
            cells: list[str] | None = next(reader)
        except csv.Error:
            taken, unused = taken[:1], taken[1:]
            self._reread += len(unused)
            cells = _loosely(line, separator)
            if self._reread > 1_000_000 + 10 * number:
                raise self._text.file.fault(
                    "quotation marks do not pair up, line after line. Export the log again.", number
                ) from None
        if cells and '="' in line:
            cells = [found[1] if (found := _EXCEL_TEXT.fullmatch(c)) else c for c in cells]
        is_blank = cells is not None and not "".join(cells).strip()
        return None if is_blank else (number, cells, "".join(taken)), len(taken), unused


def _from_here(taken: list[str], following: Callable[[], str]) -> Iterator[str]:
    yield taken[0]
    size = len(taken[0])
    while size < MAX_LINE and (line := following()):
        taken.append(line)
        size += len(line) + 64  # Holding a line costs more than its text.
        yield line


def _loosely(line: str, separator: str) -> list[str] | None:
    """A line with quotes escaped by backslashes or followed by spaces, which RFC 4180 lacks."""
    mark = re.escape(separator)
    repaired = re.sub(rf'" +(?={mark}|\r|$)', '"', line.replace('\\"', '""'))
    try:
        return next(csv.reader([repaired], delimiter=separator, skipinitialspace=True, strict=True))
    except (csv.Error, ValueError):
        return None

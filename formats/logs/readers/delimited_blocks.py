"""CSV in blocks. Arrow parses each line that is a well-formed row, and `Splitter` the rest."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ....schemas.arrays import (
    Array,
    Mask,
    Numbers,
    arrow,
    as_one_buffer,
    compute,
    encode,
    mask,
    matches,
    picked,
    pieces,
    with_nulls,
)
from ....schemas.event_columns import column
from ...csv_rows import Header, Record, Splitter
from ...limits import MAX_LINE
from ...text import Text
from ..blocks.block import Block
from ..table import Part, Row, Wanted

PIECE = 4 << 20
"""Roughly the characters in a block."""

_LF, _CR = b"\n\r"
# Undecoded bytes, a byte-order mark, and Excel's ="text".
_ODD_BYTES = r'\xed[\xa0-\xbf]|^\xef\xbb\xbf|="'
# All that a blank line or a rule is made of, and that a copy of the header may be padded with.
_PADDING = '-+|:"\ufeff\x1a' + "".join(filter(str.isspace, map(chr, range(0x3001))))


def csv_blocks(
    text: Text, header: Header, wanted: Wanted, row_of: Callable[[Record], Row], part: Part | None
) -> Generator[Block]:
    places = [header.cells.index(name) if name in header.cells else None for name in wanted]
    splitter = Splitter(text, header.separator)

    def rows(piece: _Piece, which: Numbers) -> Iterator[Row]:
        for n in which.tolist():
            record = piece.records.get(n)
            if piece.is_simple[n]:
                record = splitter.record(piece.first + n, piece.line(n), lambda: "")[0]
            if record and header.admits(record):
                yield row_of(record)

    with closing(text.span(part.start, part.end) if part else text.chunks()) as chunks:
        for piece in _sorted_out(text, header, chunks, part.before if part else 0):
            offsets = piece.first + np.arange(len(piece))
            yield Block(offsets, _cells(piece, header, places), partial(rows, piece))


def csv_parts(
    text: Text,
    header: Header,
    size: int,
    row_of: Callable[[Record], Row],
    shortest: Callable[[], int],
) -> list[Part]:
    """It takes a pass over the file, since a quoted cell may hold what looks like rows."""
    if (text.file.plain_size() or 0) <= size:
        return []
    parts = [Part(0, 0, 0, shortest())]
    with closing(text.chunks()) as chunks:
        for piece in _sorted_out(text, header, chunks, 0):
            if not (text.is_utf8 and piece.is_decoded):
                return []
            start, end, *_ = parts[-1]
            if end - start >= size and not piece.continues:
                parts.append(Part(end, end, piece.first - 1, shortest()))
            parts[-1] = parts[-1]._replace(end=end + len(piece.data))
            deque(map(row_of, filter(header.admits, piece.records.values())), maxlen=0)
    return parts


@dataclass
class _Piece:
    """Whole lines, in UTF-8."""

    first: int
    """The number of its first line."""
    data: bytes
    bounds: Numbers
    is_decoded: bool
    is_simple: Mask = field(init=False)
    """Per line, whether it is a row that Arrow and `Splitter` read alike."""
    records: dict[int, Record] = field(default_factory=dict[int, Record])
    """Those that start on other lines."""
    continues: bool = False
    """Whether it starts inside a record."""

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def line(self, n: int) -> str:
        return self.data[self.bounds[n] : self.bounds[n + 1]].decode(errors="surrogatepass")

    def lines(self) -> Array:
        return pieces(self.data, self.bounds, pa.binary())


def _sorted_out(text: Text, header: Header, chunks: Iterable[str], before: int) -> Iterator[_Piece]:
    source, splitter = _pieces(text, chunks, before + 1), Splitter(text, header.separator)
    ahead: deque[_Piece] = deque()

    def after(piece: _Piece, n: int) -> Iterator[str]:
        yield from map(piece.line, range(n + 1, len(piece)))
        for place in count():
            if place == len(ahead):
                if (further := next(source, None)) is None:
                    return
                ahead.append(further)
            yield from map(ahead[place].line, range(len(ahead[place])))

    taken = 0  # The lines of this piece that belong to earlier records.
    while piece := ahead.popleft() if ahead else next(source, None):
        piece.is_simple, piece.continues = _simple_lines(piece, header), taken > 0
        piece.is_simple[: max(taken, header.line - piece.first + 1)] = False
        for n in np.flatnonzero(~piece.is_simple).tolist():
            if n >= taken:
                following = partial(next, after(piece, n), "")
                record, lines, _ = splitter.record(piece.first + n, piece.line(n), following)
                taken = n + lines
                piece.is_simple[n:taken] = False
                if record:
                    piece.records[n] = record
        taken = max(taken - len(piece), 0)
        yield piece


def _pieces(text: Text, chunks: Iterable[str], first: int) -> Iterator[_Piece]:
    for lines in _whole_lines(chunks):
        try:
            data, is_decoded = lines.encode(), True
        except UnicodeEncodeError:
            data, is_decoded = lines.encode(errors="surrogatepass"), False
        piece = _Piece(first, data, _line_bounds(data), is_decoded)
        for n in np.flatnonzero(np.diff(piece.bounds) > MAX_LINE).tolist():
            text.check_length(piece.line(n), first + n)
        first += len(piece)
        yield piece


def _whole_lines(chunks: Iterable[str]) -> Iterator[str]:
    """A line that is too long may come cut, once that is certain."""
    held: list[str] = []
    size = unended = 0
    for chunk in chunks:
        # A final CR may be half of CR LF.
        end = max(chunk.rfind("\n"), chunk.rfind("\r", 0, -1)) + 1
        size, unended = size + len(chunk), len(chunk) - end + (0 if end else unended)
        if unended > MAX_LINE:
            end = len(chunk)
        if end and (size >= PIECE or unended > MAX_LINE):
            yield "".join([*held, chunk[:end]])
            held, size = [], 0
            chunk = chunk[end:]
        held.append(chunk)
    if rest := "".join(held):
        yield rest


def _line_bounds(data: bytes) -> Numbers:
    codes = np.frombuffer(data, np.uint8)
    ends = codes == _LF
    if b"\r" in data:
        ends[:-1] |= (codes[:-1] == _CR) & ~ends[1:]
    ends[-1] = True
    return np.concatenate([[0], np.flatnonzero(ends) + 1])


def _simple_lines(piece: _Piece, header: Header) -> Mask:
    mark, lines = f"\\x{ord(header.separator):02x}", piece.lines()
    if has_quotes := b'"' in piece.data:
        # `Splitter` drops the spaces before a cell, and takes a quote after them.
        cell = rf'(?:[^{mark}\r\n" ][^{mark}\r\n"]*|"(?:[^\r\n"]|"")*")?'
        is_simple = matches(lines, mark.join([cell] * len(header.cells)) + r"\r?\n")
    else:
        codes = np.frombuffer(piece.data, np.uint8)
        marks = np.flatnonzero(codes == ord(header.separator))
        widths = 1 + np.diff(np.searchsorted(marks, piece.bounds))
        is_simple = (widths == len(header.cells)) & (codes[piece.bounds[1:] - 1] == _LF)
    if not piece.data.isascii() or (has_quotes and b'="' in piece.data):
        is_simple = is_simple & ~mask(compute.match_substring_regex(lines, _ODD_BYTES))
    return is_simple


def _cells(piece: _Piece, header: Header, places: list[int | None]) -> list[Array | None]:
    is_simple = piece.is_simple
    if places[0] is None or not is_simple.any():
        return [None] * len(places)
    used = [str(place) for place in dict.fromkeys(places) if place is not None]
    data = as_one_buffer(piece.lines() if is_simple.all() else piece.lines().filter(is_simple))
    table = pyarrow.csv.read_csv(
        arrow.BufferReader(data),
        pyarrow.csv.ReadOptions(
            column_names=list(map(str, range(len(header.cells)))),
            use_threads=False,
            block_size=data.size + 1,
        ),
        pyarrow.csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            include_columns=used, column_types=dict.fromkeys(used, pa.string()), check_utf8=False
        ),
    )
    if not is_simple.all():
        table = table.take(with_nulls(is_simple.cumsum() - 1, ~is_simple))
    cells = [None if n is None else column(table, str(n)) for n in places]
    # The case id tells the lines that may be no data.
    codes, case_ids = encode(cells[0])
    no_data = pa.array(["", header.cells[places[0]].strip(_PADDING), None])
    doubtful = mask(compute.is_in(compute.utf8_trim(case_ids, _PADDING), no_data))
    cells[0] = picked(case_ids, np.where(doubtful[codes], -1, codes))
    return cells

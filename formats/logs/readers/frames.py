"""A log that is already in a pandas DataFrame."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from typing import Any
from warnings import catch_warnings

import numpy
import pandas
from pandas.api.types import infer_dtype

from ....schemas.arrays import Array, Numbers, arrow
from ...limits import SAMPLE
from ..blocks.block import ROWS, Block, suits_block
from ..columns import Columns
from ..table import Part, Row, Table, Wanted
from .binary import numbered_rows, show_cells

_BATCH = 20_000


def open_frame(frame: pandas.DataFrame) -> Table:
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    header = [str(name) for name in frame.columns]

    def used_of(wanted: Wanted) -> list[str]:
        return [name for name in dict.fromkeys(wanted) if name is not None and name in header]

    def values(name: str, which: slice | Numbers) -> list[object]:
        column: Any = frame.iloc[which, header.index(name)]
        if column.dtype.kind == "M" and hasattr(column.array, "to_pydatetime"):
            cells = _datetimes(column.array)
            return [None if cell is pandas.NaT else cell for cell in cells]
        cells = column.astype(object).where(column.notna(), None).tolist()
        return [cell if type(cell) is str else _plain(cell) for cell in cells]

    def some_rows(wanted: Wanted, which: Numbers) -> Iterator[Row]:
        used = used_of(wanted)
        for start in range(0, len(which), _BATCH):
            batch = which[start : start + _BATCH]
            columns = [values(name, batch) for name in used]
            yield from numbered_rows(used, wanted, columns, (batch + 1).tolist())

    def rows(wanted: Wanted, _: Columns | None) -> Generator[Row]:
        yield from some_rows(wanted, numpy.arange(len(frame)))

    def blocks(wanted: Wanted, _: Columns, __: Part | None) -> Generator[Block | Row]:
        for start in range(0, len(frame), ROWS):
            yield from block(wanted, numpy.arange(start, min(start + ROWS, len(frame))))

    def block(wanted: Wanted, which: Numbers) -> Iterable[Block | Row]:
        span = slice(which[0], which[-1] + 1)
        arrays = {name: _as_arrow(frame.iloc[span, header.index(name)]) for name in used_of(wanted)}
        if any(array is None for array in arrays.values()):
            return some_rows(wanted, which)
        return [
            Block(
                which + 1,
                [None if name is None else arrays.get(name) for name in wanted],
                lambda some: some_rows(wanted, which[some]),
                lambda place, some: values(wanted[place] or "", which[some]),
            )
        ]

    sample = {name: values(name, slice(SAMPLE)) for name in header}
    table = Table("DataFrame", header, sample, rows, lambda raw: show_cells(*raw), unit="row")
    return replace(table, blocks=blocks)


def _datetimes(times: Any) -> list[object]:
    try:
        return times.to_pydatetime().tolist()
    except (OverflowError, ValueError):  # pandas holds years that Python does not.
        if len(times) == 1:
            return ["(out of range)"]
        return _datetimes(times[: len(times) // 2]) + _datetimes(times[len(times) // 2 :])


def _as_arrow(column: Any) -> Array | None:
    """None unless Arrow holds the same values."""
    try:
        if column.dtype == object and infer_dtype(column) not in ("string", "empty"):
            return None
        with catch_warnings(action="ignore"):  # Arrow calls what pandas has deprecated.
            array = arrow.array(column, arrow.large_string() if column.dtype == object else None)
    except (arrow.ArrowException, ValueError, TypeError):
        return None
    array = array.combine_chunks() if hasattr(array, "chunks") else array
    return array if suits_block(array) else None


def _plain(cell: Any) -> object:
    """A value in Python's own types, not pandas' or NumPy's."""
    if hasattr(cell, "to_pydatetime"):
        return cell.to_pydatetime(warn=False)
    if type(cell).__module__ == "numpy" and not cell.ndim:
        return (cell.astype("datetime64[us]") if cell.dtype.kind == "M" else cell).item()
    return cell

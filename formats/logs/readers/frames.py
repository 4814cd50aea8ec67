"""A log that is already in a pandas DataFrame."""

from collections.abc import Generator
from typing import Any

import pandas

from ...limits import SAMPLE
from ..columns import Columns
from ..table import Row, Table, Wanted, picker
from .binary import show_cells

_BATCH = 20_000


def open_frame(frame: pandas.DataFrame) -> Table:
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    header = [str(name) for name in frame.columns]

    def values(name: str, start: int, size: int) -> list[object]:
        column: Any = frame.iloc[start : start + size, header.index(name)]
        if column.dtype.kind == "M" and hasattr(column.array, "to_pydatetime"):
            cells = column.array.to_pydatetime().tolist()
            return [None if cell is pandas.NaT else cell for cell in cells]
        cells = column.astype(object).where(column.notna(), None).tolist()
        return [cell if type(cell) is str else _plain(cell) for cell in cells]

    def rows(wanted: Wanted, _: Columns | None) -> Generator[Row]:
        used = [name for name in dict.fromkeys(wanted) if name is not None and name in header]
        pick = picker(used, wanted)
        for start in range(0, len(frame), _BATCH):
            batch = [values(name, start, _BATCH) for name in used]
            batch.append([None] * len(batch[0]))
            for number, cells in enumerate(zip(*batch, strict=True), start + 1):
                yield number, pick(cells), (used, cells)

    sample = {name: values(name, 0, SAMPLE) for name in header}
    return Table("DataFrame", header, sample, rows, lambda raw: show_cells(*raw), unit="row")


def _plain(cell: Any) -> object:
    """A value in Python's own types, not pandas' or NumPy's."""
    if hasattr(cell, "to_pydatetime"):
        return cell.to_pydatetime(warn=False)
    if type(cell).__module__ == "numpy" and not cell.ndim:
        return (cell.astype("datetime64[us]") if cell.dtype.kind == "M" else cell).item()
    return cell

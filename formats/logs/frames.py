"""A log that is already in a pandas DataFrame."""

from collections.abc import Generator
from importlib import import_module
from typing import Any

from ...alignment.errors import InputError
from .binary import show_cells
from .columns import choose_typed, picker
from .options import LogOptions
from .rows import Row, Table

_BATCH = 20_000


def open_frame(frame: Any, options: LogOptions) -> Table:
    pandas: Any = import_module("pandas")
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"the log is a {type(frame).__name__}. Give a path or a pandas DataFrame.")
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    header = [str(name) for name in frame.columns]

    def values(name: str, start: int = 0, size: int = 50) -> list[Any]:
        column = frame.iloc[start : start + size, header.index(name)]
        cells = column.astype(object).where(column.notna(), None).tolist()
        return [_plain(cell) for cell in cells]

    try:
        columns = choose_typed(header, options, values)
    except InputError as error:
        raise InputError(f"DataFrame: {error}") from None
    used = list(dict.fromkeys(name for role in columns for name in role))
    pick = picker(columns, used.index)

    def rows() -> Generator[Row]:
        for start in range(0, len(frame), _BATCH):
            batch = [values(name, start, _BATCH) for name in used]
            for number, cells in enumerate(zip(*batch, strict=True), start + 1):
                yield number, pick((*cells, None)), cells

    return Table(
        "DataFrame", header, columns, rows, lambda cells: show_cells(used, cells), unit="row"
    )


def _plain(cell: Any) -> Any:
    """A value in Python's own types, not pandas' or NumPy's."""
    if hasattr(cell, "to_pydatetime"):
        return cell.to_pydatetime(warn=False)
    if type(cell).__module__ == "numpy" and not cell.ndim:
        return (cell.astype("datetime64[us]") if cell.dtype.kind == "M" else cell).item()
    return cell

"""Consecutive rows of a table, as columns."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ....schemas.arrays import Array, Numbers, encode, first_rows

if TYPE_CHECKING:
    from ..table import Row

ROWS = 100_000
"""Rows in a block of a table that has columns already."""


@dataclass(frozen=True)
class Block:
    offsets: Numbers
    """They ascend."""
    cells: Sequence[Array | None]
    """The columns that were asked for, and None for one that the table lacks. The first is null
    in any row that the reader could not put in columns."""
    rows: Callable[[Numbers], Iterable["Row"]]
    """Some of its rows, as `Table.rows` gives them. They must be asked for in their order."""
    values: Callable[[int, Numbers], list[object]] | None = None
    """Some cells of a column as `rows` has them, if that is not how Arrow converts them."""
    made: Sequence[int] = ()
    """The places of columns that were made from others, and that `values` knows nothing of."""


class Distinct:
    """The distinct values that one column of a block has in some of its rows."""

    def __init__(self, block: Block, place: int, rows: Numbers) -> None:
        cells = block.cells[place]
        if cells is None:
            self.codes, self.array = np.zeros(len(rows), np.int64), pa.nulls(1, pa.string())
        else:
            self.codes, self.array = encode(cells if len(rows) == len(cells) else cells.take(rows))
        self._values = None if cells is None or place in block.made else block.values
        self._place = place
        self._rows = rows

    def __len__(self) -> int:
        return len(self.array)

    def first_rows(self) -> Numbers:
        return self._rows[first_rows(self.codes, len(self))]

    def counts(self) -> Numbers:
        return np.bincount(self.codes, minlength=len(self))

    def values(self, which: Numbers | None = None) -> list[object]:
        """All or some of them, as `EventMaker` would get them."""
        which = np.arange(len(self)) if which is None else which
        if self._values is None or not len(which):
            array: Array = self.array
            return list(array.take(which).to_pylist())
        return self._values(self._place, self.first_rows()[which])


def suits_block(array: Array) -> bool:
    """Whether a column has single values of a usual type, and any text in it is valid UTF-8."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return is_text(kind.value_type) and suits_block(array.dictionary)
    if is_text(kind):
        with suppress(pa.ArrowInvalid):
            array.validate(full=True)
            return True
    tests = pa.types.is_integer, pa.types.is_timestamp, pa.types.is_date, pa.types.is_decimal128
    return kind in (pa.float64(), pa.bool_()) or any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())

"""A log of any format as named columns, before it is known what they mean."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter
from typing import Any, TypeVar

from ..text import Text
from .columns import Columns, Names
from .fields import as_object, field_names, field_of
from .values import is_blank

T = TypeVar("T")

SAMPLE = 1000
"""Rows from which a file's columns and formats are told."""

Row = tuple[int, Sequence[Any] | str, Any]
"""Offset; the cells that were asked for, or why there are none; the row as it stood."""

Wanted = Sequence[str | None]
"""Names of columns. The cell for None, or for a column that the row lacks, is None."""

Sample = Mapping[str, Sequence[Any]]

UNTIMED = object()
"""In place of a time that is rightly absent, as in an XES trace that has none."""


class LeftOut(str):
    """Why a row is no event, though nothing is wrong with it. The summary prints it."""


@dataclass
class Table:
    kind: str
    header: Sequence[str]
    sample: Sample
    """Each column's values in the first rows."""
    rows: Callable[[Wanted, Columns | None], Generator[Row]]
    """Starts from the top each time. It is given the columns' roles once they are known."""
    show: Callable[[Any], str] = str
    text: Text | None = None
    unit: str = "line"
    place: str = ""
    """Where the header is, for errors about it."""
    prescribed: Columns | None = None
    """The roles that the format itself gives to columns."""
    late_time: Names = ()
    late_stage: Names = ()
    """Standard columns that may first appear beyond the sample."""
    open_ended: bool = False
    """Whether later rows may have fields that the first ones lack."""


def take(items: Iterable[T], size: Callable[[T], int], count: int = SAMPLE) -> list[T]:
    """The first items, fewer if they are so large that holding them would take much memory."""
    taken: list[T] = []
    room = 16 << 20
    for item in islice(items, count):
        taken.append(item)
        room -= size(item)
        if room < 0:
            break
    return taken


def sample_of(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Sample:
    places = {name: place for place, name in reversed(list(enumerate(header[:2000])))}
    return {name: [r[i] if i < len(r) else None for r in rows] for name, i in places.items()}


def picker(header: Sequence[str], names: Wanted) -> Callable[[Any], Sequence[Any]]:
    """From a row's cells, which must end in an extra None, to those of two or more columns."""
    return itemgetter(*(header.index(n) if n is not None and n in header else -1 for n in names))


def with_constants(table: Table, constants: Mapping[str, str | None]) -> Table:
    """The table with more columns, each of which has one value."""
    added = {name: value for name, value in constants.items() if name not in table.header}
    return _extended(table, {name: (None, lambda _, v=value: v) for name, value in added.items()})


def with_inner_fields(table: Table) -> Table:
    """The table with a column `outer.inner` for each field of cells that hold objects or JSON."""
    added: dict[str, tuple[str | None, Callable[[Any], Any]]] = {}
    outer: set[str] = set()
    for name, values in table.sample.items():
        if as_object(next((value for value in values if not is_blank(value)), None)) is None:
            continue
        outer.add(name)
        for value in values:
            for inner in field_names({name: value}):
                added[inner] = name, lambda cell, n=name, i=inner: field_of({n: cell}, i)
    header = [name for name in table.header if name not in outer]
    return _extended(replace(table, header=header), added) if outer else table


def _extended(table: Table, added: Mapping[str, tuple[str | None, Callable[[Any], Any]]]) -> Table:
    """`added` gives, for each new column, the column that it is made from and how."""
    if not added:
        return table

    def rows(names: Wanted, columns: Columns | None) -> Generator[Row]:
        made = [
            (place, added[name][1]) for place, name in enumerate(names) if name and name in added
        ]
        wanted = [added[name][0] if name and name in added else name for name in names]
        for offset, cells, raw in table.rows(wanted, columns):
            if made and not isinstance(cells, str):
                cells = list(cells)
                for place, make in made:
                    cells[place] = make(cells[place])
            yield offset, cells, raw

    blank = [None] * max(map(len, table.sample.values()), default=0)
    sample = {
        name: list(map(make, blank if source is None else table.sample[source]))
        for name, (source, make) in added.items()
    }
    header = [*table.header, *added]
    return replace(table, header=header, sample={**table.sample, **sample}, rows=rows)

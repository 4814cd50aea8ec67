"""A log of any format as named columns, before it is known what they mean."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from ...schemas.event import Event
from ..text import Text
from .columns import Columns, Names
from .fields import as_object, field_names, field_of
from .values import is_blank, is_null

if TYPE_CHECKING:
    from .blocks.block import Block

Row = tuple[int, Sequence[object] | str, Any]
"""Offset; the cells that were asked for, or why there are none; the row as it stood."""

Wanted = Sequence[str | None]
"""Names of columns. The cell for None, or for a column that the row lacks, is None."""

Sample = Mapping[str, Sequence[object]]

MAX_SAMPLED = 2000
"""Columns of which a sample is taken."""

_KEPT = 300
"""Characters of a cell that detection needs."""

UNTIMED = object()
"""In place of a time that is rightly absent, as in an XES trace that has none."""


class LeftOut(str):
    """Why a row is no event, though nothing is wrong with it. The summary prints it."""


class Noted(LeftOut):
    """As its base, for a row that still goes to its case."""

    sign: Event
    may_close: bool

    def __new__(cls, reason: str, sign: Event, *, may_close: bool) -> "Noted":
        noted = super().__new__(cls, reason)
        noted.sign, noted.may_close = sign, may_close
        return noted


NO_EVENTS = LeftOut("traces without events")


class Part(NamedTuple):
    """A stretch of a file that one task can read alone: bytes of CSV, row groups of Parquet."""

    start: int
    end: int
    before: int
    """The lines or rows before it."""
    shortest: int = 0
    """The fewest cells in a CSV row before it."""


class Page(NamedTuple):
    """A reply that has fewer rows than it says there are."""

    rows: int
    total: int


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
    live: bool = False
    """Whether its rows are messages, so that more will come, each with a time from its broker."""
    doubts: dict[str, str] = field(default_factory=dict[str, str])
    """Warnings by topic, which its reader adds as it comes upon their causes."""
    blocks: "Callable[[Wanted, Columns, Part | None], Generator[Block | Row]] | None" = None
    """As `rows`, with as many as possible in blocks. None if the format has no such way."""
    parts: Callable[[Columns, int], list[Part]] | None = None
    """Its parts of about so many bytes. There may be none, and then it must be read whole."""
    derived: Names = ()
    """Columns that only `rows` has."""
    page: Page | None = None

    @property
    def size(self) -> int:
        """The number of rows in the sample."""
        return max(map(len, self.sample.values()), default=0)

    def column(self, name: str | None) -> Sequence[object]:
        return self.sample[name] if name is not None and name in self.sample else [None] * self.size

    def filled(self, name: str) -> list[object]:
        return [value for value in self.sample.get(name, ()) if not is_null(value)]

    def sampled(self, names: Wanted) -> Iterator[Sequence[object]]:
        """The sample, row by row."""
        return zip(*map(self.column, names), strict=False)

    def with_rows(self, rows: Callable[[Wanted, Columns | None], Generator[Row]]) -> "Table":
        """The table with other rows, of which its blocks and parts would know nothing."""
        return replace(self, rows=rows, blocks=None, parts=None)

    def only_sample(self) -> "Table":
        """A table of the first rows alone, which keeps no file in memory."""
        sample = {
            name: [value[:_KEPT] if isinstance(value, str) else value for value in values]
            for name, values in self.sample.items()
        }

        def rows(names: Wanted, _: Columns | None) -> Generator[Row]:
            for number, cells in enumerate(short.sampled(names)):
                yield number, cells, cells

        short = replace(self.with_rows(rows), sample=sample, show=str, text=None)
        return short


def joined(tables: Sequence[Table]) -> Table:
    """The rows of tables of one shape, one after the other."""
    first, *others = tables
    more = dict.fromkeys(name for table in others for name in table.header)
    header = [*first.header, *(name for name in more if name not in first.header)]

    def rows(names: Wanted, columns: Columns | None) -> Generator[Row]:
        for table in tables:
            yield from table.rows(names, columns)

    sample = {
        name: [value for table in tables for value in table.column(name)]
        for name in header[:MAX_SAMPLED]
    }
    return replace(first.with_rows(rows), header=header, sample=sample) if others else first


def sample_of(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Sample:
    places = {name: place for place, name in reversed(list(enumerate(header[:MAX_SAMPLED])))}
    return {name: [r[i] if i < len(r) else None for r in rows] for name, i in places.items()}


def picker(header: Sequence[str], names: Wanted) -> Callable[[Sequence[object]], Sequence[object]]:
    """From a row's cells, which must end in an extra None, to those of two or more columns."""
    return itemgetter(*(header.index(n) if n is not None and n in header else -1 for n in names))


def with_constants(table: Table, constants: Mapping[str, str | None]) -> Table:
    """The table with more columns, each of which has one value."""
    added = {name: value for name, value in constants.items() if name not in table.header}
    return _extended(table, {name: (None, lambda _, v=value: v) for name, value in added.items()})


def with_inner_fields(table: Table) -> Table:
    """The table with a column `outer.inner` for each field of cells that hold objects or JSON."""
    added: dict[str, tuple[str | None, Callable[[object], object]]] = {}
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


def _extended(
    table: Table, added: Mapping[str, tuple[str | None, Callable[[object], object]]]
) -> Table:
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

    sample = {name: list(map(make, table.column(source))) for name, (source, make) in added.items()}
    header = [*table.header, *added]
    derived = (*table.derived, *added)
    return replace(
        table, header=header, sample={**table.sample, **sample}, rows=rows, derived=derived
    )

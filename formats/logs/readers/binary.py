"""Logs in Parquet and Avro, whose values have types."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import count, repeat
from typing import TYPE_CHECKING, Any

from ....alignment.errors import InputError
from ...files import File, Seekable
from ...limits import MAX_LINE, SAMPLE
from ..columns import Columns
from ..options import LogOptions
from ..table import Part, Row, Table, Wanted, picker
from .objects import Item, object_table

if TYPE_CHECKING:
    from ....schemas.arrays import Numbers
    from ..blocks.block import Block


@contextmanager
def library_faults(file: File, kind: str) -> Generator[None]:
    """These libraries raise errors of any class at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise file.fault(f"a part of this {kind} file does not fit in memory. Split it.") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise file.fault(
            f"it cannot be read as {kind} ({reason}). If it is cut short, copy it again."
        ) from None


def open_avro(file: File, options: LogOptions) -> Table:
    import fastavro

    def items() -> Generator[Item]:
        with file.open() as stream, library_faults(file, "Avro"):
            records: Any = fastavro.reader(stream, handle_unicode_errors="surrogateescape")
            if records.writer_schema["type"] != "record" or not records.writer_schema["fields"]:
                raise file.fault("its schema is not a record. Write one record per event.")
            for number, record in enumerate(records, 1):
                yield number, record, record

    table = object_table(file, "Avro", items, options)
    table.unit = "row"
    return table


def open_parquet(file: File) -> Table:
    with file.open() as stream, library_faults(file, "Parquet"):
        reader = _parquet(stream)
        header: list[str] = reader.schema_arrow.names
        light = [name for name in _light_columns(reader) if header.count(name) == 1]
    head: list[list[object]] = [[] for _ in light]
    with closing(_batches(file, light, SAMPLE)) as batches, library_faults(file, "Parquet"):
        for arrays in batches if light else ():
            head = [old + _values(new) for old, new in zip(head, arrays, strict=True)]
            if len(head[0]) >= SAMPLE:
                break

    def rows(wanted: Wanted, _: Columns | None) -> Generator[Row]:
        used, before = _used(header, wanted), 0
        for arrays in _batches(file, used):
            yield from _rows(file, used, wanted, arrays, count(before + 1))
            before += len(arrays[0])

    def blocks(wanted: Wanted, _: Columns, part: Part | None) -> "Generator[Block | Row]":
        from ..blocks.block import ROWS

        used, before = _used(header, wanted), part.before if part else 0
        for arrays in _batches(file, used, ROWS, part):
            yield from _block(file, used, wanted, arrays, before)
            before += len(arrays[0])

    sample = dict(zip(light, head, strict=True))
    table = Table("Parquet", header, sample, rows, lambda raw: show_cells(*raw), unit="row")
    return replace(table, blocks=blocks, parts=partial(_parts, reader.metadata))


def _used(header: list[str], wanted: Wanted) -> list[str]:
    return [name for name in dict.fromkeys(wanted) if name and name in header] or header[:1]


def _rows(
    file: File, used: list[str], wanted: Wanted, arrays: list[Any], numbers: Iterable[int]
) -> Iterator[Row]:
    with library_faults(file, "Parquet"):
        columns = list(map(_values, arrays))
    return numbered_rows(used, wanted, columns, numbers)


def numbered_rows(
    used: list[str], wanted: Wanted, columns: list[list[object]], numbers: Iterable[int]
) -> Iterator[Row]:
    """The rows of some columns, whose names are `used`."""
    pick = picker(used, wanted)
    for number, cells in zip(numbers, zip(*columns, repeat(None)), strict=False):
        yield number, pick(cells), (used, cells)


def _block(
    file: File, used: list[str], wanted: Wanted, arrays: list[Any], before: int
) -> "Iterable[Block | Row]":
    import numpy

    from ..blocks.block import Block, suits_block

    if not all(map(suits_block, arrays)):
        return _rows(file, used, wanted, arrays, count(before + 1))
    offsets = before + 1 + numpy.arange(len(arrays[0]))
    cells: list[Any] = [arrays[used.index(name)] if name in used else None for name in wanted]

    def rows(which: "Numbers") -> Iterator[Row]:
        return _rows(file, used, wanted, [a.take(which) for a in arrays], offsets[which].tolist())

    return [Block(offsets, cells, rows, lambda place, which: _values(cells[place].take(which)))]


def _parts(metadata: Any, _: Columns, size: int) -> list[Part]:
    parts: list[Part] = []
    start = before = rows = held = 0
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        # A dictionary can make a row far smaller than the work that it takes.
        rows, held = rows + group.num_rows, held + max(group.total_byte_size, 64 * group.num_rows)
        if held >= size or number + 1 == metadata.num_row_groups:
            parts.append(Part(start, number + 1, before))
            start, before, held = number + 1, rows, 0
    return parts


def _light_columns(reader: Any) -> list[str]:
    """The columns that are worth sampling: not those of documents or images."""
    if not reader.num_row_groups:
        return []
    group, sizes = reader.metadata.row_group(0), Counter[str]()
    for chunk in map(group.column, range(group.num_columns)):
        for name in {chunk.path_in_schema, chunk.path_in_schema.partition(".")[0]}:
            sizes[name] += chunk.total_uncompressed_size
    return [name for name in reader.schema_arrow.names if sizes[name] <= 16_000 * group.num_rows]


def show_cells(names: list[str], cells: Iterable[object]) -> str:
    pairs = zip(names, cells, strict=False)
    return ", ".join(f"{name}={str(cell)!r}" for name, cell in pairs if cell is not None)


def _parquet(stream: Any, **settings: Any) -> Any:
    from pyarrow import parquet

    source: Any = Seekable(stream)
    return parquet.ParquetFile(source, buffer_size=1 << 20, pre_buffer=False, **settings)


def _batches(
    file: File, names: list[str], most: int = 20_000, part: Part | None = None
) -> Generator[list[Any]]:
    with file.open() as stream, library_faults(file, "Parquet"):
        # As a dictionary, a long value that many rows share is held once.
        plain = _parquet(stream)
        texts = [n for n in names if str(plain.schema_arrow.field(n).type).endswith("string")]
        reader = _parquet(stream, read_dictionary=texts, coerce_int96_timestamp_unit="us")
        for number in range(*part[:2]) if part else range(reader.num_row_groups):
            group = reader.metadata.row_group(number)
            chunks = (group.column(i) for i in range(group.num_columns))
            size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in names)
            width = 1 + size // max(group.num_rows, 1)
            if width > MAX_LINE:
                raise file.fault(f"its rows are longer than the limit of {MAX_LINE:,} bytes.")
            rows = min(MAX_LINE // width, most)
            for batch in reader.iter_batches(rows, [number], names, use_threads=False):
                yield [batch.column(name) for name in names]


def _values(array: Any) -> list[object]:
    import pyarrow as arrow

    if arrow.types.is_dictionary(array.type):
        used = array.indices.drop_null().unique()
        values = dict(zip(used.to_pylist(), _values(array.dictionary.take(used)), strict=True))
        return list(map(values.get, array.indices.to_pylist()))
    if arrow.types.is_string(array.type) or arrow.types.is_large_string(array.type):
        # As bytes, so that text that is not UTF-8 spoils only its row.
        data = array.cast(arrow.large_binary()).to_pylist()
        return [(value or b"").decode(errors="surrogateescape") for value in data]
    if arrow.types.is_timestamp(array.type):
        array = array.cast(arrow.timestamp("us", array.type.tz and "UTC"), safe=False)
    try:
        return array.to_pylist()
    except (OverflowError, ValueError):
        return [_value(scalar) for scalar in array]


def _value(scalar: Any) -> object:
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        return "(out of range)"

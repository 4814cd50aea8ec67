"""Records as CSV (RFC 4180, UTF-8) that is safe to open in a spreadsheet.

`moves` and `attributes` are each one cell of JSON. An empty cell is null in a column that can be
null, so the empty string is a lone apostrophe there.
"""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any, BinaryIO

import orjson

from ...schemas.records import Record, Table, avro_schema, plain_type
from .files import RecordWriter

# What a spreadsheet may take for the start of a formula, in full-width forms too. Text that starts
# with an apostrophe gets one more, so that dropping a leading apostrophe always restores the text.
_NEEDS_GUARD = re.compile(r"['\t\r\n]|[\s\x00\ufeff]*[=+\-@\uff1d\uff0b\uff0d\uff20]").match


def guarded(text: str) -> str:
    """The text as a cell that a spreadsheet will not run."""
    return f"'{text}" if _NEEDS_GUARD(text) else text


_TO_CELL: dict[str, Callable[[Any], str]] = {
    "string": guarded,
    "long": str,
    "double": repr,
    "boolean": lambda value: "true" if value else "false",
    "timestamp-micros": lambda time: orjson.dumps(time, option=orjson.OPT_UTC_Z)[1:-1].decode(),
    "array": lambda items: orjson.dumps(items).decode(),
    "map": lambda items: orjson.dumps(items, dict).decode(),
}
_FROM_CELL: dict[str, Callable[[str], object]] = {
    "string": lambda cell: cell.removeprefix("'"),
    "long": int,
    "double": float,
    "boolean": lambda cell: ("false", "true").index(cell) == 1,
    "timestamp-micros": datetime.fromisoformat,
    "array": orjson.loads,
    "map": orjson.loads,
}


class Writer(RecordWriter):
    def __init__(self, stream: BinaryIO, table: Table) -> None:
        self._columns = [
            (name, _never_empty if shape == ("string", True) else _TO_CELL[shape[0]])
            for name, shape in _types(table).items()
        ]
        self._rows = csv.writer(codecs.getwriter("utf-8")(stream))
        self._rows.writerow(name for name, _ in self._columns)

    def write(self, record: Record) -> None:
        self._rows.writerow(
            ["" if (v := record.get(name)) is None else cell(v) for name, cell in self._columns]
        )


def read(stream: BinaryIO, table: Table) -> Iterator[dict[str, Any]]:
    # The moves of a long case pass the default limit. The csv module has no limit per reader.
    csv.field_size_limit(2**31 - 1)
    types = _types(table)
    rows = csv.reader((line.decode() for line in stream), strict=True)
    columns = [(name, _FROM_CELL[types[name][0]], types[name][1]) for name in next(rows, ())]
    for row in rows:
        yield {
            name: None if nullable and not cell else value(cell)
            for (name, value, nullable), cell in zip(columns, row, strict=True)
        }


def _never_empty(text: str) -> str:
    return guarded(text) or "'"


def _types(table: Table) -> dict[str, tuple[str, bool]]:
    return {field["name"]: plain_type(field["type"]) for field in avro_schema(table)["fields"]}

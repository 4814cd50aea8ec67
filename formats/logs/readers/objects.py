"""Events as JSON objects: a line each, or in one array."""

import json
from collections.abc import Callable, Generator
from contextlib import closing
from typing import cast

import orjson

from ...files import EmptyFile, File
from ...limits import take
from ...text import Text
from ..columns import Columns, leaf
from ..detect.time_kinds import Kind, kind_of
from ..detect.time_names import Rank, meaning_of
from ..fields import (
    EXACT,
    Object,
    as_object,
    field_names,
    field_of,
    is_no_value,
    object_picker,
    unlisted_fields,
)
from ..options import LogOptions
from ..stages import is_stage, may_hold_stages
from ..table import MAX_SAMPLED, Row, Table, Wanted
from .json_stream import Cursor
from .replies import find_rows, page_of

Item = tuple[int, Object | str, object]
"""Offset; the object, or why there is none; the item as it stood."""


def parse_object(data: str | bytes) -> Object | str:
    """A JSON object, or why it is none. Where a float's digits matter, see `exact_object`."""
    try:
        value = orjson.loads(data)
    except orjson.JSONDecodeError:
        return _parse_exactly(data)
    plain = type(value) is dict and "schema" not in value
    return cast(Object, value) if plain else _event(cast(object, value))


def exact_object(data: str | bytes) -> Object | None:
    """orjson reads 1.10, and whole numbers past 64 bits, as floats. Either may be an id."""
    if isinstance(data, bytes) and data[:1] == b"\0":
        data = data[5:]  # Confluent's header.
    found = _parse_exactly(data)
    return None if isinstance(found, str) else found


def _parse_exactly(data: str | bytes) -> Object | str:
    try:
        text = data if isinstance(data, str) else _decode(data)
        return _event(EXACT.decode(text.strip().lstrip("\ufeff").removesuffix(",")))
    except (ValueError, RecursionError, ArithmeticError) as error:
        return f"it is not valid JSON ({str(error)[:200]})"


def _decode(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "surrogateescape")


def _event(value: object) -> Object | str:
    found = as_object(value)
    if found is None:
        return "it is not a JSON object"
    # Kafka Connect's envelope.
    if len(found) == 2 and "schema" in found:
        return as_object(found.get("payload")) or found
    return found


def open_json(text: Text, options: LogOptions, kind: str) -> Table:
    path, header = find_rows(text, options)
    if path:
        kind = f"JSON with rows in {'.'.join(path)!r}"
        table = object_table(text.file, kind, lambda: items_at(text, path, header), options)
        if page := page_of(text, path):
            table.page = page
            table.doubts["page"] = (
                f"it is one page of a reply, with {page.rows:,} of {page.total:,} rows. Cases with "
                "rows on other pages will seem to deviate. Give all pages, or ask for a larger one."
            )
    else:
        items = _lines if kind == "JSON Lines" else _array
        table = object_table(text.file, kind, lambda: items(text), options)
    table.text = text
    return table


def object_table(
    file: File, kind: str, items: Callable[[], Generator[Item]], options: LogOptions
) -> Table:
    with closing(items()) as first:
        head: list[Item] = take(first, lambda item: 20 * len(str(item[2])))
    objects = [found for _, found, _ in head if not isinstance(found, str)]
    if not head:
        raise EmptyFile.named(file.name)
    if not objects:
        raise file.fault(f"no row is a usable event: {head[0][1]}.", head[0][0])
    header, doubts = _header(objects, options.nested_names()), dict[str, str]()

    def rows(wanted: Wanted, columns: Columns | None) -> Generator[Row]:
        pick, late = object_picker(wanted), _LateFields(file, header, columns, options, doubts)
        for offset, found, raw in items():
            if isinstance(found, str):
                yield offset, found, raw
                continue
            late.check(found, offset)
            cells = pick(found)
            if isinstance(raw, str) and float in map(type, cells):
                cells = pick(exact_object(raw) or found)
            yield offset, cells, raw

    sample = {name: [field_of(found, name) for found in objects] for name in header[:MAX_SAMPLED]}
    return Table(kind, header, sample, rows, _show, open_ended=True, doubts=doubts)


def _show(raw: object) -> str:
    return str(raw).rstrip("\r\n")


def _header(objects: list[Object], paths: list[str]) -> list[str]:
    names = dict.fromkeys(name for found in objects for name in field_names(found))
    names |= dict.fromkeys(name for found in objects for name in unlisted_fields(found, paths))
    # An object that is null in some rows is still no value.
    outer = {name[:dot] for name in names for dot in range(len(name)) if name[dot] == "."}
    empty = {n for n in outer & names.keys() if all(is_no_value(field_of(o, n)) for o in objects)}
    return [name for name in names if name not in empty]


class _LateFields:
    """Watches for a time or a stage in a field that the first objects lack."""

    def __init__(
        self,
        file: File,
        header: list[str],
        columns: Columns | None,
        options: LogOptions,
        doubts: dict[str, str],
    ) -> None:
        self._file, self._doubts, self._header = file, doubts, header
        self._untimed = bool(columns and not columns.time and options.time_column is None)
        self._unstaged = bool(
            columns and not columns.lifecycle and options.lifecycle_column is None
        )
        self._seen = set(header)

    def check(self, found: Object, offset: int) -> None:
        # Listing nested fields is slow, so it is done only where a time is missing.
        names = field_names(found) if self._untimed else found
        if self._seen.issuperset(names):
            return
        for name in [name for name in names if name not in self._seen]:
            value, meaning = field_of(found, name), meaning_of(leaf(name))
            if self._untimed and meaning.suggests_time and meaning.rank > Rank.OTHER:
                if meaning.plain or kind_of(value, name) not in (None, Kind.DIGIT_CLOCK):
                    raise self._file.fault(
                        f"{name!r} appears here, but the first events have no time. "
                        "Give them one, or give --time-column none to take all in file order.",
                        offset,
                    )
            elif self._unstaged and may_hold_stages(name) and is_stage(value):
                self._doubts.setdefault(
                    "late stage",
                    f"{name!r} first appears in row {offset}, and is not used. If it holds a "
                    f"lifecycle stage, give --lifecycle-column {name!r} --lifecycle complete.",
                )
        self._seen = {*self._header, *names}


def _lines(text: Text) -> Generator[Item]:
    for number, line in enumerate(text.lines(), 1):
        if not line.isspace():
            yield number, parse_object(line), line


def _array(text: Text) -> Generator[Item]:
    """Objects that span lines or share them. Nothing after a fault in one could be trusted."""
    offset = unclosed = 0
    with closing(Cursor(text)) as cursor:
        while True:
            unclosed += cursor.skip_brackets()
            if not cursor.next_character():
                break
            offset = max(cursor.line, offset + 1)
            value, raw = cursor.value()
            yield offset, _event(value), raw
        if unclosed:
            raise cursor.cut_short()


def items_at(text: Text, path: tuple[str, ...], header: tuple[str, ...] = ()) -> Generator[Item]:
    """The elements of the arrays that these keys lead to, in each of the file's documents."""
    offset = 0
    with closing(Cursor(text)) as cursor:
        for place, line, value, raw in cursor.elements():
            if place == path and raw:
                offset = max(line, offset + 1)
                yield offset, _named(value, header) if header else _event(value), raw


def _named(value: object, header: tuple[str, ...]) -> Object | str:
    cells = cast(list[object], value) if isinstance(value, list) else [value]
    if len(cells) != len(header):
        return f"the row has {len(cells)} fields and the header {len(header)}"
    return dict(zip(header, cells, strict=True))

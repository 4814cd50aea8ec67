"""Events as JSON objects: a line each, or in one array."""

import json
import re
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from decimal import Decimal
from typing import Any, cast

import orjson

from ...alignment.errors import InputError
from ..files import EmptyFile, File
from ..limits import MAX_LINE
from ..text import Text
from .columns import Columns, choose, find, join, refuse_doubtful_time
from .options import LogOptions
from .rows import Row, Table, take

Object = dict[str, Any]
Item = tuple[int, Object | str, Any]
"""Offset; the object, or why there is none; the item as it stood."""

_EXACT = json.JSONDecoder(parse_float=Decimal)
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")


def parse_object(data: str | bytes) -> Object | str:
    """A JSON object, or why it is none."""
    try:
        value = orjson.loads(data)
        # orjson reads 1.10, and whole numbers past 64 bits, as floats. Either may be an id.
        exact = type(value) is dict and float not in map(type, cast(Object, value).values())
    except orjson.JSONDecodeError:
        value, exact = None, False
    if not exact:
        try:
            text = data if isinstance(data, str) else data.decode(json.detect_encoding(data))
            value = _EXACT.decode(text.strip().lstrip("\ufeff").removesuffix(","))
        except (ValueError, RecursionError, ArithmeticError) as error:
            return f"it is not valid JSON ({str(error)[:200]})"
    return _as_object(value)


def _as_object(value: Any) -> Object | str:
    if not isinstance(value, dict):
        return "it is not a JSON object"
    found = cast(Object, value)
    # Kafka Connect's envelope.
    if len(found) == 2 and "schema" in found and isinstance(found.get("payload"), dict):
        return found["payload"]
    return found


def field_names(found: Mapping[str, Any], depth: int = 4) -> list[str]:
    """An object's keys, and those of the objects in it as `outer.inner`."""
    names = list(found)
    for key, value in found.items():
        if depth and isinstance(value, dict):
            names += [f"{key}.{name}" for name in field_names(cast(Object, value), depth - 1)]
    return names


def _field(found: Any, name: str) -> Any:
    if not isinstance(found, dict):
        return None
    fields = cast(Object, found)
    if name in fields:
        return fields[name]
    for dot in re.finditer(r"\.", name):
        if name[: dot.start()] in fields:
            return _field(fields[name[: dot.start()]], name[dot.end() :])
    return None


def object_picker(columns: Columns) -> Callable[[Object], Sequence[Any]]:
    if all(len(names) < 2 and "." not in "".join(names) for names in columns):
        keys: list[Any] = [names[0] if names else None for names in columns]
        return lambda found: tuple(map(found.get, keys))
    return lambda found: [
        join([_field(found, name) for name in names], is_time=role == 2)
        for role, names in enumerate(columns)
    ]


def open_json(text: Text, options: LogOptions, kind: str) -> Table:
    items = _lines if kind == "JSON Lines" else _array
    table = object_table(text.file, kind, lambda: items(text), options)
    table.text = text
    return table


def object_table(
    file: File, kind: str, items: Callable[[], Generator[Item]], options: LogOptions
) -> Table:
    with closing(items()) as first:
        head: list[Item] = take(first, lambda item: 20 * len(str(item[2])))
    sample = [found for _, found, _ in head if not isinstance(found, str)]
    if not head:
        raise EmptyFile.named(file.name)
    if not sample:
        raise file.fault(f"no row is a usable event: {head[0][1]}.", head[0][0])
    header = list(dict.fromkeys(name for found in sample for name in field_names(found)))
    try:
        columns = choose(header, options)
        by_column = ((name, [_field(found, name) for found in sample[:50]]) for name in header)
        refuse_doubtful_time(columns, options, by_column)
    except InputError as error:
        raise file.fault(str(error)) from None
    pick = object_picker(columns)

    def rows() -> Generator[Row]:
        seen = set(header)
        untimed = not columns.time and options.time_column is None
        for offset, found, raw in items():
            if untimed and not isinstance(found, str) and not seen.issuperset(found):
                if late := [key for key in found if find([key], "time", None)]:
                    raise file.fault(
                        f"{late[0]!r} appears here, but the first events have no time. "
                        "Give them one, or give --time-column none to take all in file order.",
                        offset,
                    )
                seen = {*header, *found}
            yield offset, found if isinstance(found, str) else pick(found), raw

    return Table(kind, header, columns, rows, lambda raw: str(raw).rstrip("\r\n"))


def _lines(text: Text) -> Generator[Item]:
    for number, line in enumerate(text.lines(), 1):
        if not line.isspace():
            yield number, parse_object(line), line


def _array(text: Text) -> Generator[Item]:
    """Objects that span lines or share them. Nothing after a fault in one could be trusted."""
    rest, line, offset, unclosed = "", 1, 0, 0
    for chunk in _then_empty(text.chunks()):
        rest, start = rest + chunk, 0
        while True:
            gap = cast("re.Match[str]", _BETWEEN.match(rest, start))[0]
            line += gap.count("\n")
            unclosed += gap.count("[") - gap.count("]")
            start += len(gap)
            if start == len(rest):
                break
            try:
                value, end = _EXACT.raw_decode(rest, start)
            except (ValueError, RecursionError, ArithmeticError) as error:
                if chunk and len(rest) - start <= MAX_LINE:
                    break
                raise text.file.fault(
                    f"this is not valid JSON ({getattr(error, 'msg', error)}), or an object past "
                    f"the limit of {MAX_LINE:,} characters. Fix it, or export the log again.",
                    line,
                ) from None
            offset = max(line, offset + 1)
            yield offset, _as_object(value), rest[start:end]
            line += rest.count("\n", start, end)
            start = end
        rest = rest[start:]
    if unclosed:
        raise text.file.fault("the array never ends. The file is cut short: copy it again.", line)


def _then_empty(chunks: Iterable[str]) -> Generator[str]:
    yield from filter(None, chunks)
    yield ""

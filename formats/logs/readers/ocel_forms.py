"""OCEL 1.0 as JSON and XML, and OCEL 2.0 as these and SQLite."""

import shutil
import sqlite3
import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import cast

from ....alignment.errors import InputError
from ...files import File
from ...limits import MAX_DEPTH, MAX_ELEMENTS, MAX_FIELD
from ...markup import feed, local, new_parser, too_deep
from ...text import Text, mark_undecoded
from ..fields import Object, as_object
from ..options import LogOptions
from ..table import Table
from .binary import library_faults
from .json_stream import Cursor
from .ocel import EventOrObject, first_values, flatten

_JSON_PARTS = ("events", "objects", "objectTypes", "ocel:events", "ocel:objects")
_XML_PARTS = ("trace", "event", "events", "objects", "object-types", "event-types")
_XML_FIELDS = {
    "event": {"id": "id", "activity": "type", "timestamp": "time"},
    "object": {"id": "id", "type": "type"},
}
"""For the keys of OCEL 1.0, the fields of EventOrObject."""


def is_ocel(file: File, kind: str, options: LogOptions) -> bool:
    """The parts of a log come in any order, so this reads on until one of them settles it."""
    text = Text(file, options.encoding, options.activities, lenient=True)
    return _is_xml_ocel(text) if kind == "XES" else _is_json_ocel(text, bool(options.object_type))


def _is_json_ocel(text: Text, expected: bool) -> bool:
    # Ordinary replies have keys such as "events" too, so these alone prove nothing.
    seen: set[str] = set()
    evident = False  # Whether it declares types of objects, or relates an event to an object.
    try:
        with closing(Cursor(text)) as cursor:
            if not cursor.has_more() or cursor.next_character() != "{":
                return False
            for key in cursor.keys(_JSON_PARTS):
                if key == "ocel:events":
                    return True
                seen.add(key)
                evident = evident or key in ("objectTypes", "ocel:objects")
                for number, (_, _, value) in enumerate(cursor.entries()):
                    if key != "events":
                        continue
                    event = as_object(value) or {}
                    if not number and event.keys().isdisjoint(("type", "relationships")):
                        return False
                    evident = evident or any(
                        "objectId" in p for p in _parts(event, "relationships")
                    )
                    if evident and "objects" in seen:
                        return True
            is_whole = seen >= {"events", "objects"} and not cursor.has_more()
    except InputError:
        is_whole = seen != {"objectTypes"}  # Either reader will name the fault.
    return evident and (is_whole or expected)


class _IsXes(Exception):
    """Stops the parser, which would else go on to the end of its chunk."""


def _is_xml_ocel(text: Text) -> bool:
    """XES has the same root, but other elements in it."""
    parser = new_parser(text.file)
    seen: set[str] = set()
    depth = 0

    def start(name: str, _: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise too_deep(text.file, parser.CurrentLineNumber)
        if depth == 2 and local(name) in _XML_PARTS:
            seen.add(local(name))
            if local(name) in ("trace", "event"):
                raise _IsXes

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    with suppress(InputError, _IsXes), closing(text.chunks()) as chunks:  # A reader names faults.
        for _ in feed(text.file, parser, map(mark_undecoded, chunks)):
            if seen - {"events"}:
                break
        else:
            return False
    return bool(seen) and seen.isdisjoint(("trace", "event"))


def open_ocel(text: Text, kind: str, options: LogOptions) -> Table:
    form, read = ("XML", _read_xml) if kind == "XES" else ("JSON", _read_json)
    objects, events = partial(read, text, "object"), partial(read, text, "event")
    table = flatten(text.file, form, objects, events, options)
    table.text = text
    return table


def _read_json(text: Text, wanted: str) -> Generator[EventOrObject]:
    offset = 0
    with closing(Cursor(text)) as cursor:
        while cursor.has_more():
            for key in cursor.keys(_JSON_PARTS):
                for line, name, value in cursor.entries():
                    if key.removeprefix("ocel:") != f"{wanted}s":
                        continue
                    if (found := as_object(value)) is None:
                        raise text.file.fault(f"an {wanted} is not a JSON object. Fix it.", line)
                    offset = max(line, offset + 1)
                    old = key.startswith("ocel:")
                    yield _json_1(offset, name, found) if old else _json_2(offset, found)


def _json_1(offset: int, name: str | None, found: Object) -> EventOrObject:
    return EventOrObject(
        offset,
        found.get("ocel:id", name),
        found.get("ocel:activity", found.get("ocel:type")),
        found.get("ocel:timestamp"),
        as_object(found.get("ocel:vmap", found.get("ocel:ovmap"))) or {},
        [one] if isinstance(one := found.get("ocel:omap"), str) else _listed(found, "ocel:omap"),
    )


def _json_2(offset: int, found: Object) -> EventOrObject:
    return EventOrObject(
        offset,
        found.get("id"),
        found.get("type"),
        found.get("time"),
        first_values((part.get("name"), part.get("value")) for part in _parts(found, "attributes")),
        [part.get("objectId") for part in _parts(found, "relationships")],
    )


def _listed(found: Object, key: str) -> list[object]:
    value = found.get(key)
    return cast(list[object], value) if isinstance(value, list) else []


def _parts(found: Object, key: str) -> list[Object]:
    return [part for part in _listed(found, key) if isinstance(part, dict)]


def _read_xml(text: Text, wanted: str) -> Generator[EventOrObject]:
    file = text.file
    parser = new_parser(file)
    ready: list[EventOrObject] = []
    item: EventOrObject | None = None
    attribute: str | None = None
    section = ""
    depth = offset = 0

    def start(name: str, values: dict[str, str]) -> None:
        nonlocal depth, item, attribute, offset
        depth, name = depth + 1, local(name)
        if depth > MAX_DEPTH:
            raise too_deep(file, parser.CurrentLineNumber)
        if depth == 3 and name == wanted:
            offset = max(parser.CurrentLineNumber, offset + 1)
            item = EventOrObject(offset, values.get("id"), values.get("type"), values.get("time"))
        elif item and len(item.objects) + len(item.attributes) > MAX_ELEMENTS:
            raise file.fault(f"an {wanted} is past the limit on size. Split it.", item.offset)
        elif item and "object-id" in values:
            item.objects.append(values["object-id"])
        elif item and "key" in values:
            keyed(item, values["key"], values.get("value"))
        elif item and name == "attribute" and values.get("name", "") not in item.attributes:
            attribute = values.get("name", "")
            item.attributes[attribute] = ""

    def keyed(item: EventOrObject, key: str, value: str | None) -> None:
        """OCEL 1.0 gives every field as an element with a key, as XES does."""
        nonlocal section
        if depth == 4:
            section = key.removeprefix("ocel:")
            if section in _XML_FIELDS[wanted]:
                setattr(item, _XML_FIELDS[wanted][section], value)
        elif depth == 5 and section == "omap":
            item.objects.append(value)
        elif depth == 5 and section in ("vmap", "ovmap"):
            item.attributes.setdefault(key, value)

    def characters(data: str) -> None:
        if item and attribute is not None and len(item.attributes[attribute]) <= MAX_FIELD:
            item.attributes[attribute] += data

    def end(_: str) -> None:
        nonlocal depth, item, attribute
        depth, attribute = depth - 1, None
        if depth == 2 and item:
            ready.append(item)
            item = None

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    with closing(text.chunks()) as chunks:
        for _ in feed(file, parser, map(mark_undecoded, chunks)):
            yield from ready
            ready.clear()


def open_sqlite(file: File, options: LogOptions) -> Table:
    def read(name: str) -> Generator[EventOrObject]:
        with _database(file) as database:
            yield from _read_sqlite(file, database, name)

    return flatten(file, "SQLite", lambda: read("object"), lambda: read("event"), options)


@contextmanager
def _database(file: File) -> Generator[sqlite3.Connection]:
    # A copy, as the file may be remote or compressed, and the joins need indexes.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "log.sqlite")
        with file.open() as stream, copy.open("wb") as out:
            shutil.copyfileobj(stream, out)
        with library_faults(file, "SQLite"), closing(sqlite3.connect(copy)) as database:
            database.text_factory = partial(bytes.decode, errors="surrogateescape")
            yield database


def _read_sqlite(file: File, database: sqlite3.Connection, name: str) -> Iterator[EventOrObject]:
    found = database.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'table'")
    tables = {table for (table,) in found}
    if not {"event", "object", "event_object", "event_map_type"} <= tables:
        raise file.fault("this SQLite file is no OCEL 2.0 log. Export its events as CSV.")
    details: dict[object, str] = {}
    if f"{name}_map_type" in tables:
        for kind, suffix in database.execute(
            f"SELECT ocel_type, ocel_type_map FROM {name}_map_type"
        ):
            if f"{name}_{suffix}".lower() in tables:
                details[kind] = '"' + f"{name}_{suffix}".replace('"', '""') + '"'
    for number, table in enumerate(dict.fromkeys(details.values())):
        database.execute(f"CREATE INDEX by_own_id_{number} ON {table} (ocel_id)")
    database.execute("CREATE INDEX by_own_event ON event_object (ocel_event_id)")
    listed = database.execute(f"SELECT ocel_id, ocel_type FROM {name}")
    for number, (key, kind) in enumerate(listed, 1):
        values: Object = {}
        if kind in details:
            rows = database.execute(f"SELECT * FROM {details[kind]} WHERE ocel_id = ?", (key,))
            columns = [column[0] for column in rows.description]
            values = first_values(pair for row in rows for pair in zip(columns, row, strict=True))
        query = "SELECT ocel_object_id FROM event_object WHERE ocel_event_id = ?"
        related = [each for (each,) in database.execute(query, (key,))] if name == "event" else []
        own = {column: value for column, value in values.items() if not column.startswith("ocel_")}
        yield EventOrObject(number, key, kind, values.get("ocel_time"), own, related)

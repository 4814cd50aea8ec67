"""OCEL 2.0 as JSON, XML and SQLite."""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...files import File
from ...limits import MAX_DEPTH, MAX_ELEMENTS, MAX_FIELD
from ...markup import feed, local, new_parser, too_deep
from ...text import Text, mark_undecoded, opening
from ..options import LogOptions
from ..table import Table
from .binary import library_faults
from .objects import items_at
from .ocel import Thing, first_values, flatten, json_things

_JSON = re.compile(
    r'\{\s*"(objectTypes|eventTypes)"\s*:\s*\[|\{\s*"(events|objects)"\s*:\s*\[.*'
    r'"(objectId|objectTypes|eventTypes)"\s*:',
    re.DOTALL,
)
_XML = re.compile(r"<(\w+:)?log\b[^>]*>\s*<(\w+:)?(object-types|event-types|objects)[\s/>]")


def is_ocel(file: File, kind: str, options: LogOptions) -> bool:
    start = opening(file.head(1 << 16))
    return bool(_XML.search(start) if kind == "XES" else _JSON.match(start))


def open_ocel(text: Text, kind: str, options: LogOptions) -> Table:
    def things(name: str) -> Generator[Thing]:
        if kind == "XES":
            return _xml_things(text, name)
        return json_things(items_at(text, (f"{name}s",)), text.file)

    form = "XML" if kind == "XES" else "JSON"
    table = flatten(text.file, form, lambda: things("object"), lambda: things("event"), options)
    table.text = text
    return table


def _xml_things(text: Text, wanted: str) -> Generator[Thing]:
    file = text.file
    parser = new_parser(file)
    ready: list[Thing] = []
    thing: Thing | None = None
    attribute: str | None = None
    depth = offset = 0

    def start(name: str, values: dict[str, str]) -> None:
        nonlocal depth, thing, attribute, offset
        depth, name = depth + 1, local(name)
        if depth > MAX_DEPTH:
            raise too_deep(file, parser.CurrentLineNumber)
        if depth == 3 and name == wanted:
            offset = max(parser.CurrentLineNumber, offset + 1)
            thing = Thing(offset, values.get("id"), values.get("type"), values.get("time"), {}, [])
        elif thing and len(thing.objects) + len(thing.attributes) > MAX_ELEMENTS:
            raise file.fault(f"an {wanted} is past the limit on size. Split it.", thing.offset)
        elif thing and "object-id" in values:
            thing.objects.append(values["object-id"])
        elif thing and name == "attribute" and values.get("name", "") not in thing.attributes:
            attribute = values.get("name", "")
            thing.attributes[attribute] = ""

    def characters(data: str) -> None:
        if thing and attribute is not None and len(thing.attributes[attribute]) <= MAX_FIELD:
            thing.attributes[attribute] += data

    def end(_: str) -> None:
        nonlocal depth, thing, attribute
        depth, attribute = depth - 1, None
        if depth == 2 and thing:
            ready.append(thing)
            thing = None

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    with closing(text.chunks()) as chunks:
        for _ in feed(file, parser, map(mark_undecoded, chunks)):
            yield from ready
            ready.clear()


def open_sqlite(file: File, options: LogOptions) -> Table:
    def things(name: str) -> Generator[Thing]:
        with _database(file) as database:
            yield from _sqlite_things(file, database, name)

    return flatten(file, "SQLite", lambda: things("object"), lambda: things("event"), options)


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


def _sqlite_things(file: File, database: sqlite3.Connection, name: str) -> Iterator[Thing]:
    found = database.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'table'")
    tables = {table for (table,) in found}
    if not {"event", "object", "event_object", "event_map_type"} <= tables:
        raise file.fault("this SQLite file is no OCEL 2.0 log. Export its events as CSV.")
    details: dict[Any, str] = {}
    if f"{name}_map_type" in tables:
        for kind, suffix in database.execute(
            f"SELECT ocel_type, ocel_type_map FROM {name}_map_type"
        ):
            if f"{name}_{suffix}".lower() in tables:
                details[kind] = '"' + f"{name}_{suffix}".replace('"', '""') + '"'
    for number, table in enumerate(dict.fromkeys(details.values())):
        database.execute(f"CREATE INDEX by_own_id_{number} ON {table} (ocel_id)")
    database.execute("CREATE INDEX by_own_event ON event_object (ocel_event_id)")
    things = database.execute(f"SELECT ocel_id, ocel_type FROM {name}")
    for number, (key, kind) in enumerate(things, 1):
        values: dict[str, Any] = {}
        if kind in details:
            rows = database.execute(f"SELECT * FROM {details[kind]} WHERE ocel_id = ?", (key,))
            columns = [column[0] for column in rows.description]
            values = first_values(pair for row in rows for pair in zip(columns, row, strict=True))
        query = "SELECT ocel_object_id FROM event_object WHERE ocel_event_id = ?"
        related = [each for (each,) in database.execute(query, (key,))] if name == "event" else []
        own = {column: value for column, value in values.items() if not column.startswith("ocel_")}
        yield Thing(number, key, kind, values.get("ocel_time"), own, related)

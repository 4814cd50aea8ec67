"""Object-centric logs (OCEL 1.0 and 2.0), flattened: each object of one type is a case."""

import ast
import re
from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import cast

from ...files import EmptyFile, File
from ...limits import take
from ..columns import Columns, matches
from ..fields import Object, object_picker
from ..options import LogOptions
from ..table import LeftOut, Row, Table, Wanted

_CASE, _ACTIVITY, _TIME, _ID = "ocel:oid", "ocel:activity", "ocel:timestamp", "ocel:eid"
_UNRELATED = LeftOut("--object-type")
_TYPE_COLUMN = re.compile(r"(?:ocel:type:|ot:)(.+)")
# In the compact CSV form: id#qualifier{attributes}, with / between objects and \ as the escape.
_REFERENCE = re.compile(
    r'((?:\\.|[^\\/#{])+)(?:#(?:\\.|[^\\/{])*)?(?:\{(?:"(?:\\.|[^"\\])*"|[^"}])*\})?/?'
)


@dataclass(slots=True)
class EventOrObject:
    """OCEL describes both alike. An event's type is its activity."""

    offset: int
    id: object
    type: object
    time: object
    attributes: Object = field(default_factory=Object)
    objects: list[object] = field(default_factory=list[object])


Reader = Callable[[], Generator[EventOrObject]]


def flatten(file: File, kind: str, objects: Reader, events: Reader, options: LogOptions) -> Table:
    types = {str(each.type) for each in objects()}
    chosen = _choose_type(file, types, options)
    carried = bool(options.attributes or options.where)
    cases = {
        str(each.id): {f"case:{k}": v for k, v in each.attributes.items() if carried}
        for each in objects()
        if str(each.type) == chosen
    }

    def flat() -> Generator[tuple[int, Object | None]]:
        for event in events():
            related = [case for case in dict.fromkeys(map(str, event.objects)) if case in cases]
            own = {_ACTIVITY: event.type, _TIME: event.time, _ID: event.id}
            for case in related:
                yield event.offset, {**event.attributes, **cases[case], **own, _CASE: case}
            if not related:
                yield event.offset, None

    def rows(wanted: Wanted, _: Columns | None) -> Generator[Row]:
        pick = object_picker(wanted)
        for offset, found in flat():
            yield offset, _UNRELATED if found is None else pick(found), found

    with closing(flat()) as first:
        head = take((found for _, found in first if found), lambda found: 200 * len(found))
    header = list(dict.fromkeys([_CASE, _ACTIVITY, _TIME, _ID, *(k for f in head for k in f)]))
    return Table(
        f"OCEL in {kind}, with each {chosen!r} as a case",
        header,
        {name: [found.get(name) for found in head] for name in header[:2000]},
        rows,
        unit="row" if kind == "SQLite" else "line",
        prescribed=Columns((_CASE,), (_ACTIVITY,), (_TIME,), (), (_ID,)),
        open_ended=True,
    )


def _choose_type(file: File, types: Collection[str], options: LogOptions) -> str:
    if not types:
        raise EmptyFile.named(file.name, "it holds no objects")
    given = options.object_type
    found = list(types) if given is None else [given] if given in types else []
    found = found or matches(sorted(types), given or "")
    if len(found) != 1:
        fault = "this is an object-centric log" if given is None else f"it has no type {given!r}"
        raise file.fault(
            f"{fault}. Choose the objects that are the cases with --object-type, one of "
            f"{sorted(types)[:40]}."
        )
    return found[0]


def first_values(pairs: Iterable[tuple[object, object]]) -> Object:
    """An object's attribute may change. The case has the first value that is listed."""
    found: Object = {}
    for name, value in pairs:
        if value is not None:
            found.setdefault(str(name), value)
    return found


def type_columns(header: Iterable[str]) -> Mapping[str, str]:
    """In OCEL's CSV: the column that lists the objects of each type."""
    return {found[1]: name for name in header if (found := _TYPE_COLUMN.fullmatch(name))}


def flatten_table(file: File, table: Table, options: LogOptions) -> Table:
    types = type_columns(table.header)
    chosen = _choose_type(file, types, options)
    case = types[chosen]
    compact = case.startswith("ot:")
    names = ("activity", "timestamp", "id") if compact else (_ACTIVITY, _TIME, _ID)
    activity, time, event_id = (tuple(matches(table.header, name)[:1]) for name in names)

    def rows(wanted: Wanted, columns: Columns | None) -> Generator[Row]:
        places = [place for place, name in enumerate(wanted) if name == case]
        for offset, cells, raw in table.rows([*wanted, case, *event_id[:1]], columns):
            if isinstance(cells, str):
                yield offset, cells, raw
                continue
            # A compact row with no event id declares objects, or relations between them.
            declares = compact and event_id and not str(cells[-1] or "").strip()
            related = [] if declares else _related(cells[len(wanted)], compact)
            for each in dict.fromkeys(related):
                row = [each if i in places else cell for i, cell in enumerate(cells[: len(wanted)])]
                yield offset, row, raw
            if not related:
                yield offset, _UNRELATED, raw

    return replace(
        table.with_rows(rows),
        kind=f"OCEL in {table.kind}, with each {chosen!r} as a case",
        header=[name for name in table.header if name == case or name not in types.values()],
        prescribed=Columns((case,), activity, time, (), event_id),
    )


def _related(cell: object, compact: bool) -> list[str]:
    if isinstance(cell, list | tuple):
        return list(map(str, cast(list[object], cell)))
    text = "" if cell is None else str(cell).strip()
    if compact:
        return [re.sub(r"\\(.)", r"\1", found[1]).strip() for found in _REFERENCE.finditer(text)]
    if text[:1] in ("[", "{"):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return sorted(map(str, ast.literal_eval(text)))
        return [part.strip() for part in text.strip("[]{}").split(",") if part.strip()]
    return [text] if text else []

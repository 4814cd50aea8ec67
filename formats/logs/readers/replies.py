"""Where the rows are in a JSON document that wraps them, as the reply of a REST service does."""

import re
from collections import Counter
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple, cast

from ....alignment.errors import InputError
from ...files import EmptyFile
from ...text import Text
from ..columns import case_and_activity
from ..detect.engines import find_engine
from ..detect.names import is_header
from ..fields import as_object, field_names, unlisted_fields
from ..options import LogOptions
from ..table import Page
from ..values import simplify
from .json_stream import Cursor, Path

_SEARCHED = 20_000
_TOTAL = re.compile(
    r"^(hits|meta|page|paging|pagination)?total(value|count|items|elements|size|results|rows)?$"
    r"|^odatacount$"
)


class Rows(NamedTuple):
    path: Path = ()
    """The keys that lead to the array of events; none if the documents are events themselves."""
    header: tuple[str, ...] = ()
    """If the rows are arrays: the names that the reply lists before them."""


def find_rows(text: Text, options: LogOptions) -> Rows:
    alone = False
    with suppress(InputError), closing(Cursor(text)) as cursor:
        cursor.skip()
        listed = cursor.next_character() == "["
        cursor.skip_brackets()
        first, _ = cursor.value()
        if _is_event(first, options):
            return Rows()
        cursor.skip_brackets()
        alone = not listed and not cursor.next_character()
    sizes = Counter[Path]()
    listed_names: dict[Path, list[str]] = {}
    with suppress(InputError), closing(Cursor(text)) as cursor:
        for path, _, value, raw in islice(cursor.elements(documents=1), _SEARCHED):
            if sizes[path] < 20 and _is_event(value, options):
                return Rows(path)
            if isinstance(name := (as_object(value) or {"name": value}).get("name"), str):
                listed_names.setdefault(path, []).append(name)
            elif isinstance(value, list) and not sizes[path]:
                for names in listed_names.values():
                    if len(names) == len(cast(list[object], value)) and is_header(names, options):
                        return Rows(path, tuple(names))
                sizes[path] += 1
            if not raw or as_object(cast(object, value)) is not None:
                sizes[path] += bool(raw)
    if alone and sizes and not sizes.total():
        raise EmptyFile.named(text.file.name)
    # The largest array is likely meant, and the error about its columns is the useful one.
    large = sizes.total() >= 1000
    return Rows(sizes.most_common(1)[0][0] if sizes and (alone or large) else ())


def _is_event(value: object, options: LogOptions) -> bool:
    found = as_object(value)
    if found is None:
        return False
    for each in (found, as_object(found.get("payload")) if "schema" in found else None):
        names = [n for n in field_names(each or {}) if not isinstance(found.get(n), list)]
        names += [n for n in unlisted_fields(each or {}, options.nested_names()) if n not in names]
        with suppress(InputError):
            if find_engine(names, options, True) or all(case_and_activity(names, options)):
                return True
    return False


def page_of(text: Text, path: Path) -> Page | None:
    """A service sends some thousand rows at most, so a larger file is not read twice for this."""
    with suppress(InputError), closing(Cursor(text)) as cursor:
        found = islice(cursor.elements(), _SEARCHED)
        sizes = Counter(place for place, _, _, raw in found if raw)
        totals = [n for key, n in cursor.numbers.items() if _TOTAL.search(simplify(" ".join(key)))]
        if sizes.total() < _SEARCHED and sizes[path] < max(totals, default=0):
            return Page(sizes[path], max(totals))
    return None

"""Where the rows are in a JSON document that wraps them, as the reply of a REST service does."""

from collections import Counter
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from ...alignment.errors import InputError
from ..files import EmptyFile
from ..text import Text
from .columns import case_and_activity
from .engines import find_engine
from .fields import as_object, field_names
from .json_stream import Cursor, Path
from .options import LogOptions

_SEARCHED = 20_000


def rows_path(text: Text, options: LogOptions) -> Path:
    """The keys that lead to the array of events; none if the documents are events themselves."""
    alone = False
    with suppress(InputError), closing(Cursor(text)) as cursor:
        cursor.skip()
        listed = cursor.next_character() == "["
        cursor.skip_brackets()
        first, _ = cursor.value()
        if _is_event(first, options):
            return ()
        cursor.skip_brackets()
        alone = not listed and not cursor.next_character()
    sizes = Counter[Path]()
    with suppress(InputError), closing(Cursor(text)) as cursor:
        for path, _, value, raw in islice(cursor.elements(documents=1), _SEARCHED):
            if sizes[path] < 20 and _is_event(value, options):
                return path
            if not raw or as_object(value) is not None:
                sizes[path] += bool(raw)
    if alone and sizes and not sizes.total():
        raise EmptyFile.named(text.file.name)
    # The largest array is likely meant, and the error about its columns is the useful one.
    large = sizes.total() >= 1000
    return sizes.most_common(1)[0][0] if sizes and (alone or large) else ()


def _is_event(value: Any, options: LogOptions) -> bool:
    found = as_object(value)
    if found is None:
        return False
    for each in (found, as_object(found.get("payload")) if "schema" in found else None):
        names = [n for n in field_names(each or {}) if not isinstance(found.get(n), list)]
        with suppress(InputError):
            if find_engine(names, options, True) or all(case_and_activity(names, options)):
                return True
    return False

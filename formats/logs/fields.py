"""Fields inside objects, which are named `outer.inner`. An object may be JSON in a string."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, cast

from ...schemas.event import from_micros
from .times.parsing import looks_like_time

Object = dict[str, Any]

EXACT = json.JSONDecoder(parse_float=Decimal)

# Avro's JSON and DynamoDB put each value under the name of its type; MongoDB's names start with $.
_TYPES = frozenset(("string", "int", "long", "float", "double", "boolean", "S", "N", "BOOL"))
_DEPTH = 5


def as_object(value: object) -> Object | None:
    if isinstance(value, dict):
        return cast(Object, value)
    return _parsed(value) if isinstance(value, str) and value.lstrip()[:1] == "{" else None


@lru_cache(maxsize=4)
def _parsed(text: str) -> Object | None:
    try:
        return EXACT.decode(text)
    except (ValueError, RecursionError, ArithmeticError):
        return None


def unwrap(value: object) -> object:
    """The one value that an object such as {"$date": ...} stands for; anything else as it is."""
    if not isinstance(value, dict):
        return value
    found = cast(Object, value)
    if len(found) == 1:
        ((key, inner),) = found.items()
        if key == "$date":
            inner = cast(Object, inner).get("$numberLong", "") if isinstance(inner, dict) else inner
            with suppress(ValueError, TypeError, ArithmeticError):
                return from_micros(int(inner) * 1000)
        if (key in _TYPES or str(key).startswith("$")) and not isinstance(inner, dict):
            return inner
    if "value" in found and len(found) > 1 and found.keys() <= {"value", "display_value", "link"}:
        # ServiceNow shows a time in the user's zone, and stores a state as a code.
        stored = found["value"]
        return stored if looks_like_time(stored) else found.get("display_value", stored)
    if len(found) == 2:
        parts = {str(key).lstrip("_")[:4]: part for key, part in found.items()}
        with suppress(KeyError, ValueError, TypeError, ArithmeticError):
            return from_micros(int(parts["seco"]) * 10**6 + int(parts["nano"]) // 1000)
    return found


def field_names(found: Mapping[str, object], depth: int = _DEPTH) -> list[str]:
    """The names of the values in an object, however deep. An object is no value itself."""
    names: list[str] = []
    for key, value in found.items():
        inner = as_object(unwrap(value)) if depth else None
        if inner is None:
            names.append(str(key))
        else:
            names += [f"{key}.{name}" for name in field_names(inner, depth - 1)]
    return names


def field_of(found: Object | None, name: str) -> object:
    if found is None:
        return None
    if name in found:
        return unwrap(found[name])
    dot = name.find(".")
    while dot >= 0:
        if name[:dot] in found:
            outer = found[name[:dot]]
            if isinstance(outer, list):
                outer = {str(n): item for n, item in enumerate(cast(list[object], outer))}
            return field_of(as_object(outer), name[dot + 1 :])
        dot = name.find(".", dot + 1)
    return None


def unlisted_fields(found: Object, wanted: Sequence[str]) -> list[str]:
    """Of the wanted names, those that lead to a value, also inside a wrapper or an array."""
    return [name for name in wanted if not is_no_value(field_of(found, name))]


def is_no_value(value: object) -> bool:
    return value is None or as_object(value) is not None


def object_picker(names: Sequence[str | None]) -> Callable[[Object], Sequence[object]]:
    if any("." in name for name in names if name):
        return lambda found: [None if name is None else field_of(found, name) for name in names]
    keys: Sequence[Any] = names

    def pick(found: Object) -> Sequence[object]:
        cells = tuple(map(found.get, keys))
        return tuple(map(unwrap, cells)) if dict in map(type, cells) else cells

    return pick

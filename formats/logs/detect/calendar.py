"""A time that is spread over three or more columns, such as year, month and day."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile

from ..columns import Names, leaf, parent
from ..times.joining import plain_text
from ..values import simplify
from .time_kinds import CLOCKS, DAYS, Kind
from .time_names import Rank, meaning_of

_UNITS = {
    "year": ("year|yr|yyyy|jahr|année|año|jaar", 1900, 2100),
    "month": ("month|monat|mois|mes|maand", 1, 12),
    "day": ("dayofmonth|day|tag|jour|día|dag", 1, 31),
    "hour": ("hour|hr|stunde|uur", 0, 24),
    "minute": ("minute|min|minuut", 0, 59),
    "second": ("second|sec|sekunde", 0, 60),
}


def calendar_columns(
    names: Sequence[str], values: Callable[[str], Sequence[object]], kinds: Mapping[str, Kind]
) -> Names:
    """Year, month and day, or a date; and then a time of day, or hour, minute and second.

    `values` gives a column's filled values. The names must differ only in their unit, as
    `event_year` and `event_month` do. The result has three or more columns, or none.
    """
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name, unit, stem in _named_for_units(tuple(names)):
        _, low, high = _UNITS[unit]
        if (cells := values(name)) and all(_within(cell, low, high) for cell in cells):
            groups.setdefault((parent(name), stem), {})[unit] = name
    if not groups:
        return ()
    dates: list[Names] = []
    hours: list[Names] = []
    for (home, stem), units in groups.items():
        # Not a date of birth, for example.
        if stem in ("", "event", "activity", "log") and meaning_of(home).rank > Rank.OTHER:
            parts = [units.get(unit, "") for unit in _UNITS]
            dates += [tuple(parts[:3])] if all(parts[:3]) else []
            hours += [tuple(takewhile(bool, parts[3:]))] if parts[3] else []
    return _complete(dates, hours, kinds)


def _complete(dates: list[Names], hours: list[Names], kinds: Mapping[str, Kind]) -> Names:
    """Where the date or the time of day is not in parts, a whole column may have it."""
    dates = dates or [(name,) for name, kind in kinds.items() if kind in DAYS]
    if len(dates) != 1 or hours[1:]:
        return ()
    clocks = [name for name, kind in kinds.items() if kind is Kind.CLOCK]
    clocks = clocks or [n for n in kinds if kinds[n] in CLOCKS and simplify(leaf(n)) == "time"]
    clock = hours[0] if hours else ()
    found = dates[0] + (tuple(clocks) if len(clocks) == 1 and not clock[1:] else clock)
    return found if found[2:] else ()


@lru_cache(maxsize=256)
def _named_for_units(names: Names) -> list[tuple[str, str, str]]:
    """Each name that has a unit, that unit, and the rest of the name."""
    found: list[tuple[str, str, str]] = []
    for name in names:
        for unit, (pattern, _, _) in _UNITS.items():
            stem, count = re.subn(
                f"^({pattern})|({pattern})$", "", simplify(leaf(name)[:200]), count=1
            )
            found += [(name, unit, stem)] * count
    return found


def _within(value: object, low: int, high: int) -> bool:
    text = plain_text(value)
    return bool(re.fullmatch(r"[0-9]{1,4}(\.[0-9]+)?", text)) and low <= int(float(text)) <= high

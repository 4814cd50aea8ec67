"""Which values are times, whatever their column is called, and which columns make a pair."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, auto
from itertools import takewhile
from typing import cast

from ..columns import leaf, parent, words_of
from ..options import NAMED_TIME_FORMATS
from ..times.dates import spell_out
from ..times.joining import (
    FRACTION,
    MIDNIGHT,
    ODATA_CLOCK,
    json_day,
    numbered_day,
    on_day_zero,
    plain_text,
)
from ..times.parsing import is_ticks, looks_like_time
from ..values import simplify
from .time_names import meaning_of

_SURE_CLOCK = re.compile(
    r"([01]?\d|2[0-4])(:[0-5]\d(:\d\d([.,]\d+)?)?|\.[0-5]\d\.[0-5]\d)( ?[ap]\.?m\.?)?"
    r"( ?(Z|[A-Z]{3,4}|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_DIGIT_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d|240000")
_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ](?!00:00)\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?")
_DATE_AND_CLOCK = re.compile(
    r"(?=.{,100}$)(?=.*\d:\d\d)(?=.*(?:\d[-./]\d\d?[-./]\d\d|\b(?:19|20)\d\d\b)).*"
)
_DAY_NAME = re.compile(r"(?<!up)date$|datum|day$|dat$|dt$", re.IGNORECASE)


class Kind(Enum):
    MOMENT = auto()
    DAY = auto()
    EPOCH = auto()
    """A number that may be a moment."""
    DIGIT_DAY = auto()
    CLOCK = auto()
    DIGIT_CLOCK = auto()


DAYS = (Kind.DAY, Kind.DIGIT_DAY)
CLOCKS = (Kind.CLOCK, Kind.DIGIT_CLOCK)


def kind_of(value: object, name: str, time_format: str | None = None) -> Kind | None:
    """What a value in the column of this name may be, if it can be a time or part of one."""
    if on_day_zero(value) and not MIDNIGHT.search(str(value)):
        return None if meaning_of(leaf(name)).is_duration else Kind.CLOCK
    if isinstance(value, date):
        return Kind.MOMENT if isinstance(value, datetime) and value.time() != time() else Kind.DAY
    if isinstance(value, time | timedelta):
        return None if meaning_of(leaf(name)).is_duration else Kind.CLOCK
    if isinstance(value, list):
        return Kind.MOMENT if looks_like_time(cast(object, value)) else None
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        return None
    return _kind_of_text(str(value).strip(), name, time_format)


def _kind_of_text(text: str, name: str, time_format: str | None) -> Kind | None:
    if _ISO_MOMENT.fullmatch(text):
        return Kind.MOMENT
    if len(text) > 100 or not re.search(r"\d", text):
        return None
    if time_format is not None and time_format not in NAMED_TIME_FORMATS:
        with suppress(ValueError):
            datetime.strptime(text, time_format)
            return Kind.MOMENT if re.search("%[HIXc]", time_format) else Kind.DAY
    if re.fullmatch(r"[0-9]{1,19}([.,][0-9]+)?|[0-9]\.[0-9]{9,20}[eE]\+?[0-9]{1,2}", text):
        return _kind_of_number(text.removesuffix(".0"), name)
    if _SURE_CLOCK.fullmatch(text) or ODATA_CLOCK.fullmatch(text):
        # 10.03.26 is a date as well, unless the name says otherwise.
        dotted = "." in text[:3] and looks_like_time(text)
        if not dotted or re.search("time|zeit|tijd|hora|heure", leaf(name), re.IGNORECASE):
            return None if meaning_of(leaf(name)).is_duration else Kind.CLOCK
    if not looks_like_time(text):
        return None
    if spelled := spell_out(text):
        if spelled.mark and len(text) <= 8 and not meaning_of(leaf(name)).suggests_time:
            return None  # A version or a part number, such as 1.2.10.
        return Kind.MOMENT if any(spelled.clock) else Kind.DAY
    return Kind.DAY if json_day(text) else Kind.MOMENT


def _kind_of_number(text: str, name: str) -> Kind | None:
    if name.endswith((".value", ".Value")) and meaning_of(leaf(parent(name))).suggests_time:
        name = parent(name)
    meaning, number = meaning_of(leaf(name)), float(text.replace(",", "."))
    named = meaning.names_a_time
    if meaning.is_amount and not re.search("time|date|stamp", leaf(name), re.IGNORECASE):
        return None
    if meaning.is_duration and number < 1e12:
        return None
    if re.fullmatch(_DAY, text):
        return Kind.DIGIT_DAY
    if re.fullmatch(rf"{_DAY}([01]\d|2[0-3])[0-5]\d([0-5]\d(\.?\d{{3,7}})?)?", text):
        return Kind.MOMENT if len(text) > 12 else Kind.EPOCH
    # From 1973 to 2100 under a name for a time, and else from 2001 to 2039.
    low, high = (1e8, 4.1e9) if named else (1e9, 2.2e9)
    if any(low <= number / unit < high for unit in (1, 1e3, 1e6, 1e9)) or is_ticks(number):
        return Kind.EPOCH
    return _kind_of_small_number(text, name, named)


def _kind_of_small_number(text: str, name: str, named: bool) -> Kind | None:
    if named and _DAY_NAME.search(leaf(name)) and numbered_day(text):
        return Kind.DIGIT_DAY
    if text.isdigit():
        return Kind.DIGIT_CLOCK if _DIGIT_CLOCK.fullmatch(text.zfill(6)) else None
    # A spreadsheet counts days from 1900, and a time of day is the fraction.
    if FRACTION.fullmatch(text):
        return Kind.CLOCK if named else None
    return (
        Kind.EPOCH
        if 36_526 <= float(text.replace(",", ".")) < 51_136 and (named or len(text) > 9)
        else None
    )


def seems_timed(name: str, value: object, kind: Kind | None) -> bool:
    """Whether a column that gives no moment may still hold the time, or a part of it."""
    if kind is Kind.CLOCK or (meaning_of(leaf(name)).names_a_time and str(value)[:1].isdigit()):
        return True
    return kind is None and ":" in (text := str(value)) and bool(_DATE_AND_CLOCK.fullmatch(text))


def holds_days(name: str, kind: Kind, values: Sequence[object]) -> bool:
    """Whether a column has dates, which may be written as the epoch numbers of their midnights."""
    if kind is Kind.EPOCH and _DAY_NAME.search(leaf(name)):
        return all(map(numbered_day, values))
    return kind in DAYS


def pair_up(kinds: Mapping[str, Kind], values: Mapping[str, Sequence[object]]) -> dict[str, str]:
    """For each date column that has one, the column with its time of day.

    `values` has all the columns in their order, and the filled values of those in `kinds`.
    """
    places = {name: place for place, name in enumerate(values)}
    options: list[tuple[int, int, bool, str, str]] = []
    days = [name for name, kind in kinds.items() if holds_days(name, kind, values[name])]
    for clock in (name for name in kinds if kinds[name] in CLOCKS):
        for day in days:
            gap, likeness = places[clock] - places[day], _likeness(day, clock)
            if parent(day) != parent(clock) and parent(day) in map(parent, set(values) - {day}):
                continue
            # Only numbers below 100 are minutes spent, unless one message is just after midnight.
            tiny = all(len(plain_text(value)) <= 2 for value in values[clock])
            if tiny and (len(values[clock]) > 1 or kinds[day] is Kind.DAY):
                continue
            if kinds[clock] is Kind.CLOCK or _is_clock(clock, values[clock], gap, likeness):
                options.append((-likeness, abs(gap), gap < 0, day, clock))
    pairs: dict[str, str] = {}
    for *_, day, clock in sorted(options):
        if day not in pairs and clock not in pairs.values():
            pairs[day] = clock
    return pairs


def are_named_as_a_pair(day: str, clock: str) -> bool:
    return _likeness(day, clock) == 100


def _likeness(day: str, clock: str) -> int:
    stems = [re.sub("date|datum|day|uhrzeit|time|zeit", "", simplify(n)) for n in (day, clock)]
    if stems[0] == stems[1]:
        return 100
    shared = set(words_of(day)) & set(words_of(clock))
    prefix = takewhile(lambda pair: pair[0] == pair[1], zip(*stems, strict=False))
    return max(len(list(prefix)), len("".join(shared)))


def _is_clock(name: str, values: Sequence[object], gap: int, likeness: int) -> bool:
    """Small numbers pass for times of day too, so the name or the place must speak for it."""
    texts = [plain_text(value) for value in values]
    valid = sum(bool(_DIGIT_CLOCK.fullmatch(text.zfill(6))) for text in texts)
    if valid * 50 < len(texts) * 49:
        return False
    if meaning_of(leaf(name)).suggests_time:
        return likeness >= 2 or abs(gap) == 1 or max(map(len, texts)) > 4
    long = sum(len(text) > 4 for text in texts) * 2 > len(texts)
    return long and (gap == 1 or likeness >= 2 or len(set(texts)) >= 20)

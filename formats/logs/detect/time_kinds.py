"""Which values are times, whatever their column is called, and how a date joins a time of day."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, auto
from itertools import takewhile
from typing import Any, cast

from ..columns import leaf, parent, simplify, words_of
from ..options import NAMED_TIME_FORMATS
from ..times.dates import spell_out
from ..times.parsing import is_placeholder, is_ticks, looks_like_time
from ..values import is_null
from .time_names import meaning_of

_CLOCK = re.compile(r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:[ A-Za-z+-].*)?")
_SURE_CLOCK = re.compile(
    r"([01]?\d|2[0-4])(:[0-5]\d(:\d\d([.,]\d+)?)?|\.[0-5]\d\.[0-5]\d)( ?[ap]\.?m\.?)?"
    r"( ?(Z|[A-Z]{3,4}|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_ODATA_CLOCK = re.compile(r"PT(\d\d?)H(\d\d?)M(\d\d?)(\.\d+)?S")
_DIGIT_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d|240000")
_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00([.,]0+)?)?(Z|\+00:?00)?$| 12:00(:00)? AM$")
_UNSET = re.compile(r"(0000|0001|1753|1899|1900|9999)[-/]?\d\d[-/]?\d\d(?!\d)|1970-01-01|0$")
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ](?!00:00)\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?")
# A database with no type for a time of day puts it on the day from which it counts.
_DAY_ZERO = re.compile(
    r"(?:1970-01-01|1900-01-01|1899-12-3[01]|0001-01-01|30[./]12[./]1899|12/30/1899"
    r"|0?1[./]0?1[./]19[07]0)[ T](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: [AP]M)?)(?:Z|\+00:00)?"
)
_DATE_AND_CLOCK = re.compile(
    r"(?=.{,100}$)(?=.*\d:\d\d)(?=.*(?:\d[-./]\d\d?[-./]\d\d|\b(?:19|20)\d\d\b)).*"
)
_DAY_NAME = re.compile(r"(?<!up)date$|datum|day$|dat$|dt$", re.IGNORECASE)
_FRACTION = re.compile(r"0[.,]\d{3,}")
_JSON_DAY = re.compile(r"\\?/Date\((-?\d+)\)\\?/")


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


def is_unset(value: object) -> bool:
    """Whether a cell for an end is empty, or has the first or last day that its system knows."""
    if isinstance(value, datetime):
        return is_placeholder(value)
    return is_null(value) or bool(_UNSET.match(str(value)))


def kind_of(value: object, name: str, time_format: str | None = None) -> Kind | None:
    """What a value in the column of this name may be, if it can be a time or part of one."""
    if _on_day_zero(value) and not _MIDNIGHT.search(str(value)):
        return None if meaning_of(leaf(name)).lasts else Kind.CLOCK
    if isinstance(value, date):
        return Kind.MOMENT if isinstance(value, datetime) and value.time() != time() else Kind.DAY
    if isinstance(value, time | timedelta):
        return None if meaning_of(leaf(name)).lasts else Kind.CLOCK
    if isinstance(value, list):
        return Kind.MOMENT if looks_like_time(cast(object, value)) else None
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        return None
    text = str(value).strip()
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
    if _SURE_CLOCK.fullmatch(text) or _ODATA_CLOCK.fullmatch(text):
        # 10.03.26 is a date as well, unless the name says otherwise.
        dotted = "." in text[:3] and looks_like_time(text)
        if not dotted or re.search("time|zeit|tijd|hora|heure", leaf(name), re.IGNORECASE):
            return None if meaning_of(leaf(name)).lasts else Kind.CLOCK
    if not looks_like_time(text):
        return None
    if spelled := spell_out(text):
        if spelled.mark and len(text) <= 8 and not meaning_of(leaf(name)).timely:
            return None  # A version or a part number, such as 1.2.10.
        return Kind.MOMENT if any(spelled.clock) else Kind.DAY
    return Kind.DAY if _json_day(text) else Kind.MOMENT


def _on_day_zero(value: object) -> str | None:
    found = _DAY_ZERO.fullmatch(str(value)) if isinstance(value, (str, datetime)) else None
    return found[1] if found else None


def _kind_of_number(text: str, name: str) -> Kind | None:
    if name.endswith((".value", ".Value")) and meaning_of(leaf(parent(name))).timely:
        name = parent(name)
    meaning, number = meaning_of(leaf(name)), float(text.replace(",", "."))
    timely = meaning.timely and not (meaning.counts or meaning.lasts)
    if meaning.counts and not re.search("time|date|stamp", leaf(name), re.IGNORECASE):
        return None
    if meaning.lasts and number < 1e12:
        return None
    if re.fullmatch(_DAY, text):
        return Kind.DIGIT_DAY
    if re.fullmatch(rf"{_DAY}([01]\d|2[0-3])[0-5]\d([0-5]\d(\.?\d{{3,7}})?)?", text):
        return Kind.MOMENT if len(text) > 12 else Kind.EPOCH
    # From 1973 to 2100 under a name for a time, and else from 2001 to 2039.
    low, high = (1e8, 4.1e9) if timely else (1e9, 2.2e9)
    if any(low <= number / unit < high for unit in (1, 1e3, 1e6, 1e9)) or is_ticks(number):
        return Kind.EPOCH
    if timely and _DAY_NAME.search(leaf(name)) and _numbered_day(text):
        return Kind.DIGIT_DAY
    if text.isdigit():
        return Kind.DIGIT_CLOCK if _DIGIT_CLOCK.fullmatch(text.zfill(6)) else None
    # A spreadsheet counts days from 1900, and a time of day is the fraction.
    if _FRACTION.fullmatch(text):
        return Kind.CLOCK if timely else None
    return Kind.EPOCH if 36_526 <= number < 51_136 and (timely or len(text) > 9) else None


def seems_timed(name: str, value: object, kind: Kind | None) -> bool:
    """Whether a column that gives no moment may still hold the time, or a part of it."""
    meaning = meaning_of(leaf(name))
    named = meaning.timely and not (meaning.counts or meaning.lasts)
    if kind is Kind.CLOCK or (named and str(value)[:1].isdigit()):
        return True
    return kind is None and ":" in (text := str(value)) and bool(_DATE_AND_CLOCK.fullmatch(text))


def holds_days(name: str, kind: Kind, values: Sequence[Any]) -> bool:
    """Whether a column has dates, which may be written as the epoch numbers of their midnights."""
    if kind is Kind.EPOCH and _DAY_NAME.search(leaf(name)):
        return all(map(_numbered_day, values))
    return kind in DAYS


def pair_up(kinds: Mapping[str, Kind], values: Mapping[str, Sequence[Any]]) -> dict[str, str]:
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
            tiny = all(len(_digits(value)) <= 2 for value in values[clock])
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


def _is_clock(name: str, values: Sequence[Any], gap: int, likeness: int) -> bool:
    """Small numbers pass for times of day too, so the name or the place must speak for it."""
    texts = [_digits(value) for value in values]
    valid = sum(bool(_DIGIT_CLOCK.fullmatch(text.zfill(6))) for text in texts)
    if valid * 50 < len(texts) * 49:
        return False
    if meaning_of(leaf(name)).timely:
        return likeness >= 2 or abs(gap) == 1 or max(map(len, texts)) > 4
    long = sum(len(text) > 4 for text in texts) * 2 > len(texts)
    return long and (gap == 1 or likeness >= 2 or len(set(texts)) >= 20)


def clock_width(values: Sequence[Any]) -> int:
    """Whether times of day in bare digits have seconds, with 6 digits, or none, with 4."""
    texts = [text for text in map(_digits, values) if text.isdigit()]
    short = all(len(text) <= 4 and text.zfill(4) < "2400" for text in texts)
    return 4 if short and any(len(text) > 2 for text in texts) else 6


def _digits(value: object) -> str:
    return str(value).strip().removesuffix(".0")


def join_time(day: Any, clock: Any, width: int) -> Any:
    """A date and a time of day as one value. `width` is what `clock_width` gave."""
    if is_null(day) or is_null(clock):
        return clock
    if isinstance(clock, timedelta):
        clock = (datetime.min + clock % timedelta(days=1)).time()
    text = _on_day_zero(clock) or str(clock).strip()
    if (digits := _digits(text)).isdigit() and len(digits) <= 6:
        digits = digits.zfill(6 if len(digits) > 4 else width).ljust(6, "0")
        text = f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"
    elif _FRACTION.fullmatch(text):
        seconds = min(round(float(text.replace(",", ".")) * 86_400), 86_399)
        text = str(timedelta(seconds=seconds))
    elif parts := _ODATA_CLOCK.fullmatch(text):
        text = f"{parts[1]:0>2}:{parts[2]:0>2}:{parts[3]:0>2}{parts[4] or ''}"
    elif not _CLOCK.fullmatch(text):
        # Either the second column is a whole timestamp, or it is nothing that can be read.
        whole = looks_like_time(clock) or re.fullmatch(r"\d{9,}(\.\d+)?", text)
        return clock if whole else f"{day} {clock}"
    day = _json_day(str(day)) or _numbered_day(day) or day
    if isinstance(day, date):
        day = (day.date() if isinstance(day, datetime) else day).isoformat()
    day = _MIDNIGHT.sub("", str(day).strip())
    return f"{day[:8] if re.fullmatch(r'[0-9]{8}[.]0', day) else day} {text}"


def _numbered_day(value: object) -> date | None:
    """A day from 2000 to 2039, as days since 1970 or since 1900, or as an epoch at midnight."""
    if not re.fullmatch(r"[0-9]{5}|[0-9]{9,19}", text := _digits(value)):
        return None
    number = int(text)
    counts = [divmod(number, 86_400 * 1000**power) for power in range(4)]
    for days, rest in [(number, 0), (number - 25_569, 0), *counts]:
        if not rest and 10_957 <= days < 25_567:
            return date(1970, 1, 1) + timedelta(days)
    return None


def _json_day(text: str) -> date | None:
    if (found := _JSON_DAY.fullmatch(text)) and len(found[1]) < 15:
        days, rest = divmod(int(found[1]), 86_400_000)
        with suppress(OverflowError):
            return None if rest else date(1970, 1, 1) + timedelta(days)
    return None

"""One time from several cells: a date and a time of day, or a year, a month and so on."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta

from ....schemas.event import is_placeholder
from ..values import is_null
from .parsing import looks_like_time

_CLOCK = re.compile(r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:[ A-Za-z+-].*)?")
ODATA_CLOCK = re.compile(r"PT(\d\d?)H(\d\d?)M(\d\d?)(\.\d+)?S")
MIDNIGHT = re.compile(r"[ T]0?0:00(:00([.,]0+)?)?(Z|\+00:?00)?$| 12:00(:00)? AM$")
_UNSET = re.compile(r"(0000|0001|1753|1899|1900|9999)[-/]?\d\d[-/]?\d\d(?!\d)|1970-01-01|0$")
# A database with no type for a time of day puts it on the day from which it counts.
_DAY_ZERO = re.compile(
    r"(?:1970-01-01|1900-01-01|1899-12-3[01]|0001-01-01|30[./]12[./]1899|12/30/1899"
    r"|0?1[./]0?1[./]19[07]0)[ T](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: [AP]M)?)(?:Z|\+00:00)?"
)
FRACTION = re.compile(r"0[.,]\d{3,}")
_JSON_DAY = re.compile(r"\\?/Date\((-?\d+)\)\\?/")
_YEAR = re.compile(r"(19|20|21)\d\d")


def is_unset(value: object) -> bool:
    """Whether a cell for an end is empty, or has the first or last day that its system knows."""
    if isinstance(value, datetime):
        return is_placeholder(value)
    return is_null(value) or bool(_UNSET.match(str(value)))


def on_day_zero(value: object) -> str | None:
    found = _DAY_ZERO.fullmatch(str(value)) if isinstance(value, (str, datetime)) else None
    return found[1] if found else None


def clock_width(values: Sequence[object]) -> int:
    """Whether times of day in bare digits have seconds, with 6 digits, or none, with 4."""
    texts = [text for text in map(plain_text, values) if text.isdigit()]
    short = all(len(text) <= 4 and text.zfill(4) < "2400" for text in texts)
    return 4 if short and any(len(text) > 2 for text in texts) else 6


def plain_text(value: object) -> str:
    """Without the .0 that a column of floats adds to whole numbers."""
    return str(value).strip().removesuffix(".0")


def join_cells(cells: Sequence[object], width: int) -> object:
    """The cells of a time's columns as one value. `width` is what `clock_width` gave."""
    if len(cells) > 2:
        return _join_calendar(cells)
    return _join_time(cells[0], cells[1], width) if len(cells) == 2 else cells[0]


def _join_time(day: object, clock: object, width: int) -> object:
    if is_null(day) or is_null(clock):
        return clock
    if isinstance(clock, timedelta):
        clock = (datetime.min + clock % timedelta(days=1)).time()
    text = on_day_zero(clock) or str(clock).strip()
    if (digits := plain_text(text)).isdigit() and len(digits) <= 6:
        digits = digits.zfill(6 if len(digits) > 4 else width).ljust(6, "0")
        text = f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"
    elif FRACTION.fullmatch(text):
        seconds = min(round(float(text.replace(",", ".")) * 86_400), 86_399)
        text = str(timedelta(seconds=seconds))
    elif parts := ODATA_CLOCK.fullmatch(text):
        text = f"{parts[1]:0>2}:{parts[2]:0>2}:{parts[3]:0>2}{parts[4] or ''}"
    elif not _CLOCK.fullmatch(text):
        # Either the second column is a whole timestamp, or it is nothing that can be read.
        whole = looks_like_time(clock) or re.fullmatch(r"\d{9,}(\.\d+)?", text)
        return clock if whole else f"{day} {clock}"
    day = json_day(str(day)) or numbered_day(day) or day
    if isinstance(day, date):
        day = (day.date() if isinstance(day, datetime) else day).isoformat()
    day = MIDNIGHT.sub("", str(day).strip())
    return f"{day[:8] if re.fullmatch(r'[0-9]{8}[.]0', day) else day} {text}"


def numbered_day(value: object) -> date | None:
    """A day from 2000 to 2039, as days since 1970 or since 1900, or as an epoch at midnight."""
    if not re.fullmatch(r"[0-9]{5}|[0-9]{9,19}", text := plain_text(value)):
        return None
    number = int(text)
    counts = [divmod(number, 86_400 * 1000**power) for power in range(4)]
    for days, rest in [(number, 0), (number - 25_569, 0), *counts]:
        if not rest and 10_957 <= days < 25_567:
            return date(1970, 1, 1) + timedelta(days)
    return None


def json_day(text: str) -> date | None:
    if (found := _JSON_DAY.fullmatch(text)) and len(found[1]) < 15:
        days, rest = divmod(int(found[1]), 86_400_000)
        with suppress(OverflowError):
            return None if rest else date(1970, 1, 1) + timedelta(days)
    return None


def _join_calendar(cells: Sequence[object]) -> object:
    """Year, month and day, or a date; then a time of day, or hour, minute and second."""
    if any(map(is_null, cells)):
        return None
    texts = [plain_text(cell) for cell in cells]
    if _YEAR.fullmatch(texts[0]):
        day, rest = f"{texts[0]}-{texts[1]:0>2}-{texts[2]:0>2}", texts[3:]
    else:
        day, rest = cells[0], texts[1:]
    if not rest:
        return day
    if rest[1:] or len(rest[0]) <= 2:
        padded = ("0" * (len(text.partition(".")[0]) < 2) + text for text in [*rest, "0"][:3])
        return _join_time(day, ":".join(padded), 6)
    return _join_time(day, cells[-1], 4)

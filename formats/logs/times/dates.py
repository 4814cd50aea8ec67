"""The spellings of one date and time. parsing.py settles the order of day and month."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from ..options import zone_named

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
# Only abbreviations with one meaning. CST, IST and BST each have several, and need --timezone.
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"MSK": 3, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
}
_WORD = r"[^\W\d_]{3,10}"
_SPELLING = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ |{_WORD},\ )?
    (?: (?P<a>\d{{1,4}})(?P<mark>[-/.\ ])\ ?(?P<b>\d\d?)(?P=mark)\ ?(?P<c>\d{{4}}|\d\d?)\.?
      | (?P<cy>\d{{4}})[年년]\ ?(?P<cm>\d\d?)[月월]\ ?(?P<cd>\d\d?)[日일]
      | (?P<compact>\d{{8}})
      | (?P<first>\d{{4}}|\d\d?)(?:st|nd|rd|th|\.)?(?:\ de\ |[-/\ ])?(?P<name>{_WORD})\.?,?
        (?:\ de\ |[-/\ ])?(?P<last>\d{{4}}|\d\d?)
      | (?P<month>{_WORD})\.?[-/\ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/\ ](?P<year>\d{{4}}|\d\d)
    )
    (?: (?:,?\ (?:at\ |um\ |à\ |-\ )?|[T:_]|-(?=\d\d\.))
        (?: (?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<part>\d+))?)?
          | (?P<clock>\d{{4}}(?:\d\d)?)(?:[.,](?P<clock_part>\d+))?
          | (?P<whole>\d\d?)(?=\ ?[ap]\.?\ ?m)
        )
        (?:\ ?(?P<half>[ap])\.?\ ?m\b\.?)?
    )?
    \ ?(?: (?:UTC|GMT)?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?:\ ?\[.*\]|\ \(.*\)|\ [A-Z]{{3,4}})?
         | (?P<zone>[A-Z]{{1,5}}|[A-Z]+/[\w/+-]+)(?:\[.*\])?
    )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
# C's asctime and Java's Date put the year last: Wed Mar 11 09:00:00 CET 2026.
_YEAR_LAST = re.compile(r"(\w{3} \w{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
# SAP shows a timestamp as a number with its digits in groups: 20.260.311.090.000.
_PACKED = re.compile(r"((?:19|20)([.,])\d{3}(?:\2\d{3}){3})(?:(?!\2)[.,](\d+))?")

# As MongoDB's shell and SQL write a time: ISODate("...") and TIMESTAMP '...'.
_CALL = re.compile(r"""(?:ISODate\(|TIMESTAMP ?|datetime)["']([^"']+)["']\)?""", re.IGNORECASE)
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?),? (\d+[-./]\w+[-./]\d+)")


class Spelled(NamedTuple):
    """A date's three numbers and its time of day.

    `mark` is "" if the numbers are year, month and day for certain; else it is the character
    between them, and they stand as written.
    """

    numbers: tuple[int, int, int]
    mark: str
    clock: tuple[int, int, int, int]
    zone: str | None


def spell_out(text: str) -> Spelled | None:
    if len(text) > 100:
        return None
    text = " ".join(text.replace("\u2212", "-").split()).removesuffix(" Uhr")
    if called := _CALL.fullmatch(text):
        text = called[1]
    elif early := _CLOCK_FIRST.fullmatch(text):
        text = f"{early[2]} {early[1]}"
    if packed := _PACKED.fullmatch(text):
        digits = packed[1].replace(packed[2], "")
        text = f"{digits[:8]}T{digits[8:]}.{packed[3] or 0}"
    elif late := _YEAR_LAST.fullmatch(text):
        text = f"{late[1]} {late[3]} {late[2]}"
    found = _SPELLING.fullmatch(text)
    if not found:
        return None
    numbers, mark = _date(found)
    clock = _clock(found)
    if numbers is None or clock is None:
        return None
    return Spelled(numbers, mark, clock, found["offset"] or found["zone"])


def _date(found: re.Match[str]) -> tuple[tuple[int, int, int] | None, str]:
    if a := found["a"]:
        numbers = (int(a), int(found["b"]), int(found["c"]))
        if len(a) == 4:
            return numbers, ""
        return (numbers if len(a) < 3 and len(found["c"]) > 1 else None), found["mark"]
    if found["cy"]:
        return (int(found["cy"]), int(found["cm"]), int(found["cd"])), ""
    if digits := found["compact"]:
        return (int(digits[:4]), int(digits[4:6]), int(digits[6:])), ""
    day, year = found["first"] or found["day"], found["last"] or found["year"]
    if len(day) == 4:
        day, year = year, day
    month = _MONTHS.get((found["name"] or found["month"]).lower())
    return ((_full_year(int(year)), month, int(day)) if month and len(year) > 1 else None), ""


def _clock(found: re.Match[str]) -> tuple[int, int, int, int] | None:
    if digits := found["clock"]:
        hour, minute, second = int(digits[:2]), int(digits[2:4]), int(digits[4:] or 0)
    else:
        hour = int(found["hour"] or found["whole"] or 0)
        minute, second = int(found["minute"] or 0), int(found["second"] or 0)
    if half := found["half"]:
        afternoon = half in "pP"
        if hour > 12 and not afternoon:
            return None
        hour = hour % 12 + 12 * afternoon
    part = found["part"] or found["clock_part"] or ""
    return hour, minute, second, int(part[:6].ljust(6, "0"))


def _full_year(year: int) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    return year if year > 99 else year + (1900 if year > 68 else 2000)


def arrange(numbers: tuple[int, int, int], order: str) -> tuple[int, int, int]:
    """Year, month and day of numbers that stand in the given order."""
    a, b, c = numbers
    if order == "year-first":
        return _full_year(a), b, c
    return (_full_year(c), b, a) if order == "day-first" else (_full_year(c), a, b)


def assemble(date: tuple[int, int, int], spelled: Spelled, home: tzinfo) -> datetime:
    """The moment, naive if the text names no zone. Raises ValueError if there is none such."""
    hour, minute, second, micro = spelled.clock
    if spelled.clock == (24, 0, 0, 0):
        time = datetime(*date) + timedelta(days=1)
    elif second == 60:
        time = datetime(*date, hour, minute, 59, 999_999)  # A leap second keeps its place in order.
    else:
        time = datetime(*date, hour, minute, second, micro)
    if spelled.zone is None:
        return time
    for fold in (0, 1):
        local = time.replace(tzinfo=home, fold=fold)
        if local.tzname() == spelled.zone.upper():
            return local
    return time.replace(tzinfo=_zone(spelled.zone))


@lru_cache(maxsize=256)
def _zone(name: str) -> tzinfo:
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    try:
        return UTC if name.upper() == "UT" else zone_named(name)
    except ValueError:
        raise ValueError(f"the zone {name!r} is unknown or ambiguous; give --timezone") from None

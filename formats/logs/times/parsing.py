"""A log's times: the format is settled once for a file, and then every row is held to it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, cast
from zoneinfo import ZoneInfo

from ....alignment.errors import InputError
from ....schemas.event import from_micros, is_placeholder
from ..options import NAMED_TIME_FORMATS, zone_named
from .dates import Spelled, arrange, assemble, spell_out

_MICROS = {
    "epoch-s": Decimal(10**6),
    "epoch-ms": Decimal(1000),
    "epoch-us": Decimal(1),
    "epoch-ns": Decimal("0.001"),
}
_ORDERS = ("day-first", "month-first", "year-first")
# fromisoformat takes more than this, and misreads it: some epoch numbers, a PM before an offset.
_ISO = re.compile(r"....-..-..[T ]..:..(?::..(?:\.\d+)?)?(?:Z|[+-]..:..)?")
_ISO_START = re.compile(r"[12]\d{3}-[01]\d-[0-3]\d[T ][0-2]\d:[0-5]\d")
_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(?:[.,][0-9]{1,20})?|[0-9]\.[0-9]{9,20}[eE]\+?[0-9][0-9]?")
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:(\d{4})|(\d{6})\.?(\d{3,7})?)?")
_DAY, _MONTH, _YEAR = r"(0[1-9]|[12]\d|3[01])", "(0[1-9]|1[0-2])", r"(19|20)\d\d"
_BARE_DATES = {
    "%d%m%Y": f"([1-9]|{_DAY}){_MONTH}{_YEAR}",
    "%m%d%Y": f"([1-9]|{_MONTH}){_DAY}{_YEAR}",
    "%y%m%d": rf"\d\d{_MONTH}{_DAY}",
    "%Y%m%d%H": rf"{_YEAR}{_MONTH}{_DAY}([01]\d|2[0-3])",
}
_JSON_DATE = re.compile(r"\\?/Date\((-?\d{1,15})(?:[+-]\d{4})?\)\\?/")
_EXCEL_DAYS = (25_569, 73_051)  # 1970 to 2100.
_EXCEL_START = datetime(1899, 12, 30)
_PROOF = 200
"""Dates that fit only one order, after which the rest of a file need not be searched."""
_STRAYS = 50
"""One date in this many may fit only the other order, and be rejected as a slip."""


class Times:
    """Reads times in one format: a strptime pattern, or one of NAMED_TIME_FORMATS.

    Spellings that cannot be misread, such as ISO 8601 or a month's name, pass under every named
    format. With None, each value is read on its own: a dotted date has the day first, and a
    number's size gives its unit.
    """

    def __init__(self, name: str | None, zone: str | None, *, detected: bool = False) -> None:
        self.name = name
        self.zone = zone_named(zone)
        self.zoned = self.zoneless = False
        self.bare_dates = False
        """Whether some value had no time of day."""
        self.placeholder: str | None = None
        self.repeated: list[str] = []
        """The first local times that occur twice, as clocks go back."""
        self._shifts = isinstance(self.zone, ZoneInfo)
        self._detected = detected
        self.takes_iso = name is None or name in NAMED_TIME_FORMATS
        self._dates = self._strays = 0

    def read(self, value: object) -> datetime:
        """The moment in UTC. Raises ValueError, with a reason where there is more to say."""
        try:
            time = value if type(value) is datetime else self._parse(value)
            if time.tzinfo is UTC:
                self.zoned = True
            elif time.tzinfo is None:
                self.zoneless = True
                time = self._localise(time)
            else:
                self.zoned = True
                time = time.astimezone(UTC)
        except ArithmeticError:
            raise ValueError("it is outside the years 1 to 9999") from None
        if self.placeholder is None and is_placeholder(time):
            self.placeholder = str(value)[:40]
        return time

    def read_unremarkable(
        self, values: Sequence[object], counts: Sequence[int]
    ) -> list[datetime | None]:
        """As `read`, for values that occur so many times each.

        It gives None for a value whose rows must go to `read` in their order: one that fails, or
        that a warning or a later error may be about. It does not note a placeholder.
        """
        trial = copy(self)
        trial._strays, dates = 0, 0
        found: list[datetime | None] = []
        for value, count in zip(values, counts, strict=True):
            trial.repeated, trial._dates, time = [], 0, None
            with suppress(ValueError):
                time = trial.read(value)
            is_usual = time is not None and not trial.repeated
            found.append(time if is_usual else None)
            dates += is_usual * count * trial._dates
        if trial._strays:
            return [None] * len(values)
        self.zoned, self.zoneless, self.bare_dates = trial.zoned, trial.zoneless, trial.bare_dates
        self._dates += dates
        return found

    def skip(self, rows: int, first: Sequence[object]) -> None:
        """Go on as if so many rows had been read, of which these are the first values."""
        self.read_unremarkable(first, [0] * len(first))
        self._dates = rows

    def _localise(self, naive: datetime) -> datetime:
        time = datetime.combine(naive, naive.time(), self.zone)  # Much faster than `replace`.
        if self._shifts and len(self.repeated) < 2 and time.hour in (23, 0, 1, 2, 3):
            first, second = time.utcoffset(), time.replace(fold=1).utcoffset()
            if first is not None and second is not None and first > second:
                self.repeated.append(f"{naive:%Y-%m-%d %H:%M}")
        return time.astimezone(UTC)

    def _parse(self, value: object) -> datetime:
        if not isinstance(value, str):
            if isinstance(value, datetime):
                return value
            if isinstance(value, date):
                self.bare_dates = True
                return datetime(value.year, value.month, value.day)
            if listed := _from_list(value):
                return listed
            if self.name == "epoch-ms" and type(value) is int and 10**12 <= value < 10**13:
                return from_micros(value * 1000)
            value = _number_text(value)
        elif self.takes_iso and _ISO.fullmatch(value):
            try:
                return datetime.fromisoformat(value)
            except ValueError:
                pass
        return self._parse_text(value.strip())

    def _parse_text(self, text: str) -> datetime:
        if self.name is not None and not self.takes_iso:
            return datetime.strptime(text, self.name)
        if _NUMBER.fullmatch(text):
            if self.name in _MICROS or self.name == "excel":
                return self._from_number(text, self.name)
            if not (compact := _compact(text)):
                if self.name is None:
                    number = _decimal(text)
                    is_day = _EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1]
                    return self._from_number(text, "excel" if is_day else _unit(number))
                raise ValueError("it is a number, and the other times are dates")
            text = compact
        spelled = spell_out(text)
        if spelled is None:
            if found := _JSON_DATE.fullmatch(text):
                return from_micros(int(found[1]) * 1000)  # In UTC, whatever offset follows.
            raise ValueError("it is in no known format; see --time-format")
        if not any(spelled.clock) and ":" not in text and len(text) < 13:
            self.bare_dates = True
        return assemble(self._date(spelled), spelled, self.zone)

    def _date(self, spelled: Spelled) -> tuple[int, int, int]:
        if not spelled.mark:
            return spelled.numbers
        order = "day-first" if self.name is None and spelled.mark == "." else self.name
        if order is None or order not in _ORDERS:
            raise ValueError("the order of day and month is not known; give --time-format")
        self._dates += 1
        numbers = arrange(spelled.numbers, order)
        if self._detected and numbers[1] > 12 and _orders(spelled):
            self._strays += 1
            if self._strays > _STRAYS and self._strays * _STRAYS > self._dates:
                raise _mixed(f"the dates begin {order}, but many later ones are not")
        return numbers

    def _from_number(self, text: str, unit: str) -> datetime:
        number = _decimal(text)
        if unit == "excel":
            if self._detected and not _EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1]:
                raise ValueError("the other times are Excel day numbers")
            # A day number is a binary fraction that Excel itself shows to the millisecond.
            return _EXCEL_START + timedelta(milliseconds=round(number * 86_400_000))
        if self._detected and _unit(number) != unit:
            raise ValueError(f"the other times are {unit}")
        if unit == "epoch-ns" and (self._detected or self.name is None) and is_ticks(number):
            return datetime.min + timedelta(microseconds=int(number) // 10)
        return from_micros(int(number * _MICROS[unit]))


def is_ticks(number: float | Decimal) -> bool:
    """.NET counts tenths of microseconds from the year 1. As nanoseconds, these would be 1990."""
    return 63 * 10**16 <= number < 66 * 10**16


def _from_list(value: object) -> datetime | None:
    """Jackson writes a local time as [year, month, day, hour, minute, second, nanosecond]."""
    parts = cast(list[Any], value) if isinstance(value, list) else []
    if 5 <= len(parts) <= 7 and all(type(part) is int for part in parts) and parts[0] > 1900:
        with suppress(ValueError, OverflowError):
            return datetime(*parts[:6]).replace(microsecond=sum(parts[6:]) // 1000)
    return None


def looks_like_time(value: object) -> bool:
    if isinstance(value, date) or _from_list(value):
        return True
    if not isinstance(value, str) or _NUMBER.fullmatch(value.strip()):
        return False
    spelled = spell_out(value)
    if spelled is None:
        return bool(_JSON_DATE.fullmatch(value.strip()))
    return not spelled.mark or bool(_orders(spelled))


def settle(
    sample: Sequence[object], everything: Callable[[], Iterable[object]], *, whole: bool = True
) -> str:
    """The named format of a log's times. `everything` is read only if the sample leaves doubt.

    Unless that is the `whole` log, a date such as 01/01/2026 is a doubt too.
    """
    kinds = Counter[str]()
    numbers: list[Decimal] = []
    for value in sample:
        text = value.strip() if isinstance(value, str) else _number_text(value)
        if _ISO_START.match(text):
            kinds["certain"] += 1
        elif _NUMBER.fullmatch(text):
            numbers.append(_decimal(text))
            kinds["certain" if _compact(text) else "number"] += 1
        elif spelled := spell_out(text):
            kinds["unordered" if spelled.mark else "certain"] += 1
    if kinds["number"] > max(kinds["certain"], kinds["unordered"]):
        numbers.sort()
        tenth = len(numbers) // 10
        if _EXCEL_DAYS[0] <= numbers[tenth] and numbers[-1 - tenth] <= _EXCEL_DAYS[1]:
            return "excel"
        _refuse_bare_dates(numbers)
        return _unit(numbers[len(numbers) // 2])
    if kinds["unordered"] * 2 > kinds["certain"] + sum(isinstance(v, date) for v in sample):
        return _settle_order(everything(), whole)
    return "iso"


def _refuse_bare_dates(numbers: Sequence[Decimal]) -> None:
    """Numbers that all spell dates, such as 31012026, are seldom seconds since 1970."""
    for pattern, shape in _BARE_DATES.items():
        if all(re.fullmatch(shape, str(number)) for number in numbers):
            raise InputError(
                f"times such as {numbers[-1]} may be dates or epoch seconds. "
                f"Give a pattern such as --time-format {pattern!r}, or --time-format epoch-s."
            )


def _settle_order(values: Iterable[object], whole: bool) -> str:
    proofs = Counter[str]()
    examples: dict[str, str] = {}
    marks: set[str] = set()
    firsts: set[int] = set()
    lasts: set[int] = set()
    year_may_lead = True
    for value in values:
        spelled = spell_out(value) if isinstance(value, str) else None
        if spelled is None or not spelled.mark:
            continue
        a, b, c = spelled.numbers
        orders = _orders(spelled)
        marks.add(spelled.mark)
        firsts.add(a)
        lasts.add(c)
        year_may_lead = year_may_lead and c <= 31 and b <= 12
        if len(orders) == 1:
            proofs[orders[0]] += 1
            examples.setdefault(orders[0], str(value))
            if proofs[orders[0]] >= _PROOF and not (year_may_lead and len(firsts) <= len(lasts)):
                break
        elif orders and (a != b or not whole):
            examples.setdefault("either", str(value))
    (order, most), *others = proofs.most_common() or [("day-first", 0)]
    if others and (
        most == others[0][1] or ("either" in examples and others[0][1] * _STRAYS > most)
    ):
        day, month = examples["day-first"], examples["month-first"]
        raise _mixed(f"{day!r} has the day first and {month!r} the month")
    # No country writes month.day.year with dots.
    dotted = marks == {"."}
    if not dotted and not proofs and "either" in examples:
        raise InputError(
            f"no date shows whether {examples['either']!r} has the day or the month first. "
            "Give --time-format day-first or --time-format month-first."
        )
    # A log has more days than years. With dots, a draw goes to the day.
    if year_may_lead and examples and len(firsts) + dotted <= len(lasts):
        raise InputError(
            f"no date shows whether {next(iter(examples.values()))!r} has the day or the year "
            "first. Give --time-format day-first or --time-format year-first."
        )
    return order


def _mixed(evidence: str) -> InputError:
    return InputError(
        f"{evidence}. Export the log with one date format, or give --time-format day-first or "
        "month-first to have the dates that do not fit rejected."
    )


def _orders(spelled: Spelled) -> list[str]:
    a, b, _ = spelled.numbers
    fits = (1 <= a <= 31 and 1 <= b <= 12, 1 <= a <= 12 and 1 <= b <= 31)
    return [order for order, fit in zip(_ORDERS, fits, strict=False) if fit]


def _compact(text: str) -> str | None:
    """20260311090000 and its like, in ISO 8601's basic form."""
    found = _COMPACT.fullmatch(text)
    if not found:
        return None
    clock = found[2] or found[3]
    return f"{found[1]}T{clock}.{found[4] or 0}" if clock else found[1]


def _number_text(value: object) -> str:
    if isinstance(value, float):
        value = Decimal(repr(value))
    if isinstance(value, Decimal) and abs(value.adjusted()) < 20:
        return format(value, "f").removesuffix(".0")
    return str(value) if type(value) is int else ""


def _decimal(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))


def _unit(number: Decimal) -> str:
    """The unit in which an epoch number falls before the year 5138, and if it can, after 1973."""
    return list(_MICROS)[sum(abs(number) >= bound for bound in (10**11, 10**14, 10**17))]

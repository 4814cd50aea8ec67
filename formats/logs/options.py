"""What a user can say about how a log is to be read."""

import codecs
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ...alignment.errors import InputError

NONE = "none"
"""In place of a column's name: the log has no such column, whatever its header suggests."""

NAMED_TIME_FORMATS = (
    *("iso", "day-first", "month-first", "year-first"),
    *("epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel"),
)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the command-line option of the same name; None leaves it to detection.

    `activities` are labels that the log is expected to hold, usually the model's. They serve only
    to tell the code page of a file that is not Unicode.
    """

    case_column: str | None = None
    activity_column: str | None = None
    time_column: str | None = None
    event_id_column: str | None = None
    lifecycle_column: str | None = None
    lifecycle: tuple[str, ...] = ()
    classifier: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    activities: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        given = (self.lifecycle,) if isinstance(self.lifecycle, str) else self.lifecycle
        wanted = {part.strip().casefold() for text in given for part in text.split(",")}
        object.__setattr__(self, "lifecycle", tuple(sorted(wanted - {""})))
        object.__setattr__(self, "activities", tuple(sorted(self.activities)))
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator is {self.separator!r}. Give one character, or 'tab'.")
        if self.classifier is not None and self.activity_column is not None:
            raise InputError("--classifier and --activity-column both name the activity. Give one.")
        zone_named(self.timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format is not None and self.time_format not in NAMED_TIME_FORMATS:
            _check_pattern(self.time_format)


def zone_named(name: str | None) -> tzinfo:
    if name is None or name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", name, re.I):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone is {name!r}, which is no known zone. "
            "Give a name such as Europe/Berlin, or an offset such as +05:30."
        ) from None


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name).decode(name, "surrogateescape")
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding is {name!r}, which is no known encoding. Try utf-8, cp1252 or shift_jis."
        ) from None


def _check_pattern(pattern: str) -> None:
    try:
        datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern), pattern)
        usable = "%" in pattern
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise InputError(
            f"--time-format is {pattern!r}. Give a strptime pattern such as '%d/%m/%Y %H:%M', "
            f"or one of {', '.join(NAMED_TIME_FORMATS)}."
        )
    if "%I" in pattern and "%p" not in pattern:
        raise InputError(f"--time-format {pattern!r} has %I without %p. Use %H for 24 hours.")
    if "%Z" in pattern:
        raise InputError(
            f"--time-format {pattern!r} has %Z, with which strptime drops the zone. "
            "Use day-first, month-first or year-first, which read zone names."
        )

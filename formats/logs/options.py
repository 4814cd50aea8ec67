"""What a user can say about how a log is to be read."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import cast
from zoneinfo import ZoneInfo, available_timezones

from ...alignment.errors import InputError
from ...alignment.net import normalise_label, normalise_text
from ...cases.choice import Choice
from ..files import File
from ..limits import MAX_ATTRIBUTES
from .renames import read_renames

NONE = "none"
"""In place of a column's name: the log has no such column, whatever its header suggests."""

ALL = "all"
"""In place of an attribute's name: every column that has no other role."""

OF_THE_MODEL = ("activities", "optional_activities", "elements", "processes", "choice")
"""The fields of `LogOptions` that a job fills in."""

Pairs = tuple[tuple[str, str], ...]

NAMED_TIME_FORMATS = (
    *("iso", "day-first", "month-first", "year-first"),
    *("epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel"),
)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the command-line option of the same name; None leaves it to detection.

    `rename` is the path of a CSV file, which is read at once, or a mapping from the log's
    activities to the model's.

    The last five fields tell of the model, and a job fills them in. `activities` are its labels,
    which show the code page of a file that is not Unicode. A log need not have those that are
    `optional_activities`. For an engine's history, `elements` pairs the ids in a BPMN model with
    their labels, and `processes` are the ids of its processes. `choice` is the job's own.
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
    order_column: str | None = None
    object_type: str | None = None
    rename: str | os.PathLike[str] | Mapping[str, str] | Pairs | None = None
    ignore: Sequence[str] = ()
    where: Sequence[str] = ()
    attributes: Sequence[str] = ()
    activities: tuple[str, ...] = ()
    optional_activities: tuple[str, ...] = ()
    elements: tuple[tuple[str, str | None], ...] = ()
    processes: tuple[str, ...] = ()
    choice: Choice | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        tidied = {
            "lifecycle": tuple(sorted({stage.casefold() for stage in _listed(self.lifecycle)})),
            "activities": tuple(sorted(set(self.activities))),
            "attributes": tuple(dict.fromkeys(_listed(self.attributes))),
            "ignore": tuple(map(normalise_label, _several(self.ignore))),
            "where": _several(self.where),
            "rename": _pairs(self.rename, self.encoding),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        self.conditions()
        if len(self.attributes) > MAX_ATTRIBUTES:
            raise InputError(f"--attributes names more than the limit of {MAX_ATTRIBUTES} columns.")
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

    def renames(self) -> Pairs:
        return cast(Pairs, self.rename or ())

    def nested_names(self) -> list[str]:
        """The columns with a dot in their name that these options ask for."""
        roles = self.case_column, self.activity_column, self.time_column, self.order_column
        roles += self.lifecycle_column, self.event_id_column
        parts = (part for given in roles if given for part in given.split("+"))
        asked = self.choice.columns if self.choice else ()
        names = dict.fromkeys((*parts, *self.conditions(), *self.attributes, *asked))
        return [name for name in names if "." in name]

    def conditions(self) -> dict[str, frozenset[str]]:
        """For each column in `where`, the values that it may have."""
        found: dict[str, frozenset[str]] = {}
        for condition in self.where:
            column, equals, values = map(normalise_text, condition.partition("="))
            if not (column and equals) or column.endswith(("!", "<", ">")) or values[:1] == "=":
                raise InputError(f"--where is {condition!r}. Give COLUMN=VALUE or COLUMN=A,B.")
            # A value may itself hold a comma.
            allowed = {values, *map(str.strip, values.split(","))}
            found[column] = found.get(column, frozenset()) | allowed
        return found


def _several(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _listed(given: str | Iterable[str]) -> list[str]:
    return [part.strip() for text in _several(given) for part in text.split(",") if part.strip()]


def _pairs(
    rename: str | os.PathLike[str] | Mapping[str, str] | Pairs | None, encoding: str | None
) -> Pairs | None:
    if isinstance(rename, str | os.PathLike):
        rename = read_renames(File(os.fspath(rename)), encoding)
    pairs = dict(rename or {}).items()
    return tuple((normalise_label(old), normalise_label(new)) for old, new in pairs) or None


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def zone_named(name: str | None) -> tzinfo:
    if name is None or name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", name, re.I):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        try:
            return ZoneInfo(name)
        except KeyError:
            # Oracle writes EUROPE/BERLIN.
            return ZoneInfo(_zone_names()[name.casefold()])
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

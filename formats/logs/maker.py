"""From a row's values to an event: the rules that files and messages share."""

import re
from collections.abc import Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, cast

from ...alignment.errors import InputError
from ...alignment.net import normalise_label
from ...schemas.event import Event, to_micros, with_details
from ..text import Text
from .options import LogOptions
from .stages import is_wanted
from .table import UNTIMED, LeftOut
from .times.parsing import Times, looks_like_time
from .values import is_null, is_rounded, to_number, to_text

_REMEMBERED = 50_000
_LIFECYCLE, _IGNORE = LeftOut("--lifecycle"), LeftOut("--ignore")
_NO_ACTIVITY = re.compile(r"[(<\[]?(null|none|nan|nil|n/?a|undefined)[)>\]]?|\\N|#N/A", re.I)

# Event's own constructor is Python code, and twice as slow.
_new_event = cast(Any, tuple).__new__


class EventMaker:
    """Checks and converts one row's values, as `Layout.values` gives them."""

    def __init__(
        self, options: LogOptions, times: Times | None, use_ids: bool, text: Text | None = None
    ) -> None:
        self.times = times
        self.use_ids = use_ids
        self.activities: dict[str, None] = {}
        """The first activities that were made, in that order."""
        self._options = options
        self._text = text
        self._lifecycle = options.lifecycle
        self._renamed = dict(options.renames())
        self._order_times = Times(options.time_format, options.timezone)
        self._cases: dict[str, str] = {}
        self._labels: dict[str, str] = {}

    def make(self, values: Sequence[Any], source: str, offset: Any, rank: int) -> Event | LeftOut:
        """Raises ValueError with the reason why the row cannot be used."""
        case, activity, time, stage, event_id = values[:5]
        if self._lifecycle and not is_wanted(stage, self._lifecycle):
            return _LIFECYCLE
        activity = (type(activity) is str and self._labels.get(activity)) or self._label(activity)
        if activity is _IGNORE:
            return _IGNORE
        case = (type(case) is str and self._cases.get(case)) or self._case(case)
        if self.times is None or time is UNTIMED:
            time = None
        else:
            try:
                time = self.times.read(time)
            except InputError:
                raise
            except ValueError as error:
                raise ValueError(
                    "the time is missing; --time-column none would take all events in file order"
                    if is_null(time)
                    else f"the time {str(time)[:80]!r} cannot be read: {str(error)[:200]}"
                ) from None
        if event_id is not None:
            event_id = self._event_id(event_id) if self.use_ids else None
        event = _new_event(Event, (case, activity, time, event_id, source, offset, rank))
        if len(values) == 5 or (values[5] is None and values[6] is None):
            return event
        return with_details(event, self._sequence(values[5]), values[6])

    def _tidy(self, value: object, role: str) -> str:
        if self._text and isinstance(value, str) and not value.isascii():
            self._text.check(value)
        try:
            text = to_text(value)
        except ValueError as error:
            raise ValueError(f"the {role} {error}") from None
        if not text:
            raise ValueError(f"the {role} is missing")
        return text

    def _case(self, value: object) -> str:
        text = self._tidy(value, "case id")
        if "+" in text and is_rounded(text):
            raise ValueError(_rounded("case id", text))
        _remember(self._cases, value, text)
        return text

    def _event_id(self, value: object) -> str | None:
        if is_null(value):
            return None
        text = self._tidy(value, "event id")
        if "+" in text and is_rounded(text):
            if self._options.event_id_column is not None:
                raise ValueError(_rounded("event id", text))
            return None
        return text

    def _label(self, value: object) -> str:
        own = normalise_label(self._tidy(value, "activity"))
        label = self._renamed.get(own, own)
        patterns = self._options.ignore
        if any(name == p or fnmatchcase(name, p) for p in patterns for name in (own, label)):
            label = _IGNORE
        elif _NO_ACTIVITY.fullmatch(label) and label not in self._options.activities:
            raise ValueError(f"the activity is missing: it is written as {label}")
        elif len(self.activities) < 1000:
            self.activities[label] = None
        _remember(self._labels, value, label)
        return label

    def _sequence(self, value: object) -> float:
        if is_null(value):
            return 0
        try:
            if isinstance(value, datetime) or looks_like_time(value):
                return to_micros(self._order_times.read(value))
            return to_number(value)
        except ValueError:
            if self._options.order_column is None:
                return 0  # The column only has the name of a counter.
            raise ValueError(
                f"the order {str(value)[:80]!r} is neither a number nor a time; "
                "see --order-column, which may be none"
            ) from None


def _remember(known: dict[str, str], value: object, text: str) -> None:
    if type(value) is str and len(value) < 200:
        if len(known) > _REMEMBERED:
            known.clear()
        known[value] = text


def _rounded(role: str, text: str) -> str:
    return (
        f"the {role} {text} was rounded by a spreadsheet, so it may stand for several; "
        "export the log again, with that column as text"
    )

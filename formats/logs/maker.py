"""Applies a plan: from a row's cells to an event. Files, DataFrames and messages all pass here."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from fnmatch import fnmatchcase

from ...alignment.errors import InputError
from ...alignment.net import normalise_label
from ...schemas.event import Event, from_micros, to_micros, with_details
from ...schemas.trace import NO_TIME
from ..text import Text
from .event_ids import IdWatch, widened
from .options import LogOptions
from .plan import Plan
from .row_values import RowValues, Values
from .stages import is_wanted, stage_of
from .table import UNTIMED, LeftOut, Noted
from .times.parsing import Times, looks_like_time
from .values import is_null, is_rounded, to_attribute, to_number, to_text

MAX_ACTIVITIES, MAX_STAGES = 1000, 100
"""How many distinct ones are noted for warnings."""

_REMEMBERED = 50_000
LIFECYCLE, IGNORE = LeftOut("--lifecycle"), LeftOut("--ignore")
_NO_ACTIVITY = re.compile(r"[(<\[]?(null|none|nan|nil|n/?a|undefined)[)>\]]?|\\N|#N/A", re.I)


class EventMaker:
    """Its public attributes tell what it has seen, for warnings."""

    def __init__(
        self,
        plan: Plan,
        options: LogOptions,
        text: Text | None = None,
        ids: IdWatch | None = None,
        *,
        live: bool = False,
    ) -> None:
        """`ids` has seen the other files of the same log. The rows are `live` if messages."""
        self.plan = plan
        self.options = options
        self.live = live
        detected = options.time_format is None
        self.times = Times(plan.time_format, options.timezone, detected=detected)
        self.values = RowValues(plan, options, live=live)
        self.ids = ids or IdWatch()
        self.activities: dict[str, None] = {}
        """The first activities that were made, in that order."""
        self.stages = Counter[str]()
        self._text = text
        self._is_plain, self._is_timed = plan.is_plain, bool(plan.columns.time)
        self._carried: list[tuple[str, int]] = []
        """If the plan is otherwise plain, each attribute and the place of its cell."""
        if plan.is_plain_but_for_attributes:
            self._is_plain, places = True, {name: n for n, name in enumerate(plan.names)}
            self._carried = [(key, places[name]) for key, name in plan.attributes.items()]
        self._has_stages = bool(plan.columns.lifecycle)
        self._renamed = dict(options.renames())
        self._order_times = Times(plan.time_format, options.timezone)
        self._has_choice = plan.selectors is not None
        self._origins: dict[tuple[object, ...], str] = {}
        self._cases: dict[object, str] = {}
        self._labels: dict[object, str] = {}

    def for_trials(self) -> "EventMaker":
        """One with the same rules, whose use leaves no trace in this one."""
        return EventMaker(self.plan, self.options, self._text)

    def make(
        self, cells: Sequence[object], source: str, offset: int | None, rank: int
    ) -> Event | LeftOut:
        """`cells` are those of `Plan.names`. Raises ValueError with why the row cannot be used."""
        origin = None
        if self._is_plain:
            (case, activity, time, stage, event_id), values = cells[:5], None
            if self._has_choice and isinstance(origin := self._origin(cells[5:]), LeftOut):
                return origin
        elif isinstance(values := self.values.of(cells), LeftOut):
            return values
        elif values.left_out:
            return self._noted(values, values.left_out, source, offset, rank)
        else:
            case, activity, time, stage, event_id = values[:5]
        known_stage = "complete" if stage is None else stage_of(stage)
        if self._has_stages and len(self.stages) < MAX_STAGES:
            self.stages[known_stage] += 1
        if self.options.lifecycle and not is_wanted(stage, self.options.lifecycle):
            return LIFECYCLE
        label = (type(activity) is str and self._labels.get(activity)) or self.label(activity)
        if label is IGNORE:
            return self._noted(values, IGNORE, source, offset, rank) if values else IGNORE
        case_id = (type(case) is str and self._cases.get(case)) or self.case_id(case)
        moment = self._moment(time) if self._is_timed and time is not UNTIMED else None
        known_as = None if event_id is None else self.event_id(event_id)
        event = Event(case_id, label, moment, known_as, source, offset, rank)
        if known_as is not None and self.options.event_id_column is None:
            event = self._kept_apart(event, stage, known_stage)
        if self._carried:
            carried = {key: text for key, n in self._carried if (text := to_attribute(cells[n]))}
            return with_details(event, 0, carried) if carried else event
        if values is None or not values.has_details:
            return with_details(event, 0, None, origin) if origin else event
        facts = values.facts and values.facts.text()
        return with_details(
            event, self.sequence(values.order), values.attributes, values.origin, facts
        )

    def _origin(self, cells: Sequence[object]) -> str:
        key = tuple(cells)
        is_text = all(type(cell) is str for cell in key)
        if not (origin := is_text and self._origins.get(key)):
            origin = self.values.origin(dict(zip(self.plan.names[5:], key, strict=True)))
            if is_text and len(self._origins) < _REMEMBERED:
                self._origins[key] = origin
        return origin

    def _noted(
        self, values: Values, reason: LeftOut, source: str, offset: int | None, rank: int
    ) -> LeftOut:
        """A row that is no event is never rejected. If it cannot be read, it tells nothing."""
        if (facts := values.facts) is None:
            return reason
        with suppress(ValueError):
            label = self._label(values.activity) if facts.has_label else IGNORE
            if label is IGNORE:
                label, facts = facts.element, facts._replace(has_label=False)
            time = facts.start if facts.state == "open" else facts.end
            moment = from_micros(time) if self._is_timed and time != NO_TIME else None
            known_as = f"{facts.key} {facts.state} {facts.version}"
            event = Event(self.case_id(values.case), label, moment, known_as, source, offset, rank)
            details = self.sequence(values.order), values.attributes, values.origin, facts.text()
            sign = with_details(event, *details, is_sign=True)
            return Noted(reason, sign, may_close=facts.may_close)
        return reason

    def _moment(self, time: object) -> datetime:
        try:
            return self.times.read(time)
        except ValueError as error:
            if self.live and self.options.time_format is None:
                # A topic outlives its producers, so a spelling that cannot be misread is taken.
                with suppress(ValueError):
                    moment = Times(None, self.options.timezone).read(time)
                    self.values.doubts.setdefault(
                        "spellings",
                        f"the time {str(time)[:80]!r} is not written like the first ones, and is "
                        f"read as {moment.isoformat()}. To reject such times, give --time-format.",
                    )
                    return moment
            if isinstance(error, InputError):
                raise
            raise ValueError(
                "the time is missing; --time-column none would take all events in file order"
                if is_null(time)
                else f"the time {str(time)[:80]!r} cannot be read: {str(error)[:200]}"
            ) from None

    def _kept_apart(self, event: Event, cell: object, stage: str) -> Event:
        """A column that is only called an event id may give one id to several events."""
        if self.live and stage != "complete":
            event = event._replace(event_id=f"{event.event_id}+{str(cell).strip().casefold()}")
        time = NO_TIME if event.timestamp is None else to_micros(event.timestamp)
        # A message keeps its id whatever came before it, since a restart forgets that.
        own = self.ids.is_its_own(event.case_id, event.event_id, event.activity, time, stage)
        if own or self.live:
            return event
        return event._replace(event_id=widened(event.event_id, event.activity, time, event.offset))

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

    def case_id(self, value: object) -> str:
        text = self._tidy(value, "case id")
        if "+" in text and is_rounded(text):
            raise ValueError(_rounded("case id", text))
        _remember(self._cases, value, text)
        return text

    def event_id(self, value: object) -> str | None:
        if is_null(value):
            return None
        text = self._tidy(value, "event id")
        if "+" in text and is_rounded(text):
            if self.options.event_id_column is not None:
                raise ValueError(_rounded("event id", text))
            return None
        return text

    def label(self, value: object) -> str:
        label = self._label(value)
        if label is not IGNORE and len(self.activities) < MAX_ACTIVITIES:
            self.activities[label] = None
        _remember(self._labels, value, label)
        return label

    def _label(self, value: object) -> str:
        own = normalise_label(self._tidy(value, "activity"))
        label = self._renamed.get(own, own)
        patterns = self.options.ignore
        if any(name == p or fnmatchcase(name, p) for p in patterns for name in (own, label)):
            return IGNORE
        if _NO_ACTIVITY.fullmatch(label) and label not in self.options.activities:
            raise ValueError(f"the activity is missing: it is written as {label}")
        return label

    def sequence(self, value: object) -> float:
        if is_null(value):
            return 0
        try:
            if self.plan.orders_by_start or looks_like_time(value):
                return to_micros(self._order_times.read(value))
            return to_number(value)
        except ValueError:
            if self.options.order_column is None:
                return 0  # The column only has the name of a counter.
            raise ValueError(
                f"the order {str(value)[:80]!r} is neither a number nor a time; "
                "see --order-column, which may be none"
            ) from None


def _remember(known: dict[object, str], value: object, text: str) -> None:
    if type(value) is str and len(value) < 200:
        if len(known) > _REMEMBERED:
            known.clear()
        known[value] = text


def _rounded(role: str, text: str) -> str:
    return (
        f"the {role} {text} was rounded by a spreadsheet, so it may stand for several; "
        "export the log again, with that column as text"
    )

"""Events from the messages of a stream, by one plan for each shape of message."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from ....alignment.errors import InputError
from ....schemas.event import Event, from_micros, reject
from ....schemas.records import RejectedRecord
from ...files import File
from ...limits import MAX_LINE
from ..advice.labels import about_stranger
from ..advice.reading import about_values, doubts_about
from ..changes import as_deletion
from ..columns import is_usual, matches
from ..detect.names import by_names, digest, shape_of
from ..detect.phases import detect_roles, detect_values
from ..detect.stream import StreamPlans
from ..event_ids import IdWatch
from ..fields import (
    Object,
    as_object,
    field_names,
    field_of,
    object_picker,
    unlisted_fields,
    unwrap,
)
from ..log import Log
from ..maker import EventMaker
from ..options import ALL, LogOptions
from ..plan import Plan
from ..readers.objects import exact_object, object_table
from ..table import LeftOut, Noted, Table
from ..values import is_null
from .payloads import Payloads

_log = logging.getLogger(__name__)

_REMEMBERED = 1000
"""Sets of field names whose shape is kept at hand."""


class Message(NamedTuple):
    value: bytes
    source: str
    offset: int | None
    sent_at: int | None
    """The broker's time, in milliseconds since 1970."""
    found: Object | str
    """The object in its value, or why there is none."""


class _Shape(NamedTuple):
    key: str


class _Reading(NamedTuple):
    maker: EventMaker
    pick: Callable[[Object], Sequence[object]]


class MessageDecoder:
    def __init__(
        self,
        options: LogOptions,
        payloads: Payloads | None = None,
        rank: int = 0,
        plans: Mapping[str, Any] | None = None,
        warn: Callable[[str], None] = _log.warning,
    ) -> None:
        """`plans` are those of a checkpoint."""
        self.plans = StreamPlans(options, _detect, self._warn, plans)
        self.filtered = Counter[str]()
        """How many messages were left out, by reason."""
        self.columns_used: list[str] = []
        """Lines for the summary, one for each way in which messages have been read."""
        self._options = options
        self._payloads = payloads or Payloads()
        self._rank = rank
        self._paths = options.nested_names()
        self._by_top: dict[tuple[str, ...], _Shape | None] = {}
        self._by_all: dict[tuple[str, ...], _Shape | str] = {}
        self._readings: dict[str, _Reading] = {}
        self._ids = IdWatch()
        self._say, self._warned = warn, set[str]()
        self._source, self._polls = "", 0

    def parse(
        self, value: bytes | None, source: str, offset: int | None, sent_at: int | None = None
    ) -> Message:
        """Raises only SchemaUnavailable."""
        if not value:
            found = "the message has no value"
        elif len(value) > MAX_LINE:
            found = f"the message is longer than the limit of {MAX_LINE:,} bytes"
        else:
            try:
                found = self._payloads.read(value, source.rpartition("/")[0])
            except (ValueError, RecursionError) as error:
                found = str(error)
        return Message(value or b"", source, offset, sent_at, found)

    def decode(self, messages: Sequence[Message]) -> list[Event | RejectedRecord | None]:
        """One poll's messages. None or a `Sign` stands for one that `filtered` counts."""
        rows: list[Event | RejectedRecord | None] = [None] * len(messages)
        places: dict[_Shape | str, list[int]] = defaultdict(list)
        for place, message in enumerate(messages):
            found = message.found
            places[found if isinstance(found, str) else self._shape(found)].append(place)
        groups = deque(places.items())
        while groups:
            shape, own = groups.popleft()
            self._source = messages[own[0]].source
            how = shape if isinstance(shape, str) else self._reading(shape, messages, own)
            if isinstance(shape, _Shape):
                for name in self.plans.awaited(shape.key):
                    if others := [place for place in own if _fills(messages[place], name)]:
                        groups.append((_Shape(digest([shape.key, name])), others))
                        own = sorted(set(own).difference(others))
            for place in own:
                rows[place] = self._row(messages[place], how)
            if isinstance(how, _Reading):
                self._advise(how.maker)
        return rows

    def _shape(self, found: Object) -> _Shape | str:
        """A shape, or why the message is no event."""
        if deletion := as_deletion(found):
            return deletion
        if len(self._by_top) + len(self._by_all) > _REMEMBERED:
            self._by_top, self._by_all = {}, {}
        if (keys := tuple(found)) not in self._by_top:
            self._by_top[keys] = self._shape_at_the_top(found)
        if shape := self._by_top[keys]:
            return shape
        names = tuple(field_names(found))
        if unlisted := [name for name in self._paths if name not in names]:
            names += tuple(unlisted_fields(found, unlisted))
        if names not in self._by_all:
            try:
                self._by_all[names] = _Shape(shape_of(names, self._options, True))
            except InputError as error:
                self._by_all[names] = str(error)
        return self._by_all[names]

    def _shape_at_the_top(self, found: Object) -> _Shape | None:
        """Where the top has the case, the activity and a time, a payload may have any fields."""
        keys, options = list(map(str, found)), self._options
        with suppress(InputError):
            roles = by_names(keys, options, True).columns
            times = roles.time or tuple(key for key in keys if is_usual(key, "time"))
            needed = (unwrap(found.get(name)) for name in roles.case + roles.activity + times)
            if (
                times
                and ALL not in options.attributes
                and _are_at_top(keys, options)
                and not any(map(as_object, needed))
            ):
                return _Shape(shape_of(keys, options, True))
        return None

    def _reading(
        self, shape: _Shape, messages: Sequence[Message], own: list[int]
    ) -> _Reading | str:
        key = shape.key
        if (room := self.plans.room(key)) > 0:
            items = [(n, messages[n].found, messages[n].value) for n in own[:room]]
            self._polls += 1
            try:
                file = File(self._source)
                table = object_table(file, "messages", lambda: (i for i in items), self._options)
                if table := self.plans.learn(key, str(self._polls), replace(table, live=True)):
                    self._review(key, table)
            except InputError as error:
                return str(error)
        plan = self.plans.plan(key)
        if key not in self._readings or self._readings[key].maker.plan != plan:
            if len(self._readings) > _REMEMBERED:
                self._readings.clear()
            maker = EventMaker(plan, self._options, ids=self._ids, live=True)
            self._readings[key] = _Reading(maker, object_picker(plan.names))
            line = plan.describe("from the broker")
            if line not in self.columns_used and len(self.columns_used) < 20:
                self.columns_used.append(line)
        return self._readings[key]

    def _row(self, message: Message, how: _Reading | str) -> Event | RejectedRecord | None:
        value, source, offset, sent_at, found = message
        if isinstance(how, str):
            event = how
        else:
            assert not isinstance(found, str)
            cells = how.pick(found)
            if float in map(type, (*cells[:2], *cells[3:])):
                cells = how.pick(exact_object(value) or found)
            try:
                event = how.maker.make(cells, source, offset, self._rank)
            except (ValueError, RecursionError) as error:
                event = str(error)
        if isinstance(event, Event):
            return event if event.timestamp else event._replace(timestamp=_moment(sent_at))
        if isinstance(event, LeftOut):
            self.filtered[str(event)] += 1
            return event.sign if isinstance(event, Noted) else None
        return reject(
            source, offset, self._payloads.raw(value, found).replace("\0", "\\x00"), event
        )

    def _review(self, key: str, table: Table) -> None:
        """Warn of what the rows of a new plan show."""
        log = Log(self._source, table.only_sample(), self.plans.plan(key), self._options)
        with suppress(InputError):
            deque(log.events(), maxlen=0)
        for topic, warning in doubts_about(log).items():
            self._warn(topic, warning)

    def _advise(self, maker: EventMaker) -> None:
        for topic, warning in about_values(maker).items():
            self._warn(topic, warning)
        labels = self._options.activities
        if labels and "labels" not in self._warned:
            for name in sorted(maker.activities.keys() - labels)[:1]:
                self._warn("labels", about_stranger(name, labels))

    def _warn(self, topic: str, warning: str) -> None:
        if topic not in self._warned and len(self._warned) < 50:
            self._warned.add(topic)
            self._say(f"{self._source}: {warning}")


def _are_at_top(keys: list[str], options: LogOptions) -> bool:
    """Whether the fields that choose a message's model are."""
    return not options.choice or all(matches(keys, name) for name in options.choice.columns)


def _moment(millis: int | None) -> datetime | None:
    try:
        return None if millis is None else from_micros(millis * 1000)
    except OverflowError:
        return None


def _fills(message: Message, name: str) -> bool:
    return not (isinstance(message.found, str) or is_null(field_of(message.found, name)))


def _detect(table: Table, options: LogOptions) -> Plan:
    return detect_values(detect_roles(table, options), table, options)

"""One event from one message of a stream."""

import logging
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ....schemas.event import Event, reject
from ....schemas.records import RejectedRecord
from ...limits import MAX_LINE
from ..advice.order import about_placeholder, about_repeated_hour
from ..changes import as_deletion
from ..event_ids import IdWatch
from ..fields import Object, as_object, field_names, unlisted_fields, unwrap
from ..maker import EventMaker
from ..options import LogOptions
from ..readers.objects import exact_object
from ..stages import stage_of
from ..table import UNTIMED, LeftOut
from ..times.parsing import Times
from ..values import is_null
from .payloads import Payloads
from .shapes import Reading, Shape

_log = logging.getLogger(__name__)

_SHAPES = 200
_WATCHED = 200
"""So many first events are read in full and compared, which only ever adds warnings."""


class MessageDecoder:
    """Makes an event of a message's value. Each message stands alone, so
    that what it means cannot depend on which others a worker has seen."""

    def __init__(
        self, options: LogOptions, payloads: Payloads | None = None, rank: int = 0
    ) -> None:
        self.filtered = Counter[str]()
        """How many messages were left out, by reason."""
        self.columns_used: list[str] = []
        """Lines for the summary, one for each way in which messages have been read."""
        self._options = options
        self._payloads = payloads or Payloads()
        self._rank = rank
        self._paths = options.nested_names()
        self._times = Times(options.time_format, options.timezone)
        self._maker = EventMaker(options, self._times, True)
        self._labels = frozenset(options.activities)
        self._flat: dict[tuple[str, ...], Shape | None] = {}
        self._nested: dict[tuple[str, ...], Shape] = {}
        self._warned: set[str] = set()
        self._watching = _WATCHED
        self._ids = IdWatch()
        self._stages: set[str] = set()

    def decode(
        self, value: bytes | None, source: str, offset: int | None, sent_at: datetime | None = None
    ) -> Event | RejectedRecord | None:
        """Raises only SchemaUnavailable. None stands for a message that `filtered` counts."""
        found: Object | str = ""
        try:
            if not value:
                raise ValueError("the message has no value")
            if len(value) > MAX_LINE:
                raise ValueError(f"the message is longer than the limit of {MAX_LINE:,} bytes")
            found = self._payloads.read(value, source.rpartition("/")[0])
            if isinstance(found, str):
                raise ValueError(found)
            shape = self._flat.get(tuple(found))
            values = shape.quickly(found) if shape and not self._watching else None
            values = values or self._values(found, value, source, sent_at)
            if isinstance(values, LeftOut):
                event = values
            else:
                event = self._maker.make(values, source, offset, self._rank)
        except (ValueError, RecursionError) as error:
            raw = self._payloads.raw(value or b"", found)
            return reject(source, offset, raw.replace("\0", "\\x00"), str(error))
        if isinstance(event, str):
            self.filtered[str(event)] += 1
            return None
        if self._watching:
            self._watch(event)
        if self._times.doubtful or (self._labels and event.activity not in self._labels):
            self._warn_of(event)
        return event

    def _values(
        self, found: Object, value: bytes, source: str, sent_at: datetime | None
    ) -> Sequence[Any] | LeftOut:
        if deletion := as_deletion(found):
            return deletion
        reading = self._reading(found)
        layout = reading.layout
        cells = reading.pick(found)
        if float in map(type, (*cells[:2], *cells[3:])):
            cells = reading.pick(exact_object(value) or found)
        values = layout.values(cells) if len(cells) > 5 else cells
        if isinstance(values, LeftOut):
            return values
        values = list(values)
        if not layout.columns.time:
            values[2] = sent_at or UNTIMED
        if not is_null(values[3]) and (stage := stage_of(values[3])) != "complete":
            # A field that is only called an event id may be shared by a start and its end.
            if self._options.event_id_column is None and not is_null(values[4]):
                values[4] = f"{values[4]}+{str(values[3]).strip().casefold()}"
            if stage == "start" and not self._options.lifecycle:
                reading.warn_of_starts(layout.columns.lifecycle[0])
        if self._watching and not is_null(values[3]) and not self._options.lifecycle:
            self._stages.add(stage_of(values[3]))
            if len(self._stages) > 1:
                reading.warn_of_stages(sorted(self._stages))
        if not reading.announced:
            reading.announced = True
            line = layout.describe(bool(layout.columns.time), True, "from the broker")
            if line not in self.columns_used and len(self.columns_used) < 20:
                self.columns_used.append(line)
        for topic in layout.warnings.keys() - self._warned:
            self._warn(source, topic, layout.warnings[topic])
        return values

    def _reading(self, found: Object) -> Reading:
        """By the fields at the top if these are enough, and else by all the fields."""
        keys = tuple(found)
        if keys not in self._flat:
            if len(self._flat) > _SHAPES:
                self._flat.clear()
            self._flat[keys] = Shape.at_the_top(keys, self._options)
        if (shape := self._flat[keys]) and not any(
            as_object(unwrap(found.get(name))) is not None for name in shape.required
        ):
            reading = shape.reading(found)
            if reading.layout.columns.time:
                return reading
        names = tuple(field_names(found))
        if unlisted := [name for name in self._paths if name not in names]:
            names += tuple(unlisted_fields(found, unlisted))
        if names not in self._nested:
            if len(self._nested) > _SHAPES:
                self._nested.clear()
            self._nested[names] = Shape(names, self._options)
        return self._nested[names].reading(found)

    def _watch(self, event: Event) -> None:
        self._watching -= 1
        # A message that is sent again may have another time from the broker.
        self._ids.check(event._replace(timestamp=None))
        if self._ids.reused and self._options.event_id_column is None:
            self._warn(
                event.source,
                "ids",
                f"the event id {self._ids.reused!r} stands for different events of one case, and "
                "only one of them counts. If each should, give --event-id-column none.",
            )

    def _warn_of(self, event: Event) -> None:
        times = self._times
        times.doubtful = False
        if times.placeholder:
            self._warn(event.source, "placeholder", about_placeholder(times.placeholder))
        if times.repeated:
            self._warn(event.source, "hour", about_repeated_hour(times.repeated[0]))
        if self._labels and event.activity not in self._labels:
            self._labels = frozenset[str]()
            self._warn(
                event.source,
                "labels",
                f"the model lacks the activity {event.activity[:80]!r}, so it counts as a "
                "deviation. If it should not, give --rename or --ignore.",
            )

    def _warn(self, source: str, topic: str, warning: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            _log.warning(f"{source}: {warning}")

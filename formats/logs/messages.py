"""One event from one message of a stream."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from ...schemas.event import Event, reject
from ...schemas.records import RejectedRecord
from ..limits import MAX_LINE
from .columns import choose
from .objects import Object, field_names, object_picker
from .options import LogOptions
from .payloads import Payloads
from .rows import UNTIMED, EventMaker, stage_of
from .times import Times
from .values import is_blank


class MessageDecoder:
    """Makes an event of a message's value. Each message stands alone, so
    that what it means cannot depend on which others a worker has seen."""

    def __init__(
        self, options: LogOptions, payloads: Payloads | None = None, rank: int = 0
    ) -> None:
        self.filtered = Counter[str]()
        self.columns_used: list[str] = []
        self._rank = rank
        self._options = options
        self._payloads = payloads or Payloads()
        self._maker = EventMaker(options, Times(options.time_format, options.timezone), True)
        self._layouts: dict[tuple[str, ...], tuple[Callable[[Object], Sequence[Any]], bool]] = {}

    def decode(
        self, value: bytes | None, source: str, offset: int | None, sent_at: datetime | None = None
    ) -> Event | RejectedRecord | None:
        """Raises only SchemaUnavailable. None stands for an event that `--lifecycle` leaves out."""
        found: Object | str = ""
        try:
            if not value:
                raise ValueError("the message has no value")
            if len(value) > MAX_LINE:
                raise ValueError(f"the message is longer than the limit of {MAX_LINE:,} bytes")
            found = self._payloads.read(value)
            if isinstance(found, str):
                raise ValueError(found)
            event = self._maker.make(self._values(found, sent_at), source, offset, self._rank)
            if event is None:
                self.filtered["--lifecycle"] += 1
            return event
        except ValueError as error:
            raw = self._payloads.raw(value or b"", found)
            return reject(source, offset, raw.replace("\0", "\\x00"), str(error))

    def _values(self, found: Object, sent_at: datetime | None) -> list[Any]:
        names = tuple(field_names(found))
        if names not in self._layouts:
            if len(self._layouts) > 100:
                self._layouts.clear()
            columns = choose(names, self._options)
            line = columns.describe("the broker's")
            if line not in self.columns_used:
                self.columns_used.append(line)
            self._layouts[names] = object_picker(columns), bool(columns.time)
        pick, timed = self._layouts[names]
        values = list(pick(found))
        if not timed:
            values[2] = sent_at or UNTIMED
        # A field that is only called an event id may be shared by an activity's start and end.
        stage = stage_of(values[3])
        if (
            self._options.event_id_column is None
            and stage != "complete"
            and not is_blank(values[4])
        ):
            values[4] = f"{values[4]}+{stage}"
        return values

"""One file or DataFrame, read by its plan."""

from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from zlib import crc32

from ...alignment.errors import InputError
from ...schemas.event import Event, Sign, reject
from ...schemas.records import RejectedRecord
from ..files import EmptyFile
from .event_ids import IdWatch
from .maker import EventMaker
from .options import LogOptions
from .plan import Plan
from .table import LeftOut, Noted, Row, Table

HEAD = 5000
"""Events that are kept for warnings, and that are read before a job is launched."""


class NothingLeft(EmptyFile):
    """All rows of a file are left out. Like an empty file, that is ordinary among others."""


class CaseSample:
    """The events of a share of a file's cases. The share is halved whenever they are too many."""

    def __init__(self, size: int) -> None:
        self.held: list[tuple[int, Event | int]] = []
        """Each with the CRC-32 of its case id. A number stands for an event that is in columns."""
        self.mask = 0
        """A case is in the sample if its CRC has none of these bits."""
        self._size = size

    @property
    def events(self) -> list[Event]:
        return [event for _, event in self.held if isinstance(event, Event)]

    def add(self, crc: int, event: Event | int) -> None:
        if crc & self.mask:
            return
        self.held.append((crc, event))
        if len(self.held) > self._size:
            mask = self.mask = self.mask * 2 + 1 & 0xFFFFFFFF
            kept = [each for each in self.held if not each[0] & mask]
            self.held = kept[: self._size * 3 // 4]  # One case may have all the events.


class Log:
    """Its events can be read once. The other attributes tell what has been read so far."""

    def __init__(
        self, name: str, table: Table, plan: Plan, options: LogOptions, ids: IdWatch | None = None
    ) -> None:
        self.name = name
        self.table = table
        self.plan = plan
        self.options = options
        self.maker = EventMaker(plan, options, table.text, ids, live=table.live)
        self.head: list[Event] = []
        self.head_is_all = False
        self.spread = CaseSample(2 * HEAD)
        self.is_sampled = table.kind != "XES"  # A trace lists its events in their order.
        self.left_out = Counter[str]()
        self._first_bad: RejectedRecord | None = None
        self._may_close = False

    def events(self, rank: int = 0) -> Generator[Event | RejectedRecord]:
        head = self.head
        with closing(self.table.rows(self.plan.names, self.plan.columns)) as rows:
            for row in self.made(rows, rank):
                if isinstance(row, Event) and not isinstance(row, Sign):
                    if self.is_sampled:
                        self.spread.add(crc32(row.case_id.encode()), row)
                    if len(head) < HEAD:
                        head.append(row)
                yield row
        self.require_events()

    def read_head(self) -> None:
        with closing(self.events()) as rows:
            deque(islice((row for row in rows if not isinstance(row, Sign)), HEAD), maxlen=0)

    def made(self, rows: Iterable[Row], rank: int) -> Iterator[Event | RejectedRecord]:
        """What some rows are, less those that are left out and are no `Sign`."""
        name, table, make = self.name, self.table, self.maker.make
        for offset, cells, raw in rows:
            try:
                event = cells if isinstance(cells, str) else make(cells, name, offset, rank)
            except InputError as error:
                if str(error).startswith(name):
                    raise
                raise InputError(f"{name}, {table.unit} {offset}: {error}") from None
            except ValueError as error:
                event = str(error)
            if isinstance(event, Event):
                yield event
            elif isinstance(event, LeftOut):
                self.left_out[str(event)] += 1
                if isinstance(event, Noted):
                    self._may_close |= event.may_close
                    yield event.sign
            else:
                rejected = reject(name, offset, table.show(raw), event)
                self._first_bad = self._first_bad or rejected
                yield rejected

    def require_events(self) -> None:
        """Call this when all has been read. Raises InputError if none of it was an event."""
        self.head_is_all = len(self.head) < HEAD
        if not (self.head or (self._may_close and not self._first_bad)):
            raise self._why_unusable(self._first_bad)

    @property
    def watches_ids(self) -> bool:
        """Whether its event ids were only detected, and so may turn out to start again."""
        return bool(self.plan.columns.event_id) and self.options.event_id_column is None

    @property
    def shows_stages(self) -> bool:
        """XES has a column for the stage, whether or not its events use it."""
        sampled = any(map(self.table.filled, self.plan.columns.lifecycle))
        return sampled or bool(self.maker.stages.keys() - {"complete"})

    def describe(self) -> str:
        columns = self.plan.columns
        shown = columns if self.shows_stages else columns._replace(lifecycle=())
        return replace(self.plan, columns=shown).describe("none (file order)")

    def _why_unusable(self, first_bad: RejectedRecord | None) -> InputError:
        if first_bad:
            return InputError(
                f"{self.name}: no row is a usable event. At {self.table.unit} "
                f"{first_bad['offset']}, {first_bad['reason']}."
            )
        if not self.left_out:
            return EmptyFile.named(self.name)
        if list(self.left_out) == ["--lifecycle"]:
            stages = ", ".join(sorted(stage[:40] for stage in self.maker.stages)[:10]) or "complete"
            wanted = ",".join(self.options.lifecycle)
            return NothingLeft(
                f"{self.name}: --lifecycle {wanted} leaves no event. The log has: {stages}."
            )
        counts = ", ".join(f"{reason}: {count:,}" for reason, count in self.left_out.items())
        hints = [f" Note that {warning}" for warning in self.plan.doubts.values()]
        for name in (*self.plan.conditions, *(self.plan.selectors or {}).values()):
            values = sorted({str(value)[:40] for value in self.table.sample.get(name, ())})
            hints.append(f" {name!r} has values such as {values[:10]}." if values else "")
        return NothingLeft(f"{self.name}: every row is left out ({counts}).{''.join(hints)}")

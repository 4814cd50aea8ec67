"""From the rows of a table to its events."""

from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any

from ...alignment.errors import InputError
from ...schemas.event import Event, reject
from ...schemas.records import RejectedRecord
from ..files import EmptyFile
from .advice.order import CaseSample
from .event_ids import IdWatch, identifies_events
from .maker import EventMaker
from .options import LogOptions
from .plan import Layout, layout_of
from .stages import stage_of
from .table import SAMPLE, UNTIMED, LeftOut, Row, Table, take
from .times.parsing import Times, settle
from .values import is_null

HEAD = 5000
"""Events that are kept for warnings, and that are read before a job is launched."""


class NothingLeft(EmptyFile):
    """All rows of a file are left out. Like an empty file, that is ordinary among others."""


class Log:
    """One file's events. Its other attributes tell how it is read, once the first has come."""

    def __init__(self, name: str, table: Table, options: LogOptions) -> None:
        self.name = name
        self.table = table
        self.options = options
        self.layout = self._layout()
        self.maker = EventMaker(options, None, False)
        self.ids = IdWatch()
        self.sample: list[Sequence[Any]] = []
        """The values of the first rows."""
        self.head: list[Event] = []
        self.spread = CaseSample(2 * HEAD)
        """Events from all of the file that has been read."""
        self.left_out = Counter[str]()

    def _layout(self) -> Layout:
        table = self.table
        try:
            return layout_of(table, self.options)
        except InputError as error:
            if table.text:
                table.text.check("".join(table.header))
            if str(error).startswith(self.name):
                raise
            raise InputError(f"{self.name}{table.place}: {error}") from None

    def events(
        self, rank: int = 0, ids: IdWatch | None = None
    ) -> Generator[Event | RejectedRecord]:
        """`ids` has seen the other files of the same log."""
        name, show = self.name, self.table.show
        first_bad: RejectedRecord | None = None
        self.left_out.clear()
        self.head, self.ids, self.spread = [], ids or IdWatch(), CaseSample(2 * HEAD)
        # An XES trace lists its events in their order.
        spread = self.spread.add if self.table.kind != "XES" else None
        room = HEAD
        with closing(self._rows()) as rows:
            start = take(rows, lambda row: len(show(row[2])))
            self.sample = [values for _, values, _ in start if not isinstance(values, str)]
            given = self.options.event_id_column is not None
            use_ids = bool(self.layout.columns.event_id) and (
                given or identifies_events(self.sample)
            )
            self.maker = EventMaker(self.options, self._times(), use_ids, self.table.text)
            make, watch = self.maker.make, self.ids.check if use_ids and not given else None
            for offset, values, raw in chain(start, rows):
                try:
                    if not isinstance(values, str):
                        event = make(values, name, offset, rank)
                    elif isinstance(values, LeftOut):
                        event = values
                    else:
                        raise ValueError(values)
                except InputError as error:
                    if str(error).startswith(name):
                        raise
                    raise InputError(f"{name}, {self.table.unit} {offset}: {error}") from None
                except ValueError as error:
                    rejected = reject(name, offset, show(raw), str(error))
                    first_bad = first_bad or rejected
                    yield rejected
                    continue
                if isinstance(event, str):
                    self.left_out[str(event)] += 1
                    continue
                if watch:
                    event = watch(event)
                if spread:
                    spread(event)
                if room:
                    room -= 1
                    self.head.append(event)
                yield event
        if not self.head:
            raise self._why_unusable(first_bad)

    def columns_used(self) -> str:
        layout = self.layout
        timed = any(event.timestamp for event in self.head)
        if layout.columns.lifecycle and all(is_null(row[3]) for row in self.sample):
            layout = Layout(layout.columns._replace(lifecycle=()), layout.engine)
        return layout.describe(timed, self.maker.use_ids)

    def _rows(self) -> Generator[Row]:
        """Rows whose cells are an event's values."""
        layout = self.layout
        rows = self.table.rows(layout.names, layout.columns)
        if len(layout.names) == 5:
            return rows
        return (
            (offset, cells if isinstance(cells, str) else layout.values(cells), raw)
            for offset, cells, raw in rows
        )

    def _times(self) -> Times | None:
        options = self.options
        if not self.layout.columns.time:
            return None
        if options.time_format is not None:
            return Times(options.time_format, options.timezone)
        sample = [row[2] for row in self.sample if _is_time(row[2])]
        if not sample:
            sample = list(islice(self._all_times(), SAMPLE))
            if not sample:
                return None
        try:
            return Times(settle(sample, self._all_times), options.timezone, detected=True)
        except InputError as error:
            if str(error).startswith(self.name):
                raise
            raise InputError(f"{self.name}: {error}") from None

    def _all_times(self) -> Generator[object]:
        for _, values, _ in self._rows():
            if not isinstance(values, str) and _is_time(values[2]):
                yield values[2]

    def _why_unusable(self, first_bad: RejectedRecord | None) -> InputError:
        if first_bad:
            return InputError(
                f"{self.name}: no row is a usable event. At {self.table.unit} "
                f"{first_bad['offset']}, {first_bad['reason']}."
            )
        if not self.left_out:
            return EmptyFile.named(self.name)
        if list(self.left_out) == ["--lifecycle"]:
            stages = ", ".join(sorted({stage_of(row[3])[:40] for row in self.sample})[:10])
            wanted = ",".join(self.options.lifecycle)
            return NothingLeft(
                f"{self.name}: --lifecycle {wanted} leaves no event. The log has: {stages}."
            )
        counts = ", ".join(f"{reason}: {count:,}" for reason, count in self.left_out.items())
        hints = [f" Note that {warning}" for warning in self.layout.warnings.values()]
        for name in self.layout.conditions:
            values = sorted({str(value)[:40] for value in self.table.sample.get(name, ())})
            hints.append(f" {name!r} has values such as {values[:10]}." if values else "")
        return NothingLeft(f"{self.name}: every row is left out ({counts}).{''.join(hints)}")


def _is_time(value: object) -> bool:
    return value is not UNTIMED and not is_null(value)

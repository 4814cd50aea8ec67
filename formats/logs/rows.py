"""From the rows of any format to events: the rules that all formats share."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeVar

from ...alignment.errors import InputError
from ...schemas.event import Event, reject
from ...schemas.records import RejectedRecord
from ..files import EmptyFile
from ..text import Text
from .columns import Columns
from .options import LogOptions
from .times import Times, settle
from .values import is_blank, to_text

T = TypeVar("T")

SAMPLE = 1000
"""Rows from which a file's columns and formats are told."""

Row = tuple[int, Sequence[Any] | str, Any]
"""Offset; the values of the five roles in Columns, or why there are none; the row as it stood."""

UNTIMED = object()
"""In place of a time that is rightly absent, as in an XES trace that has none."""


@dataclass
class Table:
    """A log as rows. `rows` starts again from the top each time that it is called."""

    kind: str
    header: Sequence[str]
    columns: Columns
    rows: Callable[[], Generator[Row]]
    show: Callable[[Any], str] = str
    text: Text | None = None
    unit: str = "line"


class EventMaker:
    """Checks and converts one row's values."""

    def __init__(self, options: LogOptions, times: Times | None, use_ids: bool) -> None:
        self.times = times
        self.use_ids = use_ids
        self._lifecycle = options.lifecycle
        self._tidied: dict[str, str] = {}

    def make(self, values: Sequence[Any], source: str, offset: Any, rank: int) -> Event | None:
        """None if --lifecycle leaves the event out. Raises ValueError with the reason."""
        case, activity, time, lifecycle, event_id = values
        if self._lifecycle and stage_of(lifecycle) not in self._lifecycle:
            return None
        known = self._tidied
        case = (type(case) is str and known.get(case)) or self._tidy(case, "case id")
        activity = (type(activity) is str and known.get(activity)) or self._tidy(
            activity, "activity"
        )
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
                    if is_blank(time)
                    else f"the time {str(time)[:80]!r} cannot be read: {str(error)[:200]}"
                ) from None
        if self.use_ids and not is_blank(event_id):
            event_id = self._tidy(event_id, "event id")
        else:
            event_id = None
        return Event(case, activity, time, event_id, source, offset, rank)

    def _tidy(self, value: object, role: str) -> str:
        try:
            text = to_text(value)
        except ValueError as error:
            raise ValueError(f"the {role} {error}") from None
        if not text:
            raise ValueError(f"the {role} is missing")
        if isinstance(value, str) and len(value) < 200:
            if len(self._tidied) > 20_000:
                self._tidied.clear()
            self._tidied[value] = text
        return text


def stage_of(lifecycle: object) -> str:
    """An event with no lifecycle is a completed one, as in XES."""
    return "complete" if is_blank(lifecycle) else str(lifecycle).strip().casefold()


class Log:
    """One file's events. `maker` and `sample` tell how it is read, once the first has come."""

    def __init__(self, name: str, table: Table, options: LogOptions) -> None:
        self.name = name
        self.table = table
        self.options = options
        self.maker = EventMaker(options, None, False)
        self.sample: list[Sequence[Any]] = []
        self.left_out = 0

    def events(self, rank: int = 0) -> Generator[Event | RejectedRecord]:
        name, show = self.name, self.table.show
        first_bad: RejectedRecord | None = None
        usable = False
        self.left_out = 0
        with closing(self.table.rows()) as rows:
            head = take(rows, lambda row: len(show(row[2])))
            self.sample = [values for _, values, _ in head if not isinstance(values, str)]
            self.maker = EventMaker(self.options, self._times(), self._has_ids())
            make = self.maker.make
            for offset, values, raw in chain(head, rows):
                try:
                    if isinstance(values, str):
                        raise ValueError(values)
                    event = make(values, name, offset, rank)
                except InputError as error:
                    raise InputError(f"{name}, {self.table.unit} {offset}: {error}") from None
                except ValueError as error:
                    rejected = reject(name, offset, show(raw), str(error))
                    first_bad = first_bad or rejected
                    yield rejected
                    continue
                if event is None:
                    self.left_out += 1
                else:
                    usable = True
                    yield event
        if not (usable or first_bad or self.left_out):
            raise EmptyFile.named(name)
        if not usable:
            raise InputError(f"{name}: {self._why_unusable(first_bad)}")

    def _times(self) -> Times | None:
        options = self.options
        if not self.table.columns.time:
            return None
        if options.time_format is not None:
            return Times(options.time_format, options.timezone)
        sample = [row[2] for row in self.sample if not is_blank(row[2])]
        if self.sample and not sample:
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
        for _, values, _ in self.table.rows():
            if not isinstance(values, str) and not is_blank(values[2]):
                yield values[2]

    def _has_ids(self) -> bool:
        """A column that is only called an event id may number activities or their instances."""
        if not self.table.columns.event_id or self.options.event_id_column is not None:
            return bool(self.table.columns.event_id)
        seen: dict[str, Sequence[Any]] = {}
        ids = [row for row in self.sample if not is_blank(row[4])]
        return bool(ids) and all(seen.setdefault(str(row[4]), row) == row for row in ids)

    def _why_unusable(self, first_bad: RejectedRecord | None) -> str:
        if first_bad:
            return (
                f"no row is a usable event. At {self.table.unit} {first_bad['offset']}, "
                f"{first_bad['reason']}."
            )
        stages = ", ".join(sorted({stage_of(row[3])[:40] for row in self.sample})[:10])
        return (
            f"--lifecycle {','.join(self.options.lifecycle)} leaves no event. "
            f"The log has: {stages}."
        )


def take(items: Iterable[T], size: Callable[[T], int], count: int = SAMPLE) -> list[T]:
    """The first items, fewer if they are so large that holding them would take much memory."""
    taken: list[T] = []
    room = 16 << 20
    for item in islice(items, count):
        taken.append(item)
        room -= size(item)
        if room < 0:
            break
    return taken

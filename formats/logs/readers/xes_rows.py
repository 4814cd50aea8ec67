"""From XES traces to rows."""

from collections.abc import Iterator, Mapping, Sequence

from ...text import Text
from ..columns import Columns
from ..table import NO_EVENTS, UNTIMED, Row, Wanted
from .xes_document import Attributes, Document, Trace

NAME = "concept:name"
OF_TRACE = "case:"
"""Before the key of a trace's attribute, it makes the name of a column."""

# What OpenXES, Disco and others declare as a global's value, meaning that there is none.
_PLACEHOLDERS = {"__invalid__", "unknown", "default", "name", "string", "transition", ""}


class TraceRows:
    """Takes the traces of one document, in their order.

    With `by_trace`, the first name that is wanted must be the case's.
    """

    def __init__(self, text: Text, wanted: Wanted, columns: Columns | None, by_trace: bool) -> None:
        self.document = Document(text)
        self.wanted = wanted
        self.by_trace = by_trace
        self.offset = 0
        """That of the last row."""
        self._file = text.file.name
        self._defaulted = columns.activity + columns.lifecycle if columns else ()
        self._inherits = any(key.startswith(OF_TRACE) for key in wanted[by_trace:] if key)
        self._time = columns.time[0] if columns and columns.time else None
        self._names: set[str] = set()
        self._number: int = 0
        self._name, self._timed = "", False

    def of(self, trace: Trace) -> Iterator[Row]:
        if not trace.events:
            yield self.offset, NO_EVENTS, None
            return
        if trace.number != self._number or not trace.number:
            self._number, self._timed, self._name = trace.number, False, ""
            if self.by_trace and trace.number:
                (self._name,) = self.case_ids([trace.attributes.get(NAME)], [trace.number])
        events = self.filled(trace.attributes, [event for _, event in trace.events])
        self._timed = self._timed or self.is_timed(events)
        for (line, _), event in zip(trace.events, events, strict=True):
            self.offset = line if line > self.offset else self.offset + 1
            yield self.row(self.offset, self._name, event, self._timed)

    def defaults(self) -> Attributes:
        """A global stands in for a missing attribute, but never for a time or an identity."""
        found = ((key, self.document.defaults.get(key, "")) for key in self._defaulted)
        return {key: value for key, value in found if value.casefold() not in _PLACEHOLDERS}

    def filled(self, shared: Mapping[str, str], events: list[Attributes]) -> list[Attributes]:
        base = self.defaults()
        if self._inherits:
            base.update((OF_TRACE + key, value) for key, value in shared.items())
        return [base | event for event in events] if base else events

    def is_timed(self, events: list[Attributes]) -> bool:
        return self._time is None or any(event.get(self._time) for event in events)

    def row(self, offset: int, name: str, event: Attributes, is_timed: bool) -> Row:
        cells: list[object] = [key and event.get(key) for key in self.wanted]
        if name:
            cells[0] = name
        if not is_timed:
            cells[2] = UNTIMED
        return offset, cells, (name, event)

    def case_ids(self, names: Sequence[str | None], numbers: Sequence[int]) -> list[str]:
        """Each trace is a case of its own, even if it has no name or another trace's."""
        seen, ids = self._names, [name.strip() if name else "" for name in names]
        for place, name in enumerate(ids):
            if not name or name in seen:
                ids[place] = f"{name or self._file}#{numbers[place]}"
            seen.add(name)
        return ids

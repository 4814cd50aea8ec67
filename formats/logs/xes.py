"""XES (IEEE 1849), read as a stream."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from ..files import EmptyFile
from ..limits import MAX_DEPTH, MAX_ELEMENTS
from ..markup import feed, local, new_parser, too_deep
from ..text import Text, mark_undecoded
from .columns import Columns, Names, find, listing
from .options import LogOptions
from .table import SAMPLE, UNTIMED, Row, Table, Wanted, take

_NAME, _TIME, _STAGE = "concept:name", "time:timestamp", "lifecycle:transition"
_TRACE = "case:"
# What OpenXES, Disco and others declare as a global's value, meaning that there is none.
_PLACEHOLDERS = {"__invalid__", "unknown", "default", "name", "string", "transition", ""}
_HELD = 16 << 20
"""Roughly the bytes of one trace that are held in case its name follows its events."""

Attributes = dict[str, str]


class _Trace(NamedTuple):
    """Events with their lines. A very long trace comes in parts; `number` is 0 outside any."""

    number: int
    attributes: Attributes
    events: list[tuple[int, Attributes]]


class _Document:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.defaults: Attributes = {}
        self.classifiers: dict[str, str] = {}

    def traces(self) -> Generator[_Trace]:
        file = self.text.file
        parser = new_parser(file)
        ready: list[_Trace] = []
        trace = outside = _Trace(0, {}, [])
        # Only the direct children of `owner`, at depth `level`, are its attributes; deeper
        # elements describe those attributes.
        owner: Attributes | None = None
        depth = level = count = since = 0

        def start(name: str, attributes: Attributes) -> None:
            nonlocal depth, level, owner, trace, count
            depth += 1
            if depth == level and owner is not None and "key" in attributes:
                owner[attributes["key"]] = attributes.get("value", "")
                return
            if depth > 3:
                if depth > MAX_DEPTH:
                    raise too_deep(file, parser.CurrentLineNumber)
                return
            if name != "event":
                name = local(name)
            if name == "event" and (depth == 2 or trace is not outside):
                owner, level = {}, depth + 1
                trace.events.append((parser.CurrentLineNumber, owner))
            elif name in ("event", "trace") and depth == 3:
                raise file.fault(f"a <{name}> is out of place. Move it.", parser.CurrentLineNumber)
            elif depth != 2:
                return
            elif name == "trace":
                count += 1
                trace = _Trace(count, {}, [])
                owner, level = trace.attributes, 3
            elif name == "global" and attributes.get("scope", "event") == "event":
                owner, level = self.defaults, 3
            elif name == "classifier" and attributes.get("scope", "event") == "event":
                self.classifiers[attributes.get("name", "")] = attributes.get("keys", "")

        def end(_: str) -> None:
            nonlocal depth, level, owner, trace, since
            depth -= 1
            if depth == 2 and level == 4:
                owner, level = trace.attributes, 3
                if parser.CurrentByteIndex - since < _HELD:
                    return
            elif depth == 1:
                owner = None
            else:
                return
            since = parser.CurrentByteIndex
            if trace.events:
                ready.append(_Trace(trace.number, trace.attributes, trace.events[:]))
                trace.events.clear()
            if depth == 1:
                trace = outside

        parser.StartElementHandler = start
        parser.EndElementHandler = end
        with closing(self.text.chunks()) as chunks:
            for _ in feed(file, parser, map(mark_undecoded, chunks)):
                if (
                    parser.CurrentByteIndex - since > 2 * _HELD
                    or len(owner or ()) > MAX_ELEMENTS
                    or len(trace.events) > MAX_ELEMENTS
                ):
                    raise file.fault(
                        "an event or trace is past the limit on size. Split or remove it.",
                        parser.CurrentLineNumber,
                    )
                yield from ready
                ready.clear()


def open_xes(text: Text, options: LogOptions) -> Table:
    document = _Document(text)
    with closing(document.traces()) as traces:
        head: list[_Trace] = take(traces, lambda trace: 16_000 * len(trace.events))
    if not head:
        raise EmptyFile.named(text.file.name)
    events = [(trace, event) for trace in head for _, event in trace.events][: 5 * SAMPLE]
    own = list(dict.fromkeys(key for _, event in events for key in event) | document.defaults)
    shared = list(dict.fromkeys(key for trace in head for key in trace.attributes))
    sample = {
        _TRACE + key: [trace.attributes.get(key) for trace, _ in events] for key in shared[:500]
    }
    sample |= {key: [event.get(key) for _, event in events] for key in own[:500]}
    header = list(dict.fromkeys([*own, *(_TRACE + key for key in shared)]))
    by_trace = options.case_column is None and any(trace.number for trace in head)
    if by_trace:
        sample[_TRACE + _NAME] = [str(trace.number) for trace, _ in events]
    try:
        prescribed = _prescribe(document, own, header, by_trace, options)
    except InputError as error:
        raise text.file.fault(str(error)) from None
    return Table(
        "XES",
        header,
        sample,
        lambda wanted, columns: _rows(text, wanted, columns, by_trace),
        _show,
        text,
        prescribed=prescribed,
        late_time=(_TIME,),
        late_stage=(_STAGE,),
        open_ended=True,
    )


def _prescribe(
    document: _Document, own: list[str], header: list[str], by_trace: bool, options: LogOptions
) -> Columns:
    def standard(role: str, key: str) -> Names:
        return (key,) if key in header else find(own, role, None)

    if options.classifier is not None:
        activity = _classifier(document, options.classifier, header)
    elif options.activity_column is not None:
        activity = find(header, "activity", options.activity_column)
    else:
        activity = standard("activity", _NAME)
    if not activity and document.classifiers:
        activity = _classifier(document, next(iter(document.classifiers)), header)
    if not activity:
        raise InputError(f"its events have no {_NAME}. Give --activity-column. {listing(header)}")
    if options.case_column is not None:
        return Columns(find(header, "case", options.case_column), activity)
    case = (_TRACE + _NAME,) if by_trace else standard("case", _TRACE + _NAME)
    if not case:
        raise InputError(f"its events are in no <trace>. Give --case-column. {listing(header)}")
    return Columns(case, activity)


def _classifier(document: _Document, name: str, header: list[str]) -> tuple[str, ...]:
    known = {key.casefold(): keys for key, keys in document.classifiers.items()}
    if name.casefold() not in known:
        names = ", ".join(map(repr, document.classifiers)) or "none"
        raise InputError(f"--classifier is {name!r}, but the log declares {names}.")
    words = [a or b for a, b in re.findall(r"'([^']*)'|(\S+)", known[name.casefold()])][:100]
    keys: list[str] = []
    while words:
        # A key with spaces should be quoted, but older writers leave it bare.
        size = next((n for n in range(len(words), 0, -1) if " ".join(words[:n]) in header), 1)
        keys.append(" ".join(words[:size]))
        del words[:size]
    return tuple(keys)


def _rows(text: Text, wanted: Wanted, columns: Columns | None, by_trace: bool) -> Generator[Row]:
    """With `by_trace`, the first name that is wanted must be the case's."""
    document = _Document(text)
    keys: list[Any] = list(wanted)
    inherits = any(key.startswith(_TRACE) for key in keys[by_trace:] if key)
    time = columns.time[0] if columns and columns.time else None
    names: dict[str, int] = {}
    offset = number = 0
    name, timed = "", False
    for trace in document.traces():
        if trace.number != number or not number:
            number, timed = trace.number, time is None
            name = _case_id(text, trace, names) if by_trace and number else ""
        # A global stands in for a missing attribute, but never for a time or an identity.
        base = {
            key: value
            for key in (columns.activity + columns.lifecycle if columns else ())
            if (value := document.defaults.get(key, "")).casefold() not in _PLACEHOLDERS
        }
        if inherits:
            base.update((_TRACE + key, value) for key, value in trace.attributes.items())
        events = [(line, base | event) for line, event in trace.events] if base else trace.events
        timed = timed or any(event.get(time or "") for _, event in events)
        for line, event in events:
            offset = line if line > offset else offset + 1
            cells: list[Any] = [*map(event.get, keys)]
            if name:
                cells[0] = name
            if not timed:
                cells[2] = UNTIMED
            yield offset, cells, (name, event)


def _case_id(text: Text, trace: _Trace, names: dict[str, int]) -> str:
    """Each trace is a case of its own, even if it has no name or another trace's."""
    name = trace.attributes.get(_NAME, "").strip()
    if not name:
        return f"{text.file.name}#{trace.number}"
    count = names[name] = names.get(name, 0) + 1
    return name if count == 1 else f"{name}#{trace.number}"


def _show(raw: tuple[str, Attributes]) -> str:
    name, event = raw
    return f"trace {name!r}: " + ", ".join(f"{key}={value!r}" for key, value in event.items())

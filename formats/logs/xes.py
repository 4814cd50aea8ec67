"""XES (IEEE 1849), read as a stream."""

import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from ..files import EmptyFile
from ..limits import MAX_DEPTH, MAX_ELEMENTS
from ..markup import feed, local, new_parser, too_deep
from ..text import Text
from .columns import Columns, find, join, listing, refuse_doubtful_time
from .options import LogOptions
from .rows import UNTIMED, Row, Table, take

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
            for _ in feed(file, parser, chunks):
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
    try:
        columns = _choose(document, head, options)
    except InputError as error:
        raise text.file.fault(str(error)) from None
    return Table(
        "XES",
        list(head[0].events[0][1]),
        columns,
        lambda: _rows(text, columns, options),
        _show,
        text,
    )


def _choose(document: _Document, head: list[_Trace], options: LogOptions) -> Columns:
    events = [event for trace in head for _, event in trace.events]
    own = list(dict.fromkeys(key for event in (*events, document.defaults) for key in event))
    shared = dict.fromkeys(_TRACE + key for trace in head for key in trace.attributes)
    header = own + [key for key in shared if key not in own]

    def role(name: str, given: str | None, standard: str) -> tuple[str, ...]:
        if given is not None:
            # A trace's attribute is case:KEY, or just KEY if no event has one of that name.
            bare = given not in header and _TRACE + given in header
            return find(header, name, _TRACE + given if bare else given)
        return (standard,) if standard in header else find(own, name, None)

    if options.classifier is not None:
        activity = _classifier(document, options.classifier, header)
    else:
        activity = role("activity", options.activity_column, _NAME)
    if not activity and document.classifiers:
        activity = _classifier(document, next(iter(document.classifiers)), header)
    if not activity:
        raise InputError(f"its events have no {_NAME}. Give --activity-column. {listing(header)}")
    by_trace = options.case_column is None and any(trace.number for trace in head)
    case = (_TRACE + _NAME,) if by_trace else role("case", options.case_column, _TRACE + _NAME)
    if not case:
        raise InputError(f"its events are in no <trace>. Give --case-column. {listing(header)}")
    columns = Columns(
        case,
        activity,
        role("time", options.time_column, _TIME),
        role("lifecycle", options.lifecycle_column, _STAGE),
        role("event-id", options.event_id_column, "identity:id"),
    )
    refuse_doubtful_time(columns, options, ((k, [e.get(k) for e in events[:50]]) for k in own))
    # The standard keys may first appear beyond the events seen so far.
    return columns._replace(
        time=columns.time or ((_TIME,) if options.time_column is None else ()),
        lifecycle=columns.lifecycle or ((_STAGE,) if options.lifecycle_column is None else ()),
    )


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


def _rows(text: Text, columns: Columns, options: LogOptions) -> Generator[Row]:
    document = _Document(text)
    by_trace = options.case_column is None
    inherits = any(name.startswith(_TRACE) for role in columns[by_trace:] for name in role)
    case, activity, time, stage, event_id = (_getter(r, r is columns.time) for r in columns)
    names: dict[str, int] = {}
    offset = number = 0
    name, timed = "", False
    for trace in document.traces():
        if trace.number != number or not number:
            number, timed = trace.number, False
            name = _case_id(text, trace, names) if by_trace and number else ""
        # A global stands in for a missing attribute, but never for a time or an identity.
        base = {
            key: value
            for key in columns.activity + columns.lifecycle
            if (value := document.defaults.get(key, "")).casefold() not in _PLACEHOLDERS
        }
        if inherits:
            base.update((_TRACE + key, value) for key, value in trace.attributes.items())
        events = [(line, base | event) for line, event in trace.events] if base else trace.events
        timed = timed or any(time(event) for _, event in events)
        for line, event in events:
            offset = line if line > offset else offset + 1
            when = time(event) if timed else UNTIMED
            values = (name or case(event), activity(event), when, stage(event), event_id(event))
            yield offset, values, (name, event)


def _getter(keys: Sequence[str], is_time: bool) -> Callable[[Attributes], Any]:
    if len(keys) > 1:
        return lambda event: join([event.get(key) for key in keys], is_time=is_time)
    key: Any = keys[0] if keys else None
    return lambda event: event.get(key)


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

"""XES (IEEE 1849) as a table of events."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import Any

from ....alignment.errors import InputError
from ...files import EmptyFile
from ...limits import SAMPLE, take
from ...text import Text
from ..columns import Columns, Names, find, listing
from ..options import LogOptions
from ..table import NO_EVENTS, UNTIMED, Row, Table, Wanted
from .xes_document import Attributes, Document, Trace

_NAME, _TIME, _STAGE = "concept:name", "time:timestamp", "lifecycle:transition"
_TRACE = "case:"
# What OpenXES, Disco and others declare as a global's value, meaning that there is none.
_PLACEHOLDERS = {"__invalid__", "unknown", "default", "name", "string", "transition", ""}


def open_xes(text: Text, options: LogOptions) -> Table:
    document = Document(text)
    with closing(document.traces()) as traces:
        filled = (trace for trace in traces if trace.events)
        head: list[Trace] = take(filled, lambda trace: 16_000 * len(trace.events))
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
    document: Document, own: list[str], header: list[str], by_trace: bool, options: LogOptions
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


def _classifier(document: Document, name: str, header: list[str]) -> tuple[str, ...]:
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
    document = Document(text)
    keys: list[Any] = list(wanted)
    inherits = any(key.startswith(_TRACE) for key in keys[by_trace:] if key)
    time = columns.time[0] if columns and columns.time else None
    names: dict[str, int] = {}
    offset = number = 0
    name, timed = "", False
    for trace in document.traces():
        if not trace.events:
            yield offset, NO_EVENTS, None
            continue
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
            cells: list[object] = [*map(event.get, keys)]
            if name:
                cells[0] = name
            if not timed:
                cells[2] = UNTIMED
            yield offset, cells, (name, event)


def _case_id(text: Text, trace: Trace, names: dict[str, int]) -> str:
    """Each trace is a case of its own, even if it has no name or another trace's."""
    name = trace.attributes.get(_NAME, "").strip()
    if not name:
        return f"{text.file.name}#{trace.number}"
    count = names[name] = names.get(name, 0) + 1
    return name if count == 1 else f"{name}#{trace.number}"


def _show(raw: tuple[str, Attributes]) -> str:
    name, event = raw
    return f"trace {name!r}: " + ", ".join(f"{key}={value!r}" for key, value in event.items())

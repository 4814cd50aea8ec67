"""XES (IEEE 1849) as a table of events."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import TYPE_CHECKING

from ....alignment.errors import InputError
from ...files import EmptyFile
from ...limits import SAMPLE, take
from ...text import Text
from ..columns import Columns, Names, find, listing
from ..options import LogOptions
from ..table import Part, Row, Table, Wanted
from .xes_document import Attributes, Document, Trace
from .xes_rows import NAME, OF_TRACE, TraceRows

if TYPE_CHECKING:
    from ..blocks.block import Block

_TIME, _STAGE = "time:timestamp", "lifecycle:transition"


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
        OF_TRACE + key: [trace.attributes.get(key) for trace, _ in events] for key in shared[:500]
    }
    sample |= {key: [event.get(key) for _, event in events] for key in own[:500]}
    header = list(dict.fromkeys([*own, *(OF_TRACE + key for key in shared)]))
    by_trace = options.case_column is None and any(trace.number for trace in head)
    if by_trace:
        sample[OF_TRACE + NAME] = [str(trace.number) for trace, _ in events]
    try:
        prescribed = _prescribe(document, own, header, by_trace, options)
    except InputError as error:
        raise text.file.fault(str(error)) from None

    def rows(wanted: Wanted, columns: Columns | None) -> Generator[Row]:
        maker = TraceRows(text, wanted, columns, by_trace)
        with closing(maker.document.traces()) as traces:
            for trace in traces:
                yield from maker.of(trace)

    def blocks(wanted: Wanted, columns: Columns, _: Part | None) -> "Generator[Block | Row]":
        from .xes_blocks import xes_blocks

        return xes_blocks(TraceRows(text, wanted, columns, by_trace))

    return Table(
        "XES",
        header,
        sample,
        rows,
        _show,
        text,
        prescribed=prescribed,
        late_time=(_TIME,),
        late_stage=(_STAGE,),
        open_ended=True,
        blocks=blocks,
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
        activity = standard("activity", NAME)
    if not activity and document.classifiers:
        activity = _classifier(document, next(iter(document.classifiers)), header)
    if not activity:
        raise InputError(f"its events have no {NAME}. Give --activity-column. {listing(header)}")
    if options.case_column is not None:
        return Columns(find(header, "case", options.case_column), activity)
    case = (OF_TRACE + NAME,) if by_trace else standard("case", OF_TRACE + NAME)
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


def _show(raw: tuple[str, Attributes]) -> str:
    name, event = raw
    return f"trace {name!r}: " + ", ".join(f"{key}={value!r}" for key, value in event.items())

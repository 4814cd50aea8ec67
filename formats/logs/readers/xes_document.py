"""The traces of an XES file, read as a stream."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from ...limits import MAX_DEPTH, MAX_ELEMENTS
from ...markup import feed, local, new_parser, too_deep
from ...text import Text, mark_undecoded

_END = "</trace>"
_SPACE = r"[ \t\r\n]*+"
_STRING = r'"[^"<&\x00-\x1f\ufffe\uffff]*+"'
_PLAIN_ATTRIBUTES = rf"(?:<[a-z]++ key={_STRING} value={_STRING} ?/>{_SPACE})*+"
# Traces as most tools write them: no nesting, no entities, and one way to spell a tag.
# What matches is well-formed XML, so the parser need not see it.
_PLAIN_TRACES = re.compile(
    rf"(?:{_SPACE}<trace>{_SPACE}{_PLAIN_ATTRIBUTES}"
    rf"(?:<event>{_SPACE}{_PLAIN_ATTRIBUTES}</event>{_SPACE})*+{_END})++"
)
_WAITING = 1 << 18
"""Characters that are held back in the hope that a plain trace ends soon."""
_HELD = 16 << 20
"""Roughly the bytes of one trace that are held in case its name follows its events."""

Attributes = dict[str, str]


class Trace(NamedTuple):
    """Events with their lines. A very long trace comes in parts; `number` is 0 outside any."""

    number: int
    attributes: Attributes
    events: list[tuple[int, Attributes]]


class Document:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.defaults: Attributes = {}
        self.classifiers: dict[str, str] = {}

    def traces(self) -> Generator[Trace]:
        file = self.text.file
        parser = new_parser(file)
        ready: list[Trace] = []
        trace = outside = Trace(0, {}, [])
        # Only the direct children of `owner`, at depth `level`, are its attributes; deeper
        # elements describe those attributes.
        owner: Attributes | None = None
        depth = level = count = since = handed_on = 0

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
                trace = Trace(count, {}, [])
                owner, level = trace.attributes, 3
            elif name == "global" and attributes.get("scope", "event") == "event":
                owner, level = self.defaults, 3
            elif name == "classifier" and attributes.get("scope", "event") == "event":
                self.classifiers[attributes.get("name", "")] = attributes.get("keys", "")

        def end(_: str) -> None:
            nonlocal depth, level, owner, trace, since, handed_on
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
            if trace.events or trace.number > handed_on:
                handed_on = max(handed_on, trace.number)
                ready.append(Trace(trace.number, trace.attributes, trace.events[:]))
                trace.events.clear()
            if depth == 1:
                trace = outside

        def pieces(chunks: Iterable[str]) -> Iterator[str]:
            """The text for the parser. Plain traces are split here, and it gets blank lines."""
            nonlocal count, since
            rest, between_traces = "", False
            for chunk in chunks:
                rest, at = rest + mark_undecoded(chunk), 0
                while (stop := rest.find(_END, at)) >= 0:
                    if between_traces and (plain := _PLAIN_TRACES.match(rest, at)):
                        text = plain[0]
                        if "\r" in text:
                            text = text.replace("\r\n", "\n").replace("\r", "\n")
                        found = list(_plain_traces(text, parser.CurrentLineNumber, count))
                        ready.extend(found)
                        count, at = count + len(found), plain.end()
                        yield "\n" * text.count("\n") + " " * (len(text) - 1 - text.rfind("\n"))
                        since = parser.CurrentByteIndex
                    else:
                        piece, before = rest[at : stop + len(_END)], since
                        at += len(piece)
                        yield piece
                        # The end tag that was found may be in a comment or the like.
                        closed = depth == 1 and since > before
                        between_traces = closed and "<!" not in piece and "<?" not in piece
                rest = rest[at:]
                if len(rest) > _WAITING:
                    yield rest
                    rest, between_traces = "", False
            yield rest

        parser.StartElementHandler = start
        parser.EndElementHandler = end
        with closing(self.text.chunks()) as chunks:
            for _ in feed(file, parser, pieces(chunks)):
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


def _plain_traces(text: str, line: int, count: int) -> Iterator[Trace]:
    """The traces in a match of _PLAIN_TRACES, which starts on this line after `count` others."""
    for number, trace in enumerate(text.split(_END)[:-1], count + 1):
        found: list[tuple[int, Attributes]] = []
        for part in trace.split("<event>"):
            pieces = part.split('"')
            found.append((line, dict(zip(pieces[1::4], pieces[3::4]))))  # noqa: B905
            line += part.count("\n")
        yield Trace(number, found[0][1], found[1:])

"""The traces of an XES file, read as a stream."""

import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

from ...limits import MAX_DEPTH, MAX_ELEMENTS
from ...markup import feed, local, new_parser, too_deep
from ...text import Text, mark_undecoded

if TYPE_CHECKING:
    from .xes_scan import Scanned

Scan: TypeAlias = "Callable[[str, int, int], Scanned | None]"

SCANNED_CHUNKS = 16
"""Chunks of text that are scanned at once."""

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
    """Its traces can be read once."""

    def __init__(self, text: Text) -> None:
        self.defaults: Attributes = {}
        self.classifiers: dict[str, str] = {}
        self._text = text
        self._parser = new_parser(text.file)
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._ready: list[Trace | Scanned] = []
        self._trace = self._outside = Trace(0, {}, [])
        self._owner: Attributes | None = None
        """Its attributes are the elements at the depth `_level`. Deeper ones describe those."""
        self._depth = self._level = 0
        self._count = self._handed_on = 0
        """The numbers of the last trace that has begun, and of the last that has been ready."""
        self._since = 0
        """The byte at which the events that are held begin."""

    def traces(self) -> Generator[Trace]:
        return cast(Generator[Trace], self.traces_or(None))

    def traces_or(self, scan: "Scan | None") -> "Generator[Trace | Scanned]":
        """`scan` is offered long runs of traces, and those that it takes come as it gives them."""
        parser, file = self._parser, self._text.file
        with closing(self._text.chunks()) as chunks:
            for _ in feed(file, parser, self._pieces(chunks, scan)):
                size = max(len(self._owner or ()), len(self._trace.events))
                if parser.CurrentByteIndex - self._since > 2 * _HELD or size > MAX_ELEMENTS:
                    raise file.fault(
                        "an event or trace is past the limit on size. Split or remove it.",
                        parser.CurrentLineNumber,
                    )
                yield from self._ready
                self._ready.clear()

    def _start(self, name: str, attributes: Attributes) -> None:
        depth = self._depth = self._depth + 1
        if depth == self._level and self._owner is not None and "key" in attributes:
            self._owner[attributes["key"]] = attributes.get("value", "")
            return
        line = self._parser.CurrentLineNumber
        if depth > MAX_DEPTH:
            raise too_deep(self._text.file, line)
        name = name if name == "event" else local(name)
        if name == "event" and (depth == 2 or (depth == 3 and self._trace is not self._outside)):
            self._owner, self._level = {}, depth + 1
            self._trace.events.append((line, self._owner))
        elif name in ("event", "trace") and depth == 3:
            raise self._text.file.fault(f"a <{name}> is out of place. Move it.", line)
        elif name == "trace" and depth == 2:
            self._count += 1
            self._trace = Trace(self._count, {}, [])
            self._owner, self._level = self._trace.attributes, 3
        elif depth == 2 and attributes.get("scope", "event") == "event":
            if name == "global":
                self._owner, self._level = self.defaults, 3
            elif name == "classifier":
                self.classifiers[attributes.get("name", "")] = attributes.get("keys", "")

    def _end(self, _: str) -> None:
        depth, trace = self._depth - 1, self._trace
        self._depth = depth
        if depth == 2 and self._level == 4:
            self._owner, self._level = trace.attributes, 3
            if self._parser.CurrentByteIndex - self._since < _HELD:
                return
        elif depth == 1:
            self._owner, self._trace = None, self._outside
        else:
            return
        self._since = self._parser.CurrentByteIndex
        if trace.events or trace.number > self._handed_on:
            self._handed_on = max(self._handed_on, trace.number)
            self._ready.append(Trace(trace.number, trace.attributes, trace.events[:]))
            trace.events.clear()

    def _pieces(self, chunks: Iterator[str], scan: "Scan | None") -> Iterator[str]:
        """The text for the parser. Plain traces are split here, and it gets blank lines."""
        rest, between_traces = "", False
        while some := list(map(mark_undecoded, islice(chunks, SCANNED_CHUNKS if scan else 1))):
            rest, at, untried = "".join([rest, *some]), 0, scan
            while (stop := rest.find(_END, at)) >= 0:
                plain = None
                if between_traces:
                    plain, untried = self._take_plain(rest, at, untried), None
                if plain:
                    at, blanks = plain
                    yield blanks
                    self._since = self._parser.CurrentByteIndex
                else:
                    piece, before = rest[at : stop + len(_END)], self._since
                    at += len(piece)
                    yield piece
                    # The end tag that was found may be in a comment or the like.
                    closed = self._depth == 1 and self._since > before
                    between_traces = closed and "<!" not in piece and "<?" not in piece
            rest = rest[at:]
            if len(rest) > _WAITING:
                yield rest
                rest, between_traces = "", False
        yield rest

    def _take_plain(self, rest: str, at: int, scan: "Scan | None") -> tuple[int, str] | None:
        """Where the plain traces from here on end, and blanks that keep the parser's place."""
        line, end = self._parser.CurrentLineNumber, rest.rfind(_END) + len(_END)
        text = _with_line_feeds(rest[at:end]) if scan else ""
        if scan and (scanned := scan(text, line, self._count)):
            self._ready.append(scanned)
            self._count, breaks = scanned.numbers[-1], scanned.last_line - line
        elif plain := _PLAIN_TRACES.match(rest, at):
            text, end = _with_line_feeds(plain[0]), plain.end()
            found = list(_plain_traces(text, line, self._count))
            self._ready += found
            self._count, breaks = self._count + len(found), text.count("\n")
        else:
            return None
        return end, "\n" * breaks + " " * (len(text) - 1 - text.rfind("\n"))


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _plain_traces(text: str, line: int, count: int) -> Iterator[Trace]:
    """The traces in a match of _PLAIN_TRACES, which starts on this line after `count` others."""
    for number, trace in enumerate(text.split(_END)[:-1], count + 1):
        found: list[tuple[int, Attributes]] = []
        for part in trace.split("<event>"):
            pieces = part.split('"')
            found.append((line, dict(zip(pieces[1::4], pieces[3::4]))))  # noqa: B905
            line += part.count("\n")
        yield Trace(number, found[0][1], found[1:])

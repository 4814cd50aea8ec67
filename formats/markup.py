"""XML, read with bounded memory. No entity is ever expanded and nothing is fetched."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from .files import File
from .limits import MAX_DEPTH, MAX_ELEMENTS, MAX_LINE, MAX_MODEL
from .text import Text

# The text is already decoded, so the declaration has nothing left to say. A reference to an
# outside DTD goes too: with one, expat would drop unknown entities in silence.
_DECLARATION = re.compile(r"[\ufeff\s]*<\?xml\s[^>]*\?>|\ufeff+", re.IGNORECASE)
_DOCTYPE = re.compile(r"<!(?i:DOCTYPE)\s[^\[>]*>(?=\s*<)")


def new_parser(file: File) -> expat.XMLParserType:
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: Any) -> None:
        raise file.fault(
            "it has a DOCTYPE with declarations, and XML entities are never expanded. "
            "Remove the DOCTYPE and write the text out.",
            parser.CurrentLineNumber,
        )

    parser.StartDoctypeDeclHandler = refuse
    return parser


def feed(file: File, parser: expat.XMLParserType, chunks: Iterable[str]) -> Iterator[None]:
    """Run the parser's handlers over the text, pausing after each chunk."""
    fed, last = 0, False
    try:
        for chunk in chunks:
            if not fed:
                chunk = _without_prolog(chunk)
            data = chunk.encode(errors="surrogateescape")
            fed += len(data)
            parser.Parse(data, False)
            if fed - parser.CurrentByteIndex > MAX_LINE:
                raise file.fault(
                    f"a tag is longer than the limit of {MAX_LINE:,} characters. Shorten it.",
                    parser.CurrentLineNumber,
                )
            yield
        last = True
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise file.fault(
            f"the XML ends too early ({reason}). The file is cut short: export or copy it again."
            if last
            else f"the XML is not well-formed at column {error.offset + 1} ({reason}). "
            "Fix that place, or export the file again.",
            error.lineno,
        ) from None
    yield


def _without_prolog(text: str) -> str:
    """Its lines keep their numbers."""

    def line_ends(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n")

    if declared := _DECLARATION.match(text):
        text = line_ends(declared) + text[declared.end() :]
    return _DOCTYPE.sub(line_ends, text, count=1)


def too_deep(file: File, line: int) -> Exception:
    return file.fault(f"elements nest deeper than the limit of {MAX_DEPTH}. Flatten them.", line)


def local(name: str) -> str:
    """An element's name without its namespace prefix."""
    return name.rpartition(":")[2]


class _Found(Exception):
    pass


def root_name(file: File, chunks: Iterable[str]) -> str:
    def start(name: str, _: dict[str, str]) -> None:
        raise _Found(name)

    parser = new_parser(file)
    parser.StartElementHandler = start
    try:
        for _ in feed(file, parser, chunks):
            pass
    except _Found as found:
        return local(str(found))
    raise AssertionError("expat refuses a document without an element")


@dataclass(slots=True, eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list["Element"])
    text: str = ""

    def get(self, name: str) -> str:
        return self.attributes.get(name, "")

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def first(self, tag: str) -> "Element | None":
        return next((child for child in self.children if child.tag == tag), None)


def read_tree(file: File) -> Element:
    """A model's whole document, without namespace prefixes."""
    parser = new_parser(file)
    parser.buffer_text = True
    path = [Element("", {}, 0)]
    texts: list[list[str]] = [[]]
    count = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(path) > MAX_DEPTH:
            raise too_deep(file, parser.CurrentLineNumber)
        if count > MAX_ELEMENTS:
            raise file.fault(f"it has more than the limit of {MAX_ELEMENTS:,} elements. Split it.")
        element = Element(local(name), attributes, parser.CurrentLineNumber)
        path[-1].children.append(element)
        path.append(element)
        texts.append([])

    def end(_: str) -> None:
        path.pop().text = "".join(texts.pop()).strip()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda text: texts[-1].append(text)
    for _ in feed(file, parser, bounded(file, Text(file).chunks())):
        pass
    return path[0].children[0]


def as_utf8(file: File) -> bytes:
    """A document that `read_tree` has accepted, without the declaration of its old encoding."""
    text = _without_prolog("".join(Text(file).chunks())).lstrip()
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + text.encode(errors="surrogateescape")


def bounded(file: File, pieces: Iterable[str]) -> Iterator[str]:
    """The pieces of a file that will be held whole."""
    size = 0
    for piece in pieces:
        size += len(piece)
        if size > MAX_MODEL:
            raise file.fault(f"it is larger than the limit of {MAX_MODEL >> 20} MB. Split it.")
        yield piece

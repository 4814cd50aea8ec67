"""A JSON text of any length, read a value at a time."""

import re
from collections.abc import Collection, Generator
from typing import Any, cast

from ....alignment.errors import InputError
from ...limits import MAX_LINE
from ...text import Text
from ..fields import EXACT

Path = tuple[str, ...]
Element = tuple[Path, int, Any, str]
"""The keys that lead to an array; then the line, value and text of one element of it."""

_SEPARATORS = re.compile(r"[\s,:\ufeff]*")
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")
_IN_STRING = re.compile(r'(?:[^"\\]++|\\.)*+', re.DOTALL)
_NO_BRACKETS = re.compile(rf'(?:[^"\[\]{{}}]++|"{_IN_STRING.pattern}")*+', re.DOTALL)
_DEPTH = 8


class Cursor:
    def __init__(self, text: Text) -> None:
        self.line = 1
        self.numbers: dict[Path, int] = {}
        """The first whole numbers that `elements` has passed outside arrays."""
        self._file = text.file
        self._chunks = text.chunks()
        self._rest, self._at = "", 0

    def close(self) -> None:
        self._chunks.close()

    def _more(self) -> bool:
        chunk = next(filter(None, self._chunks), "")
        self._rest, self._at = self._rest[self._at :] + chunk, 0
        return bool(chunk)

    def skip(self, pattern: re.Pattern[str] = _SEPARATORS) -> int:
        """Go past a run of characters, however long. The result is for `skip_brackets`."""
        opened = 0
        while True:
            gap = cast("re.Match[str]", pattern.match(self._rest, self._at))[0]
            self.line += gap.count("\n")
            self._at += len(gap)
            if pattern is _BETWEEN:
                opened += gap.count("[") - gap.count("]")
            if self._at < len(self._rest) or not self._more():
                return opened

    def skip_brackets(self) -> int:
        """Go to the next value in a file of arrays. Returns how many more of these are open."""
        return self.skip(_BETWEEN)

    def next_character(self) -> str:
        """After `skip`: what comes next, or "" at the end."""
        return self._rest[self._at : self._at + 1]

    def value(self) -> tuple[Any, str]:
        while True:
            try:
                value, end = EXACT.raw_decode(self._rest, self._at)
            except (ValueError, RecursionError, ArithmeticError) as error:
                if len(self._rest) - self._at <= MAX_LINE and self._more():
                    continue
                raise self._file.fault(
                    f"this is not valid JSON ({getattr(error, 'msg', error)}), or an object past "
                    f"the limit of {MAX_LINE:,} characters. Fix it, or export the log again.",
                    self.line,
                ) from None
            raw = self._rest[self._at : end]
            # A number may go on in the next chunk.
            if end + 2 >= len(self._rest) and raw[-1].isdigit() and self._more():
                continue
            self.line += raw.count("\n")
            self._at += len(raw)
            return value, raw

    def cut_short(self) -> InputError:
        return self._file.fault(
            "an array or object never ends. The file is cut short: copy it again.", self.line
        )

    def elements(self, documents: float = float("inf")) -> Generator[Element]:
        """The elements of the arrays inside the file's objects. An empty one gives no text."""
        while documents > 0 and self.has_more():
            documents -= 1
            yield from self._walk(())

    def keys(self, wanted: Collection[str]) -> Generator[str]:
        """The next document's wanted keys that hold an array or object. Read the `entries` of each.

        All other values are passed, whatever their size.
        """
        if self._peek() != "{":
            self._pass_value()
            return
        self._at += 1
        while self._peek() != "}":
            key = str(self.value()[0])
            if self._peek() in "[{" and key in wanted:
                yield key
            else:
                self._pass_value()
        self._at += 1

    def entries(self) -> Generator[tuple[int, str | None, object]]:
        """The line, key and value of each part of the next object. In an array, keys are None."""
        keyed = self._peek() == "{"
        self._at += 1
        while self._peek() != ("}" if keyed else "]"):
            line, key = self.line, str(self.value()[0]) if keyed else None
            self._peek()
            yield line, key, self.value()[0]
        self._at += 1

    def _pass_value(self) -> None:
        if self._peek() not in '"[{':
            self.value()
            return
        depth = 0
        while True:
            character = self._peek()
            self._at += 1
            if character == '"':
                self.skip(_IN_STRING)
                while self.next_character() != '"':  # A chunk ended in the middle of an escape.
                    if not self._more():
                        raise self.cut_short()
                    self.skip(_IN_STRING)
                self._at += 1
            else:
                depth += 1 if character in "[{" else -1
            if not depth:
                return
            self.skip(_NO_BRACKETS)

    def has_more(self) -> bool:
        return bool(self._peek(may_end=True))

    def _peek(self, may_end: bool = False) -> str:
        self.skip()
        if not (character := self.next_character()) and not may_end:
            raise self.cut_short()
        return character

    def _walk(self, path: Path, pages: bool = True) -> Generator[Element]:
        opening = self._peek()
        if opening == "{" and len(path) < _DEPTH:
            self._at += 1
            while self._peek() != "}":
                yield from self._walk((*path, str(self.value()[0])))
        elif opening == "[" and pages:
            self._at += 1
            if path and self._peek() == "]":
                yield path, self.line, None, ""
            while self._peek() != "]":
                if path:
                    yield path, self.line, *self.value()
                else:
                    yield from self._walk((), pages=False)  # An array of replies.
        else:
            if type(value := self.value()[0]) is int and len(self.numbers) < 100:
                self.numbers[path] = value
            return
        self._at += 1

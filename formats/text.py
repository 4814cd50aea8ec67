"""Bytes as text: the one place where an encoding is told and lines are split."""

import codecs
import io
import re
import unicodedata
from collections.abc import Generator, Sequence
from contextlib import suppress

from .files import File
from .limits import MAX_LINE

UNDECODED = "\ufdd0"
"""Stands for a byte that does not decode, in XML. It is not a character that text may hold."""

_CHUNK = 1 << 18
_MIXED = "it mixes UTF-8 and Windows-1252. Save it all as UTF-8."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949)),
    *("gb18030", "cp950", "euc_jp", "iso8859_15", "iso8859_2", "koi8_r"),
    *("mac_roman", "cp850", "cp437", "cp852", "cp866"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", re.I)
_UTF8_LETTER = re.compile(rb"\xc3[\x9f-\xbf](?<=[a-z]..)")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xf4][\x80-\xbf]")
_UNDECODED = re.compile("[\udc80-\udcff]")
# What other code pages look like when read as Windows-1252: bytes that it leaves undefined, whole
# words of accented letters, and symbols inside a word.
_NOT_WESTERN = re.compile(
    r"[\udc80-\udcff]|[^\x00-\x7f\xa0]{4}|[A-Za-z][\x83\u0192\u201a\u201e\u2020\u2021\u02c6\u2030"
    r"\u0178\xa3-\xa9\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]"
)


class Text:
    """A file's text, in pieces. Bytes that do not decode come as lone surrogates.

    Unless it is given or marked, the encoding is settled at the first bytes outside ASCII, however
    late they come. `expected` are words that tell one legacy code page from another.

    If the encoding cannot be told, a `lenient` text goes on, as the bytes may be in a column that
    is not used. Its reader must then `check` the values that it does use.
    """

    def __init__(
        self,
        file: File,
        encoding: str | None = None,
        expected: Sequence[str] = (),
        lenient: bool = False,
    ) -> None:
        self._lenient = lenient
        self._doubt: str | None = None
        self.file = file
        self.guessed = False
        self._given = encoding is not None
        self._expected = [word for word in expected if not word.isascii()]
        head = file.head()
        marked, self._skip = _marked(head)
        self.encoding: str | None = marked if self._skip else encoding or marked
        declared = _DECLARED.match(head)
        self._declared = declared[1].decode() if declared else None

    def chunks(self) -> Generator[str]:
        decoder = None
        with self.file.open() as stream:
            stream.read(self._skip)
            data = stream.read(_CHUNK)
            while data:
                ahead = stream.read(_CHUNK)
                if self.encoding is None and not data.isascii():
                    self.encoding = self._settle(data + ahead, whole=len(ahead) < _CHUNK)
                if self.encoding == "cp1252" and not self._given and _UTF8_LETTER.search(data):
                    self._object(_MIXED)
                if self.encoding is None:
                    yield data.decode("ascii")
                else:
                    decoder = decoder or _decoder(self.encoding)
                    try:
                        yield decoder.decode(data, not ahead)
                    except UnicodeError as error:
                        raise self.file.fault(
                            f"it is not valid {self.encoding} ({error}). If it is cut short, copy "
                            "it again; else save it as UTF-8 or give --encoding."
                        ) from None
                data = ahead

    def lines(self) -> Generator[str]:
        """Lines with their ends, which may be LF, CR LF or CR."""
        rest, count = "", 0
        for chunk in self.chunks():
            lines = io.StringIO(rest + chunk, newline="").readlines() or [""]
            self.check_length(lines[0], count + 1)
            rest = lines.pop()
            count += len(lines)
            yield from lines
        if rest:
            yield rest

    def check_length(self, line: str, number: int) -> None:
        if len(line) > MAX_LINE:
            raise self.file.fault(
                f"the line is longer than the limit of {MAX_LINE:,} characters. "
                "Check that the file has one event on each line.",
                number,
            )

    @property
    def is_utf8(self) -> bool:
        """Whether all that has been read so far is UTF-8 beyond doubt."""
        return self._doubt is None and codecs.lookup(self.encoding or "utf-8").name == "utf-8"

    def span(self, start: int, end: int) -> Generator[str]:
        """As `chunks`, between two bytes of a text that `is_utf8`. They count from its mark."""
        decoder = _decoder("utf-8")
        with self.file.open() as stream:
            stream.seek(self._skip + start)
            while start < end:
                data = stream.read(min(_CHUNK, end - start))
                if not data:
                    raise self.file.fault("it became shorter while it was read. Run the job again.")
                start += len(data)
                yield decoder.decode(data)

    def check(self, value: str) -> None:
        """Raises InputError if the value holds bytes whose encoding could not be told."""
        if self._doubt is None:
            return
        if self.encoding == "cp1252":
            suspect = _UTF8_SEQUENCE.search(value.encode("cp1252", "ignore"))
        else:
            suspect = UNDECODED in value or _UNDECODED.search(value)
        if suspect or _UNDECODED.search(value):
            raise self.file.fault(self._doubt)

    def _object(self, fault: str) -> None:
        if not self._lenient:
            raise self.file.fault(fault)
        self._doubt = fault

    def _settle(self, data: bytes, whole: bool) -> str:
        text = _decoder("utf-8").decode(data, whole)
        bad = len(_UNDECODED.findall(text)) if _may_be_undecoded(text) else 0
        good = len(text) - len(text.encode("ascii", "ignore")) - bad
        # Legacy text is hardly ever valid UTF-8 by chance, so this outranks an XML declaration,
        # which editors leave as it was. A few bad bytes in UTF-8 spoil only their own rows.
        if good >= 3 * bad:
            return "utf-8"
        if self._declared and not self._declared.lower().startswith(("utf", "us-ascii")):
            with suppress(LookupError, ValueError):
                if b"<?xml".decode(self._declared) == "<?xml":
                    name = codecs.lookup(self._declared).name
                    return "cp1252" if name == "iso8859-1" and b"\x80" in data else name
        if self._expected:
            found = {page: self._count(data, page) for page in ("utf-8", *_CODE_PAGES)}
            best = max(found, key=found.__getitem__)
            if found[best]:
                return best
        if _UTF8_LETTER.search(data):
            self._object(_MIXED)
            return "utf-8"
        western = data.decode("cp1252", "surrogateescape")
        if odd := _NOT_WESTERN.search(western):
            sample = data[max(odd.start() - 8, 0) : odd.end() + 8]
            self._object(
                f"it is neither Unicode nor, it seems, Windows-1252 (see {sample!r}). Save it as "
                "UTF-8 or, for a log, name its code page with --encoding (such as cp1250, cp1251, "
                "cp1252 or shift_jis)."
            )
            return "utf-8"
        self.guessed = True
        return "cp1252"

    def _count(self, data: bytes, encoding: str) -> int:
        text = unicodedata.normalize("NFC", data.decode(encoding, "replace"))
        return sum(word in text for word in self._expected[:200])


def mark_undecoded(chunk: str) -> str:
    """Text that an XML parser accepts, with UNDECODED for each byte that did not decode."""
    return _UNDECODED.sub(UNDECODED, chunk) if _may_be_undecoded(chunk) else chunk


def _may_be_undecoded(text: str) -> bool:
    """Encoding is several times as fast as searching."""
    try:
        return not (text.isascii() or text.encode())
    except UnicodeEncodeError:
        return True


def opening(head: bytes) -> str:
    """A file's first characters, well enough decoded to tell its format."""
    encoding, skip = _marked(head)
    return head[skip:].decode(encoding or "latin-1", "ignore").lstrip("\ufeff \t\r\n")


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(encoding)("surrogateescape")


def _marked(head: bytes) -> tuple[str | None, int]:
    """The encoding that a byte-order mark or the pattern of zeros shows, and the mark's length."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    start = head[:64]
    if len(start) >= 4:
        zeros = tuple(start[i::4].count(0) * 2 > len(start[i::4]) for i in range(4))
        return {
            (False, True, True, True): "utf-32-le",
            (True, True, True, False): "utf-32-be",
            (False, True, False, True): "utf-16-le",
            (True, False, True, False): "utf-16-be",
        }.get((zeros[0], zeros[1], zeros[2], zeros[3])), 0
    return None, 0

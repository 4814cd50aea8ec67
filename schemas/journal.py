"""The journal of a key: the entries of its cases, as chunks that are only ever appended.

A key owns one case, or the many cases of a shard. docs/state.md describes the format.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b

import orjson
import zstandard

from ..alignment.errors import InputError

VERSION = 2

_HEAD = struct.Struct(">BI8s?")
"""Version, the chunk's number, the digest of the journal up to it, and whether it is compressed."""
_WHOLE, _MORE, _REMOVED = b"=", b"+", b"-"
_COMPRESS_FROM = 1000
_CHUNK_BYTES = 1 << 20


class Journal:
    """What the chunks of one key hold. Entries stay encoded here."""

    __slots__ = ("_chunks", "_digest", "_entries", "_new", "_stored", "size")

    def __init__(self) -> None:
        self._entries: dict[str, list[bytes]] = {}
        self._new: list[bytes] = []
        self._chunks = 0
        self._digest = b""
        self._stored = 0
        self.size = 0
        """The bytes of the entries that still count. Replaced ones are stored until compaction."""

    def __len__(self) -> int:
        return len(self._entries)

    def names(self) -> list[str]:
        return list(self._entries)

    def entries(self, case_id: str) -> list[bytes] | None:
        return self._entries.get(case_id)

    def add(self, case_id: str, whole: bool, entry: bytes) -> None:
        # orjson leaves spare room behind a result, which a copy does not keep.
        self._record(case_id, _WHOLE if whole else _MORE, bytes(memoryview(entry)))

    def remove(self, case_id: str) -> None:
        if case_id in self._entries:
            self._record(case_id, _REMOVED, b"")

    def flush(self) -> tuple[bool, list[bytes]]:
        """Whether to clear the stored chunks first, and the chunks to append.

        The journal is compacted once half of it is outdated. So it is never more than twice as
        large as its cases, and each byte is written again only a few times.
        """
        lines, self._new = self._new, []
        if self._stored <= 2 * self.size:
            return False, list(self._pack(lines))
        return True, self.compacted()

    def compacted(self) -> list[bytes]:
        """Chunks to store in place of all earlier ones. They hold only what still counts."""
        self._chunks, self._stored, self._new = 0, self.size, []
        current = (
            _line(case_id, _MORE if n else _WHOLE, entry)
            for case_id, entries in self._entries.items()
            for n, entry in enumerate(entries)
        )
        return list(self._pack(current))

    def is_stored_as(self, chunks: Sequence[bytes]) -> bool:
        """Whether these are the very chunks that this journal has read and written."""
        if len(chunks) != self._chunks or not chunks:
            return False
        # Big-endian, so the last chunk sorts last.
        return _HEAD.unpack_from(max(chunks))[:3] == (VERSION, self._chunks - 1, self._digest)

    @classmethod
    def read(cls, key: str, chunks: Iterable[bytes], heads: Iterable[bytes] = ()) -> "Journal":
        """The chunks may come in any order, and more than once.

        Args:
            key: What a message calls the journal.
            chunks: What `flush` has given since it last asked to clear.
            heads: `head_of` some of those chunks, from another place. Each must be found.
        """
        journal, missing = cls(), set(heads)
        for chunk in sorted(set(chunks)):
            if chunk[0] != VERSION:
                raise InputError(
                    f"a case's state has format version {chunk[0]}, and this alignstream reads "
                    f"versions up to {VERSION}. Restore it with the release that wrote it, or a "
                    "later one."
                )
            _, number, digest, compressed = _HEAD.unpack_from(chunk)
            body = chunk[_HEAD.size :]
            # The first chunk's digest goes on from the journal that it was compacted from.
            follows = not number or digest == _chain(journal._digest, body)
            if number != journal._chunks or not follows:
                raise journal._damaged(key, number > journal._chunks)
            journal._chunks, journal._digest = number + 1, digest
            missing.discard(head_of(chunk))
            for line in (zstandard.decompress(body) if compressed else body).split(b"\n"):
                name, _, entry = line.partition(b"\t")
                journal._apply(orjson.loads(name[1:]), name[:1], entry)
        if missing:
            raise journal._damaged(key, _HEAD.unpack(max(missing))[1] >= journal._chunks)
        return journal

    def _damaged(self, key: str, lacks_the_next: bool) -> InputError:
        fault = (
            f"lacks chunk {self._chunks}: the runner lost a write"
            if lacks_the_next
            else "has chunks that do not belong together: two workers wrote it at once, or the "
            "runner lost a write"
        )
        return InputError(f"the state of key {key!r} {fault}. Restore an earlier savepoint.")

    def _record(self, case_id: str, kind: bytes, entry: bytes) -> None:
        self._apply(case_id, kind, entry)
        self._new.append(_line(case_id, kind, entry))

    def _apply(self, case_id: str, kind: bytes, entry: bytes) -> None:
        if kind == _MORE:
            self._entries[case_id].append(entry)
        else:
            self.size -= sum(map(len, self._entries.pop(case_id, ())))
            if kind == _WHOLE:
                self._entries[case_id] = [entry]
        self.size += len(entry)
        self._stored += len(entry)

    def _pack(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        part: list[bytes] = []
        size = 0
        for line in lines:
            part.append(line)
            size += len(line)
            if size >= _CHUNK_BYTES:
                yield self._chunk(part)
                part, size = [], 0
        if part:
            yield self._chunk(part)

    def _chunk(self, lines: list[bytes]) -> bytes:
        body = b"\n".join(lines)
        if compressed := len(body) >= _COMPRESS_FROM:
            body = zstandard.compress(body, 1)
        self._digest = _chain(self._digest, body)
        self._chunks += 1
        return _HEAD.pack(VERSION, self._chunks - 1, self._digest, compressed) + body


def head_of(chunk: bytes) -> bytes:
    """A few bytes that identify a chunk and all those before it."""
    return chunk[: _HEAD.size]


def _chain(digest: bytes, body: bytes) -> bytes:
    return blake2b(digest + body, digest_size=8).digest()


def _line(case_id: str, kind: bytes, entry: bytes) -> bytes:
    # JSON escapes tabs and line ends, so neither occurs in an id or an entry.
    return b"%b%b\t%b" % (kind, orjson.dumps(case_id), entry)

"""A stream's records go into a Delta table, and a replay does not repeat the last commit."""

import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b

from ...formats.records.files import part_name
from .table import Delta

_COUNT_BITS = 20


def append(
    table: Delta,
    writer: str,
    chunks: Sequence[bytes],
    lines: Callable[[Sequence[bytes]], Iterable[bytes]],
) -> None:
    """`lines` makes JSON Lines of chunks. Only one `writer` of a name may be at work."""
    with tempfile.TemporaryDirectory(prefix="alignstream-") as scratch:
        with open(os.path.join(scratch, part_name("jsonl")), "wb") as file:
            file.writelines(lines(uncommitted(table, writer, chunks)))
        if os.path.getsize(file.name):
            actions = table.write_parts("jsonl", [file.name])
            table.commit(actions, _application(writer), _version(chunks))


def uncommitted(table: Delta, writer: str, chunks: Sequence[bytes]) -> Sequence[bytes]:
    """A job that dies after a commit, and before its next checkpoint, holds those chunks again.

    It may have added more behind them. So each commit notes their number and their digest.
    """
    last = table.version_of(_application(writer))
    count = last % 2**_COUNT_BITS
    return chunks[count:] if last == _version(chunks[:count]) else chunks


def _application(writer: str) -> str:
    return f"alignstream-stream-{writer.encode().hex()}"


def _version(chunks: Sequence[bytes]) -> int:
    digest = blake2b(digest_size=5)
    for chunk in chunks:
        digest.update(chunk)
    return int.from_bytes(digest.digest()) << _COUNT_BITS | len(chunks) % 2**_COUNT_BITS

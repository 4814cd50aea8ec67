"""Where a stream's waiting records go when their time has come: a new file, or a Delta table."""

import logging
from collections.abc import Iterator, Sequence

import zstandard

from ...formats.records.files import decode_record, part_name, write_records
from ...schemas.records import Table
from ...services import storage
from ...services.delta import rolling
from ...services.delta.table import Delta
from ...services.delta.upkeep import Keep, Upkeep

MANY_FILES = 10_000

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def unpacked(chunks: Sequence[bytes]) -> Iterator[bytes]:
    """Each as JSON Lines."""
    return (zstandard.decompress(c) if c.startswith(_ZSTANDARD) else c for c in chunks)


class FileTarget:
    """`keys` are those of the tasks that write."""

    def __init__(self, folder: str, table: Table, format: str, keys: Sequence[str]) -> None:
        self._folder, self._format, self._keys = folder, format, keys
        self._table: Table = table
        self._files = 0

    def write(self, key: str, chunks: Sequence[bytes]) -> None:
        with storage.create_whole(storage.join(self._folder, part_name(self._format))) as stream:
            if self._format == "jsonl":
                stream.writelines(unpacked(chunks))
            else:
                lines = (line for chunk in unpacked(chunks) for line in chunk.splitlines())
                records = (decode_record(self._table, line) for line in lines)
                write_records(stream, self._table, self._format, records)
        if self._table == "alignments" and key == self._keys[0] and self._files < MANY_FILES:
            self._count()

    def end(self) -> None:
        """The input has ended."""

    def _count(self) -> None:
        known = self._files
        self._files = known + len(self._keys) if known else len(storage.list_files(self._folder))
        if self._files >= MANY_FILES:
            logging.getLogger(__name__).warning(
                f"{self._folder} has over {MANY_FILES:,} files, and nothing compacts them. "
                "Continue the stream with --format delta, which does; see docs/delta.md."
            )


class DeltaTarget:
    """The task with the key `first` looks after the tables."""

    def __init__(
        self, folder: str, table: Table, first: str, tables: Sequence[Table], keep: Keep | None
    ) -> None:
        self._folder, self._first = folder, first
        self._table: Table = table
        # One writer drops a case from all tables. Rejected rows may come without any event, though.
        self._tended: Sequence[Table] = tables if table == "alignments" else ()
        if table == "rejected":
            self._tended = [table]
        self._keep = keep if table == "alignments" else None
        self._delta: Delta | None = None
        self._upkeep: Upkeep | None = None

    def write(self, key: str, chunks: Sequence[bytes]) -> None:
        if self._delta is None:
            self._delta = Delta(self._folder, self._table)
        rolling.append(self._delta, key, chunks, unpacked)
        if key == self._first and self._tended:
            if self._upkeep is None:
                tables: dict[Table, Delta] = {t: Delta(self._folder, t) for t in self._tended}
                tables[self._table] = self._delta
                self._upkeep = Upkeep(tables, self._keep)
            lines = (line for chunk in unpacked(chunks[::-1]) for line in chunk.splitlines()[::-1])
            self._upkeep.after_commit(decode_record(self._table, line) for line in lines)

    def end(self) -> None:
        if self._upkeep:
            self._upkeep.expire(again=True)

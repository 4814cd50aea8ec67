"""A folder that log files keep landing in, as a live source."""

import hashlib
import os
import signal
import sys
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ...alignment.errors import InputError
from ...formats.logs.options import LogOptions
from ...schemas.event import Event, reject, to_micros
from ...schemas.records import RejectedRecord
from .. import storage
from ..storage import Entry
from .feed import Delivery
from .live_feed import LIVE_RANK, by_case, take
from .log_files import LogFile

SETTLE = 0.5
"""Seconds for which a file must not have changed before it is read."""

SETTLE_MID_LINE = 5.0
"""The same for a text file that stops in the middle of a line."""

_PARTITION = "folder"
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "._copying_", "~")
_LINE_FORMATS = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson")


@dataclass(frozen=True)
class FolderSource:
    kind: ClassVar[str] = "folder"

    folder: str
    options: LogOptions
    skip: Collection[str] = ()
    """The locations of files that are no logs, such as the model."""

    def open(self, position: Any) -> "_Reader":
        return _Reader(self, position or {"files": {}, "gone": [], "current": None})

    def covers(self, location: str) -> bool:
        name = location.removeprefix(storage.join(self.folder, ""))
        return name != location and _is_log_name(name)


class _Read(NamedTuple):
    """What is remembered of a file, for as long as it stays in the folder."""

    size: int
    modified: float
    digest: str
    first_digest: str
    """Part of its events' source, so that a new file under an old name holds no repeats."""
    last_offset: int
    """Of the last row that was delivered; -1 if there was none."""
    latest: int | None = None
    """The time of its latest event."""

    def begins(self, path: str) -> bool:
        """Whether a file starts with what was read."""
        try:
            return _digest(path, self.size) == self.digest
        except OSError:
            return False


class _Reader:
    def __init__(self, source: FolderSource, position: dict[str, Any]) -> None:
        self._source = source
        self._files = {name: _Read(*read) for name, read in position["files"].items()}
        self._gone = {read.digest: read for read in map(_Read._make, position["gone"])}
        """Files that have left their names, until it is clear that they have not just moved."""
        self._resume: list[Any] | None = position["current"]
        self._unread: dict[str, tuple[Entry, float]] = {}
        """New and changed files, with the time since when each has looked like this."""
        self._reachable = False
        self._next_listing = 0.0
        self._current: tuple[str, _Read] | None = None
        self._steps: list[Delivery] = []
        self._done = 0

    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        if self._current is None:
            self._list()
            now = time.monotonic()
            ready = next((e for e, at in self._unread.values() if self._ready(e, now - at)), None)
            if ready is None:
                time.sleep(timeout)
                return []
            self._load(ready)
        steps = take(self._steps, self._done)
        self._done += len(steps)
        if self._current and self._done >= len(self._steps):
            self._files[self._current[0]] = self._current[1]
            self._current, self._steps = None, []
        return [(_PARTITION, step) for step in steps]

    def lagging(self) -> Collection[str]:
        return [_PARTITION] if self._current or self._unread or not self._reachable else []

    def position(self) -> dict[str, Any]:
        current = self._resume
        if self._current:
            current = [self._current[0], self._current[1].digest, self._done]
        files = {name: list(read) for name, read in self._files.items()}
        return {"files": files, "gone": [*map(list, self._gone.values())], "current": current}

    def close(self) -> None:
        """No file stays open between polls."""

    def _path(self, name: str) -> str:
        return storage.join(self._source.folder, os.fsdecode(name.encode("latin-1")))

    def _list(self) -> None:
        started, folder = time.monotonic(), self._source.folder
        if started < self._next_listing:
            return
        local = storage.is_local(folder)
        try:
            # Names are kept as their bytes, since JSON cannot hold one that is not Unicode.
            entries = {
                name: entry._replace(name=name)
                for entry in storage.list_files(folder)
                if entry.size and _is_log_name(entry.name)
                if storage.join(folder, entry.name) not in self._source.skip
                for name in [os.fsencode(entry.name).decode("latin-1")]
            }
            self._reachable = not local or os.access(folder, os.R_OK | os.X_OK)
        except OSError:
            entries, self._reachable = {}, False
        now = time.monotonic()
        self._next_listing = now + max(0.1 if local else 5.0, 10 * (now - started))
        if not self._reachable:
            # A share that is away for a moment must not make its files look new when it is back.
            return
        left = [self._files.pop(name) for name in self._files.keys() - entries.keys()]
        self._gone |= {read.digest: read for read in sorted(left, key=lambda read: read[:3])}
        before, self._unread = self._unread, {}
        for name, entry in entries.items():
            if name not in self._files or self._files[name][:2] != entry[1:]:
                unchanged = name in before and before[name][0] == entry
                self._unread[name] = before[name] if unchanged else (entry, now)
        if not (left or self._unread):
            self._gone.clear()

    def _ready(self, entry: Entry, still: float) -> bool:
        path = self._path(entry.name)
        if not storage.is_local(path):
            return True  # An object store shows an object only when it is whole.
        if still < SETTLE:
            return False
        try:
            status = os.stat(path)
            if (status.st_size, status.st_mtime) != entry[1:] or _open_for_writing(path):
                return False
            renamed_since = status.st_ctime > status.st_mtime
            return renamed_since or still >= SETTLE_MID_LINE or not _ends_mid_line(path, entry.size)
        except FileNotFoundError:
            return False
        except OSError:
            return True  # Reading it will say what is wrong.

    def _load(self, entry: Entry) -> None:
        del self._unread[entry.name]
        path, known = self._path(entry.name), self._files.get(entry.name)
        if known and known.last_offset < 0:
            known = None  # Nothing of it was used, so it may be anything now.
        read = known or _Read(0, 0, "", "", -1)
        try:
            read, rows = self._new_rows(entry, known)
        except (InputError, OSError) as error:
            rows = [reject(path, None, "", str(error))]
        self._current = entry.name, read._replace(size=entry.size, modified=entry.modified)
        self._steps, self._done = by_case(rows), 0
        if self._resume and self._resume[0] == entry.name:
            self._done = self._resume[2] if self._resume[1] == read.digest else 0
            self._resume = None

    def _new_rows(
        self, entry: Entry, known: _Read | None
    ) -> tuple[_Read, list[Event | RejectedRecord]]:
        path = self._path(entry.name)
        rows: list[Event | RejectedRecord] = []
        digest = _digest(path, entry.size)
        replaced = known if known and not known.begins(path) else None
        if replaced or not known:
            known = self._moved_here(path, digest)
        if replaced:
            self._gone[replaced.digest] = replaced
        if known and known.digest == digest:
            return known, rows
        first, done = (known.first_digest, known.last_offset) if known else (digest, -1)
        if known and _ends_mid_line(path, known.size) and _ends_mid_line(path, known.size + 1):
            reason = (
                "this row was read before it was whole. Write under a hidden name, then rename."
            )
            rows.append(reject(path, done, "", reason))
        source, last = f"{entry.name}#{first}", done
        for row in LogFile(path, path, LIVE_RANK).rows(self._source.options):
            offset = (row.offset if isinstance(row, Event) else row["offset"]) or 0
            if offset > done:
                last = max(last, offset)
                rows.append(row._replace(source=source) if isinstance(row, Event) else row)
        times = [to_micros(r.timestamp) for r in rows if isinstance(r, Event) and r.timestamp]
        if replaced and not known and not self._was_rotated(replaced, times):
            raise InputError(
                f"{path} was rewritten after it was read, and is not read again. "
                "Give new events a new file name."
            )
        if known and known.latest is not None:
            times.append(known.latest)
        latest = max(times, default=None)
        return _Read(entry.size, entry.modified, digest, first, last, latest), rows

    def _moved_here(self, path: str, digest: str) -> _Read | None:
        """What was read of this file under another name."""
        for name in self._unread.keys() & self._files.keys():
            if self._files[name].begins(path) and not self._files[name].begins(self._path(name)):
                return self._files.pop(name)
        if digest not in self._gone:
            # A log that is rotated may have grown first. Each look means reading the file.
            grown = (read for read in [*self._gone.values()][-8:] if read.begins(path))
            digest = next((read.digest for read in grown), digest)
        return self._gone.pop(digest, None)

    def _was_rotated(self, old: _Read, times: list[int]) -> bool:
        """Whether other content under an old name is new, and not the old rows saved again."""
        if times and old.latest is not None and min(times) > old.latest:
            return True
        return any(old.begins(self._path(name)) for name in self._unread)


def _is_log_name(name: str) -> bool:
    hidden = any(part.startswith((".", "_", "~$")) for part in name.split("/"))
    return not hidden and not name.lower().endswith(_UNFINISHED)


def _digest(path: str, size: int) -> str:
    digest = hashlib.sha256()
    with storage.open_file(path) as stream:
        while size > 0 and (block := stream.read(min(size, 1 << 20))):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()[:16]


def _ends_mid_line(path: str, size: int) -> bool:
    if not path.lower().endswith(_LINE_FORMATS):
        return False
    with storage.open_file(path) as stream:
        start = max(0, size - 4)
        stream.seek(start)
        # UTF-16 and UTF-32 pad a line end with zero bytes.
        return not stream.read(size - start).rstrip(b"\0").endswith((b"\n", b"\r"))


def _open_for_writing(path: str) -> bool:
    """Linux refuses a read lease on a file that is open for writing. Elsewhere we cannot tell."""
    if sys.platform != "linux":
        return False
    import fcntl

    with open(path, "rb") as stream:
        try:
            # A writer that comes while we hold the lease raises a signal. This one is harmless.
            fcntl.fcntl(stream, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(stream, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError) and not _is_on_a_share(path)
    return False


def _is_on_a_share(path: str) -> bool:
    """NFS and SMB also refuse a lease on a file that nobody is writing."""
    device = os.stat(path).st_dev
    number = f"{os.major(device)}:{os.minor(device)}".encode()
    with open("/proc/self/mountinfo", "rb") as mounts:
        return any(
            line.split()[2] == number
            and line.split(b" - ")[1].startswith((b"nfs", b"cifs", b"smb"))
            for line in mounts
        )

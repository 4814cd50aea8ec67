"""Which log files a followed folder holds, and whether their writers have finished."""

import os
import signal
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future, wait
from typing import NamedTuple

from .. import storage
from ..log_files import is_hidden, is_log_name
from ..storage import Entry

ANSWER_SECONDS = 10.0
"""How long a remote folder may take over its first listing before it counts as away."""

_LINE_FORMATS = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson")


class Listing(NamedTuple):
    files: list[Entry]
    faults: dict[str, OSError]
    """By name, the subfolders, links and files that could not be looked at."""


class Lister:
    """Lists one folder. `skip` has the locations of files and folders that hold no logs."""

    def __init__(self, folder: str, skip: Collection[str]) -> None:
        self._folder, self._skip = folder, skip
        self._pending: Future[list[Entry]] | None = None
        self._started = 0.0
        self._limit = ANSWER_SECONDS

    def fetch(self) -> Listing:
        """Raises OSError if the folder itself cannot be listed."""
        if storage.is_local(self._folder):
            return _Walk(self._skip).run(self._folder)
        # Some stores' clients retry for hours, so a thread does the waiting.
        if self._pending is None:
            self._pending, self._started = Future(), time.monotonic()
            threading.Thread(target=self._list, args=[self._pending], daemon=True).start()
            wait([self._pending], self._limit)
        if not self._pending.done():
            raise TimeoutError(f"no answer for {time.monotonic() - self._started:.0f} s")
        pending, self._pending = self._pending, None
        files = [
            entry
            for entry in pending.result()
            if entry.size and is_log_name(entry.name)
            if storage.join(self._folder, entry.name) not in self._skip
        ]
        return Listing(files, {})

    def _list(self, pending: "Future[list[Entry]]") -> None:
        try:
            entries = storage.list_files(self._folder)
        except Exception as error:
            pending.set_exception(error)
        else:
            self._limit = max(ANSWER_SECONDS, min(60, 3 * (time.monotonic() - self._started)))
            pending.set_result(entries)


class _Walk:
    """Follows links, but gives each file once: by its own name if it has one in the folder."""

    def __init__(self, skip: Collection[str]) -> None:
        self._seen = set(skip)
        self._links: deque[tuple[str, str]] = deque()
        self._listing = Listing([], {})

    def run(self, folder: str) -> Listing:
        root = os.path.realpath(folder)
        self._seen.add(root)
        self._enter("", root)
        while self._links:
            name, link = self._links.popleft()
            target = os.path.realpath(link)
            if target != root and root.startswith(os.path.join(target, "")):
                self._listing.faults[name] = PermissionError("it is a link to a folder above")
            elif os.path.lexists(link):
                self._visit(name, target, linked=True)
        self._listing.files.sort()
        return self._listing

    def _enter(self, prefix: str, folder: str) -> None:
        with os.scandir(folder) as found:
            entries = sorted(found, key=lambda entry: entry.name)
        for entry in entries:
            if is_hidden(entry.name):
                continue
            if entry.is_symlink():
                self._links.append((prefix + entry.name, entry.path))
            else:
                self._visit(prefix + entry.name, entry.path, linked=False)

    def _visit(self, name: str, path: str, *, linked: bool) -> None:
        if path in self._seen:
            return
        try:
            status = os.stat(path)
            if stat.S_ISDIR(status.st_mode):
                self._seen.add(path)
                self._enter(f"{name}/", path)
            elif status.st_size and is_log_name(name):
                self._seen.add(path)
                self._listing.files.append(Entry(name, status.st_size, status.st_mtime))
        except FileNotFoundError:
            if linked:
                self._listing.faults[name] = FileNotFoundError("it is a link that leads nowhere")
        except OSError as error:
            self._listing.faults[name] = error


def ends_mid_line(path: str, tail: bytes) -> bool:
    """Whether a text file whose last four bytes are `tail` stops in the middle of a line."""
    # UTF-16 and UTF-32 pad a line end with zero bytes.
    return path.lower().endswith(_LINE_FORMATS) and not tail.rstrip(b"\0").endswith((b"\n", b"\r"))


def open_for_writing(path: str) -> bool:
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

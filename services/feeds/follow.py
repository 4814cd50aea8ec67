"""A folder that log files keep landing in, as a live source."""

import logging
import os
import time
from collections import Counter, deque
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

from ...alignment.errors import InputError
from ...formats.logs.options import LogOptions
from ...schemas.event import reject
from .. import storage
from ..log_files import is_log_name
from ..outage import Outage
from ..storage import Entry
from .feed import Delivery
from .folder_files import FolderFiles, stored_name
from .folder_listing import Lister, ends_mid_line, open_for_writing
from .live_feed import take
from .present import Mark

SETTLE = 0.5
"""Seconds for which a file must not have changed before it is read."""

SETTLE_MID_LINE = 5.0
"""The same for a text file that stops in the middle of a line."""

REMOTE_PAUSE = 5.0
"""Seconds between the listings of a remote folder, each of which may cost money."""

GRACE = 60.0
"""Seconds for which one file or subfolder that fails holds the watermark back."""

_VERSION = 2
_PARTITION = "folder"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FolderSource:
    kind: ClassVar[str] = "folder"

    folder: str
    options: LogOptions
    skip: Collection[str] = ()
    """The locations of files and folders that hold no logs, such as the model."""

    def open(self, position: Any) -> "_Reader":
        return _Reader(self, position or {})

    def covers(self, location: str) -> bool:
        name = location.removeprefix(storage.join(self.folder, ""))
        return name != location and is_log_name(name)

    def check(self) -> None:
        """Raise InputError if a remote folder cannot be listed. A slow one is left to the job."""
        if not storage.is_local(self.folder):
            with suppress(TimeoutError):
                Lister(self.folder, self.skip).fetch()


class _Reader:
    def __init__(self, source: FolderSource, position: dict[str, Any]) -> None:
        if position.get("version", 1) > _VERSION:
            raise InputError(
                f"the folder's checkpoint has format version {position['version']}, and this "
                f"release reads up to {_VERSION}. Restore it with the release that wrote it."
            )
        self._local = storage.is_local(source.folder)
        self._lister = Lister(source.folder, source.skip)
        self._files = FolderFiles(source.folder, source.options, position)
        self._outage = Outage(f"The folder {source.folder}")
        self._reachable = False
        self._next_listing = 0.0
        self._unread: dict[str, tuple[Entry, float]] = {}
        """New and changed files, with the time since when each has looked like this."""
        self._failing: dict[str, float] = {}
        """What cannot be read, and since when. It is tried again after each listing."""
        self._reported: set[str] = set(position.get("reported", ()))
        """Those of them for which a rejected record was emitted. They hold nothing back."""
        self._queue: deque[tuple[Entry, float]] = deque()
        """The files to try before the next listing, and for how long each had not changed."""
        self._notices: list[Delivery] = []
        self._steps: list[Delivery] = []
        self._done = 0

    @property
    def filtered(self) -> Counter[str]:
        return self._files.filtered

    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        if not self._steps:
            if time.monotonic() >= self._next_listing:
                self._list()
            if not self._load_next() and not self._notices:
                time.sleep(timeout)
            if self._reachable and self._failing.keys() <= self._reported:
                self._outage.back()
        steps = take(self._steps, self._done)
        self._done += len(steps)
        if steps:
            self._files.delivered(len(steps))
        if self._done >= len(self._steps):
            self._steps, self._done = [], 0
        notices, self._notices = self._notices, []
        return [(_PARTITION, step) for step in (*notices, *steps)]

    def lagging(self) -> Collection[str]:
        waiting = any(name not in self._reported for name in chain(self._unread, self._failing))
        return [_PARTITION] if self._steps or waiting or not self._reachable else []

    def mark(self) -> Mark | None:
        names = (self._unread.keys() | self._failing.keys()) - self._reported

        def is_passed() -> bool:
            left = names.intersection(chain(self._unread, self._failing)) - self._reported
            return self._reachable and not (self._steps or left)

        return is_passed if self._reachable else None

    def position(self) -> dict[str, Any]:
        return {"version": _VERSION, **self._files.position(), "reported": sorted(self._reported)}

    def close(self) -> None:
        """No file stays open between polls."""

    def _list(self) -> None:
        started = time.monotonic()
        try:
            files, faults = self._lister.fetch()
        except OSError as error:
            # A share that is away for a moment must not make its files look new when it is back.
            self._outage.away(_reason(error))
            self._reachable, self._queue, self._failing = False, deque(), {}
            self._next_listing = time.monotonic() + (0.1 if self._local else REMOTE_PAUSE)
            return
        now = time.monotonic()
        pause = 0.1 if self._local else REMOTE_PAUSE
        self._reachable, self._next_listing = True, now + max(pause, min(60, 10 * (now - started)))
        entries = {name: e._replace(name=name) for e in files for name in [stored_name(e.name)]}
        hidden = {stored_name(name): error for name, error in faults.items()}
        below = tuple(f"{name}/" for name in hidden)
        moved = self._files.note_absent(lambda n: n in entries or f"{n}/".startswith(below))
        before, self._unread = self._unread, {}
        for name, entry in entries.items():
            if self._files.is_new(entry):
                unchanged = name in before and before[name][0] == entry
                self._unread[name] = before[name] if unchanged else (entry, now)
        names = sorted(
            self._unread, key=lambda n: (n in self._reported, not self._files.is_unfinished(n))
        )
        self._queue = deque((entries[name], now - self._unread[name][1]) for name in names)
        for name in (self._failing.keys() | self._reported) - self._unread.keys() - hidden.keys():
            self._recover(name)
        for name, error in hidden.items():
            self._fail(name, error)
        if not moved and self._unread.keys() <= self._reported:
            self._notices += self._files.forget_absent(in_doubt=bool(hidden or self._unread))

    def _load_next(self) -> bool:
        while self._queue:
            entry, still = self._queue.popleft()
            name = entry.name
            try:
                content = self._content(entry, still)
                if content is None:
                    continue
                self._steps = self._files.load(entry, content, self._unread)
            except FileNotFoundError:
                continue  # The next listing shows where it went.
            except OSError as error:
                self._fail(name, error)
                if name not in self._reported:
                    self._queue.clear()  # Later files wait for it, to stay in order.
                continue
            del self._unread[name]
            self._recover(name)
            return True
        return False

    def _content(self, entry: Entry, still: float) -> bytes | None:
        """The file's bytes, or None if its writer may not have finished."""
        path = self._files.path(entry.name)
        if not self._local:
            # An object store shows an object only when it is whole.
            with storage.open_file(path) as stream:
                return stream.read()
        if still < SETTLE or open_for_writing(path):
            return None
        with storage.open_file(path) as stream:
            status = os.stat(path)
            if (status.st_size, status.st_mtime) != entry[1:]:
                return None
            renamed_since = status.st_ctime > status.st_mtime
            if not renamed_since and still < SETTLE_MID_LINE:
                stream.seek(max(0, entry.size - 4))
                if ends_mid_line(path, stream.read(4)):
                    return None
                stream.seek(0)
            content = stream.read(entry.size)
        return content if len(content) == entry.size else None

    def _fail(self, name: str, error: OSError) -> None:
        """A failure that may pass is an outage at first. One that lasts gets a rejected record."""
        if name in self._reported:
            return
        now, path = time.monotonic(), self._files.path(name)
        since = self._failing.setdefault(name, now)
        if isinstance(error, PermissionError | FileNotFoundError) or now - since >= GRACE:
            self._reported.add(name)
            reason = (
                f"{error.filename or path} cannot be read ({_reason(error)}). "
                "The job reads it as soon as it can."
            )
            _log.warning(reason)
            self._notices.append(reject(path, None, "", reason))
        elif since < now:  # A single failure is no outage.
            self._outage.away(f"{path}: {_reason(error)}")

    def _recover(self, name: str) -> None:
        self._failing.pop(name, None)
        self._reported.discard(name)


def _reason(error: OSError) -> str:
    return error.strerror or str(error)

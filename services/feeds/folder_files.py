"""What has been read of a followed folder's files, so that each row is delivered once.

A file is known by its content, since it may grow, move or be replaced at any time, also between a
checkpoint and its restore.
"""

import hashlib
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from ...formats.logs.log_set import FollowedLogs, Source
from ...formats.logs.options import LogOptions
from ...schemas.event import Event, reject, to_micros
from ...schemas.records import RejectedRecord
from ...schemas.trace import LIVE_RANK
from .. import storage
from ..storage import Entry
from .feed import Delivery
from .folder_listing import ends_mid_line
from .live_feed import by_case

_KEPT_IN_DOUBT = 1000


class _Read(NamedTuple):
    """What is remembered of a file. Version 1 of the position ends with `latest`."""

    size: int
    """Of the content that was read, which `digest` covers."""
    modified: float
    digest: str
    first_digest: str
    """Part of its events' source, so that a new file under an old name holds no repeats."""
    last_offset: int
    """Of the last row that was read; -1 if there was none."""
    latest: int | None = None
    """The time of its latest event."""
    seen_size: int | None = None
    """The file needs no further look while it has this size and `modified`."""
    unfinished: list[int] | None = None
    """The offset after which the last rows read begin, their steps delivered, and all of them."""
    filtered: dict[str, int] | None = None

    def within(self, content: bytes) -> "_Read | None":
        """This, if the content starts with what was read."""
        return self if _digest(content, self.size) == self.digest else None


_NOTHING = _Read(0, 0, "", "", -1)


def stored_name(name: str) -> str:
    """Names are kept as their bytes, since JSON cannot hold one that is not Unicode."""
    return os.fsencode(name).decode("latin-1")


class FolderFiles:
    """All names are stored names. Nothing changes here when reading a file fails."""

    def __init__(self, folder: str, options: LogOptions, position: dict[str, Any]) -> None:
        self._folder = folder
        self._logs = FollowedLogs(folder, options, position.get("plans"))
        self._files = {name: _Read(*read) for name, read in position.get("files", {}).items()}
        self._gone = {read[2]: _Read(*read) for read in position.get("gone", ())}
        """Files that have left their names, until it is clear that they have not just moved."""
        self._current: list[Any] | None = position.get("current")
        """From version 1: the name and digest of an unfinished file, and its steps delivered."""
        self._left: dict[str, str] = {}
        """By digest, the last names of the unfinished files that are gone."""
        self._loaded: tuple[str, int] | None = None
        """The file whose steps are being delivered, and its `seen_size` once all are."""
        self.filtered: Counter[str] = Counter()

    def position(self) -> dict[str, Any]:
        return {
            "files": {name: list(read) for name, read in self._files.items()},
            "gone": [*map(list, self._gone.values())],
            "current": self._current,
            "plans": self._logs.plans.to_json(),
        }

    def path(self, name: str) -> str:
        return storage.join(self._folder, os.fsdecode(name.encode("latin-1")))

    def is_new(self, entry: Entry) -> bool:
        read = self._files.get(entry.name)
        # Version 1 gave up on a file that it could not open, and has no digest for it.
        if read is None or (read.seen_size is None and not read.digest):
            return True
        size = read.size if read.seen_size is None else read.seen_size
        return (size, read.modified) != entry[1:]

    def is_unfinished(self, name: str) -> bool:
        named = self._current is not None and self._current[0] == name
        return named or self._files.get(name, _NOTHING).unfinished is not None

    def note_absent(self, present: Callable[[str], bool]) -> bool:
        """Whether any file has left its name."""
        names = [name for name in self._files if not present(name)]
        for name in sorted(names, key=lambda name: self._files[name][:3]):
            self._leave(name, self._files.pop(name))
        return bool(names)

    def forget_absent(self, *, in_doubt: bool) -> list[Delivery]:
        """`in_doubt`: they may have moved to a part of the folder that cannot be read."""
        digests = [*self._gone][:-_KEPT_IN_DOUBT] if in_doubt else [*self._gone]
        lost = [self._left.pop(d, "") for d in digests if self._gone.pop(d).unfinished]
        if self._current and not in_doubt:
            lost, self._current = [*lost, self._current[0]], None
        reason = (
            "a file was removed or rewritten before all its events were read, so some are "
            "missing. Remove a file only after a checkpoint has covered it."
        )
        return [reject(self.path(name), None, "", reason) for name in lost]

    def load(self, entry: Entry, content: bytes, others: Collection[str]) -> list[Delivery]:
        """The steps of a file that are yet to be delivered. Report them with `delivered`.

        `others` are the new and changed files. Raises OSError if one that matters cannot be read.
        """
        name, path = entry.name, self.path(entry.name)
        before = self._files.get(name, _NOTHING)
        content, skip, whole = *self._as_in_version_1(name, content), len(content)
        known = before.within(content) or _recovered(before, content)
        replaced = before if not known and before.last_offset >= 0 else None
        origin = None
        steps: list[Delivery]
        if not known or known.last_offset < 0:  # Nothing of it was used, so it may be anything now.
            origin, known = self._moved_here(content, others)
        try:
            if known and known.unfinished:
                content = content[: known.size]
            read, steps = self._new_steps(name, content, known, skip)
            if replaced and not known and not self._was_rotated(replaced, steps, others):
                raise InputError(
                    f"{path} was rewritten after it was read, and is not read again. "
                    "Give new events a new file name."
                )
            # What lies beyond an unfinished file's content is for the next look.
            seen = entry.size if len(content) == whole else -1
            counted = known or (_NOTHING if replaced else before)
            self.filtered += Counter(read.filtered) - Counter(counted.filtered)
        except InputError as error:
            if isinstance(error, OSError):
                raise
            read, seen = known or replaced or _NOTHING, entry.size
            steps = [reject(path, None, "", str(error))]
            self._loaded = None
        else:
            self._loaded = name, seen
            seen = -1 if read.unfinished else seen
        if skip or (self._current and self._current[0] == name):
            self._current = None
        if origin is not None:
            del self._files[origin]
        if known:
            self._gone.pop(known.digest, None)
        if replaced:
            self._leave(name, replaced)
        self._files[name] = read._replace(modified=entry.modified, seen_size=seen)
        return steps

    def delivered(self, count: int) -> None:
        """So many more of the steps that `load` gave have been passed on."""
        if self._loaded is None:
            return
        name, seen = self._loaded
        read = self._files[name]
        if read.unfinished:
            after, done, total = read.unfinished
            if done + count < total:
                self._files[name] = read._replace(unfinished=[after, done + count, total])
            else:
                self._files[name] = read._replace(unfinished=None, seen_size=seen)

    def _new_steps(
        self, name: str, content: bytes, known: _Read | None, done: int
    ) -> tuple[_Read, list[Delivery]]:
        path, digest = self.path(name), _digest(content, len(content))
        if known and known.digest == digest and not known.unfinished:
            return known, []
        known = known or _NOTHING._replace(first_digest=digest)
        after, done, total = known.unfinished or (known.last_offset, done, None)
        rows: list[Event | RejectedRecord] = []
        tails = (content[max(0, end - 4) : end] for end in (known.size, known.size + 1))
        if not known.unfinished and known.size and all(ends_mid_line(path, t) for t in tails):
            reason = (
                "this row was read before it was whole. Write under a hidden name, then rename."
            )
            rows.append(reject(path, after, "", reason))
        extra = len(rows)
        source, last, filtered = f"{name}#{known.first_digest}", after, Counter[str]()
        # From memory, so that the rows and the digest cannot disagree.
        for row in self._logs.rows(
            Source(path, LIVE_RANK, lambda _: io.BytesIO(content)), filtered
        ):
            offset = (row.offset if isinstance(row, Event) else row["offset"]) or 0
            if offset > after:
                last = max(last, offset)
                rows.append(row._replace(source=source) if isinstance(row, Event) else row)
        steps = by_case(rows)
        if total is not None and total != len(steps):
            done = 0  # The log options have changed. Events delivered again count as repeats.
        times = _times(steps) + ([] if known.latest is None else [known.latest])
        latest = max(times) if times else None
        # A restore does not make the extra row again, so it is not counted among the steps.
        progress = [after, done - extra, len(steps) - extra] if steps[done:] else None
        read = _Read(len(content), 0, digest, known.first_digest, last, latest)
        return read._replace(unfinished=progress, filtered=dict(filtered) or None), steps[done:]

    def _as_in_version_1(self, name: str, content: bytes) -> tuple[bytes, int]:
        """The content that an unfinished file had then, and how many steps were delivered."""
        if self._current:
            _, digest, done = self._current
            if size := _size_with(content, digest, search=self._current[0] == name):
                return content[:size], done
        return content, 0

    def _leave(self, name: str, read: _Read) -> None:
        if read.last_offset >= 0:
            self._gone[read.digest] = read
            if read.unfinished:
                self._left[read.digest] = name

    def _moved_here(
        self, content: bytes, others: Collection[str]
    ) -> tuple[str | None, _Read | None]:
        """What was read of this file under another name, and that name if it is still listed."""
        for name in others:
            read = self._files.get(name, _NOTHING)
            if read.last_offset >= 0 and read.within(content) and not self._begins(name, read):
                return name, read
        # A log that is rotated may have grown first. Each look means hashing the file.
        gone = [*self._gone.values()]
        likely = [*gone[-8:], *(read for read in gone[:-8] if read.unfinished)]
        same = self._gone.get(_digest(content, len(content))) if gone else None
        return None, same or next((read for read in likely if read.within(content)), None)

    def _was_rotated(self, old: _Read, steps: list[Delivery], others: Collection[str]) -> bool:
        """Whether other content under an old name is new, and not the old rows saved again."""
        if old.latest is not None and min(_times(steps), default=old.latest) > old.latest:
            return True
        failure = None
        for name in others:
            try:
                if self._begins(name, old):
                    return True
            except OSError as error:
                failure = error
        if failure:
            raise failure
        return False

    def _begins(self, name: str, read: _Read) -> bool:
        try:
            with storage.open_file(self.path(name)) as stream:
                return read.within(stream.read(read.size)) is not None
        except FileNotFoundError:
            return False


def _digest(content: bytes, size: int) -> str:
    return hashlib.sha256(memoryview(content)[:size]).hexdigest()[:16]


def _recovered(read: _Read, content: bytes) -> _Read | None:
    """After a failed read, version 1 stored the file's new size with the digest of the old one."""
    size = read.seen_size is None and read.digest and _size_with(content, read.digest, search=True)
    return read._replace(size=size) if size else None


def _size_with(content: bytes, digest: str, *, search: bool) -> int:
    """The size at which the content has this digest: its own, or at a line's end. 0 if none."""
    ends = (line.end() for line in re.finditer(rb"\n\0{0,3}", content)) if search else ()
    running, start = hashlib.sha256(), 0
    for end in (*ends, len(content)):
        running.update(content[start:end])
        start = end
        if running.hexdigest().startswith(digest):
            return end
    return 0


def _times(steps: list[Delivery]) -> list[int]:
    events = (event for step in steps if isinstance(step, list) for event in step)
    return [to_micros(event.timestamp) for event in events if event.timestamp]

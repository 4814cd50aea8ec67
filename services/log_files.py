"""The log files that names, globs, folders and standard input stand for."""

import atexit
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO
from uuid import uuid4

from ..alignment.errors import InputError
from ..formats.files import EmptyFile
from ..formats.logs.advice.reading import RESTARTED_IDS, about_strangers, doubts_about
from ..formats.logs.event_ids import IdWatch
from ..formats.logs.log import HEAD, Log
from ..formats.logs.options import LogOptions
from ..formats.logs.readers.any_format import open_log
from ..schemas.event import Event
from ..schemas.records import RejectedRecord
from . import storage

_log = logging.getLogger(__name__)

PEEKED_FILES = 20
"""So many files have their first rows checked before a job is launched."""

_warned: set[tuple[str, str]] = set()
"""Folder and topic. The files of one folder tend to share their faults."""
_first_events: dict[str, object] = {}
"""By folder: the event that has the id 1."""


@dataclass(frozen=True)
class LogFile:
    name: str
    """As the user gave it, for messages and rejected rows."""
    location: str
    rank: int
    peeked: bool = field(default=False, compare=False)
    """Whether the launcher warns of what its first rows show."""
    alone: bool = field(default=False, compare=False)
    """Whether it is the whole log."""
    group: str = field(default="", compare=False)
    """Shared by the files of one log. If it is empty, their folder stands for it."""
    _starts: dict[LogOptions, Log | EmptyFile] = field(
        default_factory=dict[LogOptions, Log | EmptyFile], compare=False, repr=False
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return LogFile, (self.name, self.location, self.rank, self.peeked, self.alone, self.group)

    def open(self, options: LogOptions) -> Log:
        if not self.alone and len(options.processes) > 1:
            # A called instance may lie partly in another file, so its call activity stands for it.
            options = replace(options, processes=options.processes[:1])
        return open_log(self.name, options, opener=lambda _: storage.open_file(self.location))

    def start(self, options: LogOptions) -> Log | EmptyFile:
        """The log with its first rows read, or why it has no events. They are read only once."""
        if options not in self._starts:
            try:
                log = self.open(options)
                with closing(log.events()) as rows:
                    for _ in islice(rows, HEAD):
                        pass
                log.table.sample = {k: v[:100] for k, v in log.table.sample.items()}
                self._starts[options] = log
            except EmptyFile as error:
                self._starts[options] = error
        return self._starts[options]

    def rows(
        self, options: LogOptions, filtered: Counter[str] | None = None
    ) -> Iterator[Event | RejectedRecord]:
        """The events and rejected rows. At the end, `filtered` gains the rows left out."""
        # The launcher has checked that not all logs are empty.
        with suppress(EmptyFile):
            log = self.open(options)
            try:
                own = self.alone or log.layout.engine or log.table.prescribed
                group = self.group or os.path.dirname(self.location)
                rows = log.events(self.rank, None if own else _ids_of(group))
                yield from islice(rows, HEAD)
                known = self._doubts(log) if self.peeked else {}
                yield from rows
                self._warn({k: v for k, v in self._doubts(log).items() if k not in known})
            finally:
                if filtered is not None:
                    filtered.update(log.left_out)

    def _doubts(self, log: Log) -> dict[str, str]:
        labels, seen = frozenset(log.options.activities), log.maker.activities
        doubts = doubts_about(log, labels, seen)
        unknown = [name for name in seen if name not in labels]
        unused = sorted(labels - seen.keys() - set(log.options.optional_activities))
        if self.alone or not self.peeked:
            for warning in about_strangers(unknown, unused):
                doubts["labels"] = f"{self.name}: {warning}"
        first = log.head[0] if log.head and log.options.event_id_column is None else None
        if first and first.event_id == "1" and not self.group:
            known = _first_events.setdefault(os.path.dirname(self.location), first[:3])
            if known != first[:3]:
                doubts["ids"] = f"{self.name}: {RESTARTED_IDS}"
        return doubts

    def _warn(self, doubts: dict[str, str]) -> None:
        for topic, warning in doubts.items():
            key = os.path.dirname(self.location), topic
            if self.alone or key not in _warned:
                _warned.add(key)
                _log.warning(warning)


@lru_cache(maxsize=4)
def _ids_of(group: str) -> IdWatch:
    """The event ids that this process has seen in the files of one log."""
    return IdWatch()


def find_logs(patterns: Sequence[str]) -> list[LogFile]:
    """The files that the patterns stand for. A file that is named twice is read once."""
    files: dict[str, tuple[str, int]] = {}
    for rank, pattern in enumerate(patterns):
        if pattern == "-":
            if pattern not in patterns[:rank]:
                files[_save_input()] = "standard input", rank
        elif os.path.exists(pattern) and not (os.path.isfile(pattern) or os.path.isdir(pattern)):
            files[_save_pipe(pattern)] = pattern, rank
        else:
            for name in _files_of(pattern):
                files.setdefault(storage.absolute(name), (name, rank))
    group = uuid4().hex
    return [
        LogFile(name, location, rank, number < PEEKED_FILES, len(files) == 1, group)
        for number, (location, (name, rank)) in enumerate(files.items())
    ]


def _files_of(pattern: str) -> list[str]:
    if not os.path.isdir(pattern) and (names := storage.match(pattern)):
        files = [name for name in names if not name.endswith("/")]
        # Spark marks a finished folder with an empty file.
        if files := [name for name in files if os.path.basename(name) != "_SUCCESS"]:
            return files
    below = [entry.name for entry in storage.list_files(pattern)]
    if any(name.startswith(("_delta_log/", ".hoodie/")) for name in below):
        _log.warning(
            f"{pattern} is a Delta or Hudi table. All its files are read, also those that the "
            "table has replaced. If rows have been updated or deleted, export the table first."
        )
    if names := [storage.join(pattern, name) for name in below if _is_data(name)]:
        return names
    if os.path.isdir(pattern):
        raise InputError(f"{pattern}: the folder has no log files. To wait for some, use --follow.")
    raise InputError(f"{pattern}: no such file. Check the name of the log.")


def _is_data(path: str) -> bool:
    """Hadoop's rule, which hides _SUCCESS, checksums and unfinished parts; and Excel's locks."""
    hidden = (part.startswith((".", "_", "~$")) and "=" not in part for part in path.split("/"))
    return not any(hidden) and not path.endswith((".tmp", ".crc", "_$folder$"))


def _save_input() -> str:
    if sys.stdin.isatty():
        raise InputError("the log is '-', but nothing is piped to standard input.")
    return _save(sys.stdin.buffer)


def _save_pipe(path: str) -> str:
    if not stat.S_ISFIFO(os.stat(path).st_mode):
        raise InputError(f"{path} is a device or a socket. Save the log as a file first.")
    with open(path, "rb") as stream:
        return _save(stream)


def _save(stream: BinaryIO) -> str:
    """A file that lasts as long as this process, since a log is read more than once."""
    folder = tempfile.mkdtemp(prefix="alignstream-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = os.path.join(folder, "input")
    try:
        with open(path, "wb") as out:
            shutil.copyfileobj(stream, out)
    except OSError as error:
        raise InputError(
            f"the piped log cannot be saved in {folder} ({error.strerror}). Set TMPDIR."
        ) from None
    return path

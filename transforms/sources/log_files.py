"""The log files that names and globs stand for."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...alignment.errors import InputError
from ...formats.files import EmptyFile
from ...formats.logs.options import LogOptions
from ...formats.logs.reader import open_log
from ...formats.logs.rows import Log
from ...schemas.event import Event
from ...schemas.records import RejectedRecord
from .. import storage


@dataclass(frozen=True)
class LogFile:
    name: str
    """As the user gave it, for messages and rejected rows."""
    location: str
    rank: int

    def open(self, options: LogOptions) -> Log:
        return open_log(self.name, options, opener=lambda _: storage.open_file(self.location))

    def rows(
        self, options: LogOptions, filtered: Counter[str] | None = None
    ) -> Iterator[Event | RejectedRecord]:
        # The launcher has checked that not all logs are empty.
        with suppress(EmptyFile):
            log = self.open(options)
            yield from log.events(self.rank)
            if filtered is not None and log.left_out:
                filtered["--lifecycle"] += log.left_out


def find_logs(patterns: Sequence[str]) -> list[LogFile]:
    """The files that names and globs stand for. A file that is named twice is read once."""
    files: dict[str, LogFile] = {}
    for rank, pattern in enumerate(patterns):
        if os.path.isdir(pattern):
            raise InputError(
                f"{pattern} is a folder. Name its files, as in '{storage.join(pattern, '*.csv')}', "
                "or watch it with --follow."
            )
        if os.path.exists(pattern) and not os.path.isfile(pattern):
            raise InputError(f"{pattern} is a pipe or a device. Save the log as a file first.")
        names = storage.match(pattern)
        if not names:
            raise InputError(f"{pattern}: no such file. Check the name of the log.")
        for name in names:
            location = storage.absolute(name)
            files.setdefault(location, LogFile(name, location, rank))
    return list(files.values())

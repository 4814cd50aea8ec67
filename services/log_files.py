"""The log files that names, globs, folders and standard input stand for."""

import atexit
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from typing import BinaryIO

from ..alignment.errors import InputError
from ..formats.files import File
from ..formats.logs.log_set import Source
from ..schemas.event import encodable
from . import storage

_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "._copying_", "~")
_NO_LOGS = (".crc", "_$folder$")

_log = logging.getLogger(__name__)


def file_at(path: str | os.PathLike[str]) -> File:
    """One file, here or in a store."""
    name = os.fspath(path)
    return File(name, None if storage.is_local(name) else storage.open_file)


def is_log_name(name: str) -> bool:
    """Whether a file below a folder counts, in a batch and in a followed folder alike."""
    hidden = any(map(is_hidden, name.split("/")))
    return not (hidden or name.lower().endswith(_UNFINISHED + _NO_LOGS))


def is_hidden(name: str) -> bool:
    """Hadoop's rule, which hides _SUCCESS but no partition such as _day=1; and Excel's locks."""
    marked = name.startswith("_") and "=" not in name
    return marked or name.startswith((".", "~$")) or name == "lost+found"


def find_logs(patterns: Sequence[str]) -> list[Source]:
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
    for location, (name, _) in files.items():
        # A shell expands a glob before the command sees it.
        if location.lower().endswith(_UNFINISHED) and os.path.splitext(location)[0] in files:
            _log.warning(
                f"{name} seems to be an unfinished copy of another log, so that events may count "
                "twice. Leave it out, or name the folder instead of its files."
            )
    return [
        Source(encodable(name), rank, partial(_open, location), location)
        for location, (name, rank) in files.items()
    ]


def _open(location: str, _name: str) -> BinaryIO:
    return storage.open_file(location)


def _files_of(pattern: str) -> list[str]:
    if not os.path.isdir(pattern):
        matched = [name for name in storage.match(pattern) if not name.endswith("/")]
        if names := [name for name in matched if is_log_name(os.path.basename(name))]:
            _warn_of_unfinished(matched)
            return names
        # A pattern that matches no other files means these. Spark marks a finished folder.
        if names := [name for name in matched if os.path.basename(name) != "_SUCCESS"]:
            return names
    below = [entry.name for entry in storage.list_files(pattern)]
    _warn_of_unfinished([storage.join(pattern, name) for name in below])
    if any(name.startswith(("_delta_log/", ".hoodie/")) for name in below):
        _log.warning(
            f"{pattern} is a Delta or Hudi table. All its files are read, also those that the "
            "table has replaced. If rows have been updated or deleted, export the table first."
        )
    if names := [storage.join(pattern, name) for name in below if is_log_name(name)]:
        return names
    if os.path.isdir(pattern):
        raise InputError(f"{pattern}: the folder has no log files. To wait for some, use --follow.")
    raise InputError(f"{pattern}: no such file. Check the name of the log.")


def _warn_of_unfinished(names: list[str]) -> None:
    for name in [name for name in names if name.lower().endswith(_UNFINISHED)][:3]:
        _log.warning(f"{name} is not read, since its name says that it is not finished.")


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

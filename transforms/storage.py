"""Files wherever Beam can reach them.

Local paths go to the operating system. Beam's local file system finds nothing for `*.csv`, walks
whole trees to match one folder, and reads a name such as `out[1]` as a pattern when it deletes.
"""

import glob
import os
import re
import uuid
from collections.abc import Generator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple

from ..alignment.errors import InputError

_RAW = "uncompressed"  # The readers unpack by content, not by name.


class Entry(NamedTuple):
    name: str
    """The path below the folder that was listed, with forward slashes."""
    size: int
    modified: float


def is_local(path: str) -> bool:
    return re.match(r"[a-zA-Z][-a-zA-Z0-9+.]*://", path) is None


def _beam() -> Any:
    """Beam's file systems, which take seconds to import."""
    return import_module("apache_beam.io.filesystems").FileSystems


def absolute(path: str) -> str:
    """The path as a worker in another directory needs it."""
    if is_local(path):
        return os.path.realpath(path)
    try:
        _beam().get_filesystem(path)
    except ValueError:
        raise InputError(
            f"{path}: no installed file system reads such an address. "
            "For gs:// install apache-beam[gcp], for s3:// apache-beam[aws]."
        ) from None
    return path


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def open_file(path: str) -> BinaryIO:
    if is_local(path):
        return open(path, "rb")
    return _beam().open(absolute(path), compression_type=_RAW)


def match(pattern: str) -> list[str]:
    """The file of that name or, failing that, the files that it matches as a glob, by name."""
    if not is_local(pattern):
        return sorted(found.path for found in _beam().match([absolute(pattern)])[0].metadata_list)
    if os.path.exists(pattern):
        return [pattern]
    return sorted(path for path in glob.glob(pattern, recursive=True) if os.path.isfile(path))


def list_files(folder: str) -> list[Entry]:
    """Every file below the folder, by name. A missing folder has none."""
    prefix = join(folder, "")
    if not is_local(folder):
        found = _beam().match([f"{prefix}**"])[0].metadata_list
        return sorted(
            Entry(f.path.removeprefix(prefix), f.size_in_bytes, f.last_updated_in_seconds)
            for f in found
            if not f.path.endswith("/")
        )
    entries: list[Entry] = []
    for parent, _, names in os.walk(prefix):
        for name in names:
            path = os.path.join(parent, name)
            with suppress(FileNotFoundError):
                status = os.stat(path)
                below = path.removeprefix(prefix).replace(os.sep, "/")
                entries.append(Entry(below, status.st_size, status.st_mtime))
    return sorted(entries)


def move(source: str, target: str) -> None:
    if is_local(source):
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(source, target)
    else:
        _beam().rename([source], [target])


def delete(path: str) -> None:
    if is_local(path):
        with suppress(FileNotFoundError):
            os.remove(path)
    elif _beam().exists(path):
        _beam().delete([path])


@contextmanager
def create_whole(path: str) -> Generator[BinaryIO]:
    """A stream to a hidden file, which gets its name only once it is whole and safely stored."""
    path = absolute(path)
    hidden = join(os.path.dirname(path), f".{uuid.uuid4().hex}.tmp")
    try:
        with _create(hidden) as stream:
            yield stream
            if is_local(hidden):
                stream.flush()
                os.fsync(stream.fileno())
        move(hidden, path)
    except BaseException:
        with suppress(OSError):
            delete(hidden)
        raise


def _create(path: str) -> BinaryIO:
    if not is_local(path):
        return _beam().create(path, compression_type=_RAW)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    return open(path, "wb")

"""Files on this machine, in S3, or wherever else Beam can reach them.

Local paths go to the operating system. Beam's local file system finds nothing for `*.csv`, walks
whole trees to match one folder, and reads a name such as `out[1]` as a pattern when it deletes.

Whatever a remote store does wrong is raised as FileNotFoundError or StorageError.
"""

import argparse
import errno
import glob
import hashlib
import math
import os
import re
import shutil
import sys
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from ..alignment.errors import InputError
from . import s3
from .outage import PATIENCE
from .stores import Away as Away
from .stores import BeamStore, Store, hidden_beside
from .stores import Entry as Entry
from .stores import Overtaken as Overtaken
from .stores import StorageError as StorageError
from .stores import Unsupported as Unsupported

_SECRET_FLAGS = {
    "--s3_access_key_id": "AWS_ACCESS_KEY_ID",
    "--s3_secret_access_key": "AWS_SECRET_ACCESS_KEY",
    "--s3_session_token": "AWS_SESSION_TOKEN",
}


@dataclass
class _Setup:
    beam_args: Sequence[str] = ()
    patience: float = PATIENCE
    stores: dict[tuple[str, int], Store] = field(default_factory=dict[tuple[str, int], Store])
    """By scheme and process: a forked process must not share its parent's connections."""


_setup = _Setup()


def configure(beam_args: Sequence[str], *, local: bool = True, live: bool = False) -> None:
    """Apply a job's options to the stores of this process. Without it, the environment applies.

    Args:
        beam_args: Beam's options, of which `--s3_endpoint_url` and the like are used.
        local: Whether the job runs in this process.
        live: Whether the job is a stream. A local one waits out any outage.
    """
    global _setup
    for flag in (argument.partition("=")[0] for argument in beam_args):
        if flag in _SECRET_FLAGS and not local:
            raise InputError(
                f"{flag} would be stored with the job, and shown in the workers' logs. Set "
                f"{_SECRET_FLAGS[flag]} here and on the workers instead, or give them a role."
            )
    _setup = _Setup(tuple(beam_args), math.inf if local and live else PATIENCE)


def patience() -> float:
    """Seconds for which a write is to wait for a store that is away."""
    return _setup.patience


def is_local(path: str) -> bool:
    return re.match(r"[a-zA-Z][-a-zA-Z0-9+.]*://", path) is None


def absolute(path: str) -> str:
    """The path as a worker in another directory needs it."""
    if is_local(path):
        return os.path.realpath(path)
    _store(path)
    return path


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def open_file(path: str) -> BinaryIO:
    return open(path, "rb") if is_local(path) else _store(path).open(path)


def as_local(path: str, scratch: str) -> str:
    """A path at which DuckDB can read the file. A remote one is copied into `scratch`."""
    # DuckDB takes only UTF-8, and reads a backslash as a slash.
    if is_local(path) and path.isprintable() and "\\" not in path.replace(os.sep, "/"):
        return os.path.abspath(path)
    copy = os.path.join(scratch, hashlib.sha256(os.fsencode(path)).hexdigest())
    if not os.path.exists(copy):
        with open_file(path) as source, open(f"{copy}.part", "wb") as target:
            shutil.copyfileobj(source, target)
        os.replace(target.name, copy)
    return copy


def object_store_options(path: str) -> dict[str, str] | None:
    """What a library such as deltalake needs, to reach the address as this module does."""
    store = None if is_local(path) else _store(path)
    return store.object_store_options(path) if isinstance(store, s3.S3Store) else None


def match(pattern: str) -> list[str]:
    """The file of that name or, failing that, the files that it matches as a glob, by name."""
    if not is_local(pattern):
        return sorted(_store(pattern).match(pattern))
    if os.path.exists(pattern):
        return [pattern]
    return sorted(path for path in glob.glob(pattern, recursive=True) if os.path.isfile(path))


def list_files(folder: str) -> list[Entry]:
    """Every file below the folder, by name. A missing folder has none."""
    prefix = join(folder, "")
    if not is_local(folder):
        return sorted(_store(folder).list_files(prefix))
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
    """When this returns, the file is under its new name even after a power cut."""
    if not is_local(source):
        _store(source).move(source, target)
        return
    folder = os.path.dirname(os.path.abspath(target))
    _make_folders(folder)
    os.replace(source, target)
    _sync(folder)


def delete(path: str) -> None:
    if is_local(path):
        with suppress(FileNotFoundError):
            os.remove(path)
    else:
        _store(path).delete(path)


@contextmanager
def create_whole(path: str) -> Generator[BinaryIO]:
    """A stream to a file that gets its name only once it is whole and safely stored."""
    if not is_local(path):
        with _store(path).create_whole(path) as stream:
            yield stream
        return
    path = absolute(path)
    hidden = hidden_beside(path)
    _make_folders(os.path.dirname(path))
    try:
        with open(hidden, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        move(hidden, path)
    except BaseException:
        with suppress(OSError):
            delete(hidden)
        raise


class OwnFile:
    """A remote file that one process at a time is to write."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._version = _store(path).version(path)
        self.existed = self._version is not None

    def write(self, content: BinaryIO) -> None:
        """Raises Overtaken if another has written or deleted it since this one last looked."""
        self._version = _store(self.path).replace(self.path, content, self._version)

    def delete(self) -> None:
        """Leaves it alone if another has written it."""
        if _store(self.path).version(self.path) == self._version:
            delete(self.path)


def _make_folders(folder: str) -> None:
    parent = os.path.dirname(folder)
    if parent != folder and not os.path.isdir(folder):
        if not os.path.exists(parent):
            _make_folders(parent)
        os.makedirs(folder, exist_ok=True)
        _sync(parent)


def sync(path: str) -> None:
    """For a local file that a library has written: wait until it would survive a power cut."""
    _sync(path)
    _sync(os.path.dirname(path))


def _sync(folder: str) -> None:
    """A file's name is part of its folder, and reaches the disk only when that is synced."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows, or a folder that may be written but not listed.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


def _store(address: str) -> Store:
    scheme, _, rest = address.partition("://")
    if scheme == "s3" and re.match(r"[^/]*:.*@", rest):
        raise InputError(
            "an s3:// address must not hold keys, since it is shown in messages and records. "
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
        )
    setup, key = _setup, (scheme, os.getpid())
    if key not in setup.stores:
        setup.stores[key] = (
            s3.S3Store(address, _s3_options(setup.beam_args), setup.patience)
            if scheme == "s3"
            else BeamStore(address, setup.beam_args)
        )
    return setup.stores[key]


def _s3_options(beam_args: Sequence[str]) -> Mapping[str, Any]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for name in s3.OPTIONS:
        parser.add_argument(f"--{name}", nargs="?")
    parser.add_argument("--s3_disable_ssl", nargs="?", const=True)
    given = {name: v for name, v in vars(parser.parse_known_args(beam_args)[0]).items() if v}
    # A worker has had no call of `configure`, but Beam has given it the job's options.
    provider: Any = sys.modules.get("apache_beam.options.value_provider")
    of_worker: Mapping[str, Any] | None = provider and provider.RuntimeValueProvider.runtime_options
    return {**(of_worker or {}), **given}

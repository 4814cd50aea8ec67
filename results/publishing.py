"""Replacing many files of an output folder in one step, on stores that cannot rename a folder.

A small file in `.publishing` lists files that readers are to pass over. It first lists the new
files, while they arrive. One write then makes it list the old ones, which are deleted after that.
"""

import json
import logging
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

from ..alignment.errors import InputError
from ..services import storage

T = TypeVar("T")

FOLDER = ".publishing"
_VERSION = 1

_log = logging.getLogger(__name__)


class _List(NamedTuple):
    replaced: bool
    """Whether the files are the old ones, which nobody will want again."""
    files: list[str]


def visible(folder: str, look: Callable[[Collection[str]], T]) -> T:
    """What `look` finds in the folder at one moment. It is given the files to pass over."""
    after = _lists(folder)
    while True:
        before = after
        found = look({name for listed in before.values() for name in listed.files})
        if (after := _lists(folder)) == before:
            return found


class Publication:
    """One run's change to a folder. All names are relative to that."""

    def __init__(self, folder: str, run: str) -> None:
        self._folder = folder
        self._name = f"{run}.json"
        self.stands = False
        """Whether readers may see the new files."""

    def replace(self, old: Collection[str], new: Mapping[str, str]) -> None:
        """`new` has the present place of each new file. Readers see all of this happen, or none."""
        arriving, leaving = _List(False, sorted(new)), _List(True, sorted(old))
        try:
            if new:
                self._write(arriving)
            for name, place in new.items():
                _move(place, storage.join(self._folder, name))
            if new and self._name not in _lists(self._folder):
                raise InputError(
                    f"another run has cleared {self._folder} while this one put its files there. "
                    "Run one at a time, or give each its own --out."
                )
            self.stands = True
            self._write(leaving)
        except BaseException:
            with suppress(OSError):
                if self.stands:  # A write that raised an error may still have succeeded.
                    self._write(arriving)
                    self.stands = False
                _sweep(self._folder, self._name, arriving)
            raise
        try:
            _sweep(self._folder, self._name, leaving)
        except (OSError, KeyboardInterrupt) as error:
            _log.warning(
                f"the new output stands, but not all of the old one was deleted "
                f"({str(error).rstrip('.') or 'interrupted'}). alignstream passes over those "
                "files, and the next run deletes them. Until then, other programs see them too."
            )
            if isinstance(error, KeyboardInterrupt) and not new:
                raise  # This is a stream that has yet to start, so Ctrl-C must stop it.

    def _write(self, listed: _List) -> None:
        with storage.create_whole(storage.join(self._folder, FOLDER, self._name)) as stream:
            stream.write(json.dumps({"version": _VERSION, **listed._asdict()}).encode())


def _move(place: str, target: str) -> None:
    try:
        storage.move(place, target)
    except FileNotFoundError:
        if not storage.match(target):  # Else a second launcher of the same job has moved it.
            raise


def sweep(folder: str, *, alone: bool) -> None:
    """Delete what interrupted runs have left. Unless `alone`, another may still be publishing."""
    for name, listed in _lists(folder).items():
        if listed.replaced or alone:
            _sweep(folder, name, listed)


def _sweep(folder: str, name: str, listed: _List) -> None:
    for file in (*listed.files, f"{FOLDER}/{name}"):
        storage.delete(storage.join(folder, file))
    if storage.is_local(folder):
        with suppress(OSError):
            os.rmdir(storage.join(folder, FOLDER))


def _lists(folder: str) -> dict[str, _List]:
    found: dict[str, _List] = {}
    for name, _, _ in storage.list_files(storage.join(folder, FOLDER)):
        if name.endswith(".json"):
            with suppress(FileNotFoundError):
                found[name] = _read(storage.join(folder, FOLDER, name))
    return found


def _read(path: str) -> _List:
    with storage.open_file(path) as stream, suppress(ValueError, KeyError, TypeError):
        document = json.load(stream)
        # These files get deleted, so none may lie outside the folder.
        inside = not any(".." in name.split("/") for name in map(str, document["files"]))
        if document["version"] == _VERSION and inside:
            return _List(document["replaced"], document["files"])
    raise InputError(
        f"{path} is damaged, or was written by a later release. It lists the files that an "
        "interrupted run has left. Upgrade alignstream, or run the job again into another folder."
    )

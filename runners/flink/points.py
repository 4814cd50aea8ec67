"""Finds the checkpoints and savepoints that a job has left, by the names that Flink gives them."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ...services import storage
from .notes import own_path

_ENDED = "ended"


def for_the_end(savepoints: str) -> str:
    """Flink stops a job whose input has ended with a savepoint too.

    Such a savepoint is recognised by its folder.
    """
    return storage.join(savepoints, _ENDED)


def is_the_end(point: str | None) -> bool:
    return point is not None and point.split("/")[-2:-1] == [_ENDED]


def latest(
    job: str, checkpoints: Iterable[str | None], savepoints: Iterable[str | None]
) -> str | None:
    """The newest whole one in any of the folders that this machine can read."""
    found: list[tuple[float, int, str]] = []
    for folder in filter(None, checkpoints):
        found += _whole(storage.join(folder, job), r"chk-(\d+)")
    for folder in filter(None, savepoints):
        found += _whole(folder, rf"(?:{_ENDED}/)?savepoint-{job[:6]}-[0-9a-f]+()")
    return max(found)[2] if found else None


def tidy(home: str, *, keep: str | None) -> None:
    """Delete an embedded Flink's checkpoints, except one job's. Savepoints are left to the user."""
    checkpoints, savepoints = os.path.join(home, "checkpoints"), os.path.join(home, "savepoints")
    with suppress(OSError):
        for name in set(os.listdir(checkpoints)) - {keep}:
            shutil.rmtree(os.path.join(checkpoints, name), ignore_errors=True)
    if keep is None:
        shutil.rmtree(for_the_end(savepoints), ignore_errors=True)
        for folder in (checkpoints, savepoints, home):
            with suppress(OSError):
                os.rmdir(folder)


def _whole(folder: str, pattern: str) -> Iterator[tuple[float, int, str]]:
    """Flink writes `_metadata` last, and in one step."""
    try:
        entries = storage.list_files(own_path(folder))
    except storage.Away:
        raise
    except (OSError, storage.Unsupported):
        return
    for name, _, modified in entries:
        if found := re.fullmatch(f"({pattern})/_metadata", name):
            yield modified, int(found[2] or 2**62), storage.join(folder, found[1])

"""Where a local stream keeps its store: in the output folder, or copied there if that is remote."""

import logging
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress

from ...alignment.errors import InputError
from ...transforms import storage
from .store import Store

FOLDER = ".checkpoint"
NAME = f"{FOLDER}/state.sqlite"

_UPLOAD_SECONDS = 10.0

_log = logging.getLogger(__name__)


def exists(folder: str) -> bool:
    entries = storage.list_files(storage.join(folder, FOLDER))
    return any(f"{FOLDER}/{entry.name}" == NAME for entry in entries)


def remove(folder: str) -> None:
    # The database goes first: without it, its write-ahead log is ignored.
    for suffix in ("", "-wal", "-journal"):
        storage.delete(storage.join(folder, NAME + suffix))
    if storage.is_local(folder):
        with suppress(OSError):
            os.rmdir(storage.join(folder, FOLDER))


class Checkpoint:
    def __init__(self, store: Store, remote: str | None = None, scratch: str = "") -> None:
        self.store = store
        self.saved_at = time.time()
        self.complete = False
        """Set when the input has ended, so that there is nothing left to continue."""
        self.started = bool(store.get("feed"))
        self._remote = remote
        self._scratch = scratch
        self._upload_took = 0.0

    def save(self, *, urgent: bool, final: bool = False, **job: object) -> bool:
        """Commit. Returns whether the checkpoint would now survive a crash.

        A remote one is copied whole, so that is given a sixth of the time at most.
        """
        self.store.commit(**job)
        self.started = True
        if self._remote:
            pause = max(5 * self._upload_took, 0 if urgent else _UPLOAD_SECONDS)
            if not final and time.time() < self.saved_at + pause:
                return False
            started, copy = time.monotonic(), os.path.join(self._scratch, "copy")
            self.store.copy_to(copy)
            with open(copy, "rb") as source, storage.create_whole(self._remote) as target:
                shutil.copyfileobj(source, target)
            os.remove(copy)
            self._upload_took = time.monotonic() - started
        self.saved_at = time.time()
        return True


@contextmanager
def opened(folder: str | None) -> Generator[Checkpoint]:
    """The folder's checkpoint, or a new one. Without a folder, nothing outlasts the job."""
    path = storage.join(folder, NAME) if folder else ""
    with ExitStack() as stack:
        local, scratch = path, ""
        if folder and storage.is_local(folder):
            try:
                os.makedirs(os.path.dirname(path), exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"cannot make {os.path.dirname(path)}: {error.strerror}. Change --out."
                ) from None
        elif folder:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="alignstream-"))
            local = os.path.join(scratch, "state.sqlite")
            if exists(folder):
                with storage.open_file(path) as source, open(local, "wb") as target:
                    shutil.copyfileobj(source, target)
        with _explained(path):
            store = Store(local, path)
            checkpoint = Checkpoint(store, path if scratch else None, scratch)
            if checkpoint.started:
                _log.info(f"Continuing from the checkpoint in {folder}.")
            try:
                yield checkpoint
            finally:
                store.close()
                if folder and (checkpoint.complete or not checkpoint.started):
                    remove(folder)


@contextmanager
def _explained(path: str) -> Generator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot keep the checkpoint {path} ({error}). Check that the disk has room, and that "
            "no other job uses the folder."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"the checkpoint {path} is damaged ({error}). Restore the folder from a backup, or "
            "start anew with --overwrite."
        ) from None

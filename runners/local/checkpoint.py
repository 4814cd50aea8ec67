"""Where a local stream keeps its store: in the output folder, or copied there if that is remote."""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress

from ...alignment.errors import InputError
from ...services import storage
from ..folder_lock import STATE, taken_over
from .store import Store

NAME = f"{STATE}/state.sqlite"

_UPLOAD_SECONDS = 10.0
_IDLE_UPLOAD_SECONDS = 3600.0
"""While the job is idle, only its event clock moves. A crash sets it back by this much at most."""


class Checkpoint:
    def __init__(self, store: Store, remote: storage.OwnFile | None, scratch: str) -> None:
        self.store = store
        self.saved_at = time.time()
        """The last moment at which a crash would have lost nothing."""
        self.complete = False
        """Set when the input has ended, so that there is nothing left to continue."""
        self.started = store.get("counts") is not None
        self._remote = remote
        self._scratch = scratch
        self._is_ahead = not self.started
        """Whether the store has more than its remote copy."""
        self._uploaded_at, self._upload_took = self.saved_at, 0.0

    def save(self, *, changed: bool, urgent: bool, final: bool, **job: object) -> bool:
        """Commit. Returns whether the checkpoint would now survive a crash.

        A remote checkpoint is copied whole, so copying may take at most a sixth of the job's time.
        """
        self.store.commit(**job)
        self.started = True
        if self._remote:
            self._is_ahead |= changed
            usual = _UPLOAD_SECONDS if self._is_ahead else _IDLE_UPLOAD_SECONDS
            pause = max(5 * self._upload_took, 0 if urgent else usual)
            if final or time.time() >= self._uploaded_at + pause:
                self._upload(self._remote)
            if self._is_ahead:
                return False
        self.saved_at = time.time()
        return True

    def _upload(self, remote: storage.OwnFile) -> None:
        started, copy = time.monotonic(), os.path.join(self._scratch, "copy")
        self.store.copy_to(copy)
        try:
            with open(copy, "rb") as content:
                remote.write(content)
        except storage.Overtaken:
            raise taken_over(remote.path.removesuffix(f"/{NAME}")) from None
        os.remove(copy)
        self._is_ahead = False
        self._uploaded_at, self._upload_took = time.time(), time.monotonic() - started


@contextmanager
def opened(folder: str | None) -> Generator[Checkpoint]:
    """The folder's checkpoint, or a new one. Without a folder, nothing outlasts the job."""
    path = storage.join(folder, NAME) if folder else ""
    with ExitStack() as stack:
        local, scratch, remote = path, "", None
        if folder and storage.is_local(folder):
            try:
                os.makedirs(os.path.dirname(path), exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"cannot make {os.path.dirname(path)}: {error.strerror}. Change --out."
                ) from None
        elif folder:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="alignstream-"))
            local, remote = os.path.join(scratch, "state.sqlite"), storage.OwnFile(path)
            if remote.existed:
                with storage.open_file(path) as source, open(local, "wb") as target:
                    shutil.copyfileobj(source, target)
        with _explained(path):
            store = Store(local, path)
            checkpoint = Checkpoint(store, remote, scratch)
            try:
                yield checkpoint
            finally:
                store.close()
                if checkpoint.complete or not checkpoint.started:
                    if remote:
                        remote.delete()
                    elif folder:
                        _remove(path)


def _remove(path: str) -> None:
    # The database goes first: without it, its write-ahead log is ignored.
    for suffix in ("", "-wal", "-journal"):
        storage.delete(path + suffix)
    with suppress(OSError):
        os.rmdir(os.path.dirname(path))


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

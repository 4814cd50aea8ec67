"""Keeps a second job out of a folder that a job in this process needs for itself."""

import io
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, contextmanager, suppress

import psutil

from ..alignment.errors import InputError
from ..services import storage

LEASE_SECONDS = 60.0
"""How long a job on another machine counts as alive after it last said so."""

STATE = ".checkpoint"
"""The part of an output folder from which a stream continues."""

LEASE = f"{STATE}/owner.json"


def lock(folder: str, name: str, *, alone: bool) -> AbstractContextManager[Callable[[], None]]:
    """A local stream needs the folder `alone`. Other jobs may share one, with --append.

    Gives a function to call before each write. It raises InputError if the folder has been lost.
    """
    return (_local if storage.is_local(folder) else _remote)(folder, name, alone)


def taken_over(name: str) -> InputError:
    return InputError(
        f"another job has taken {name} over while this one stood still or was cut off from it. "
        "This one stops, and the other goes on."
    )


def in_use(name: str, by: str = "") -> InputError:
    return InputError(f"another job{by} is writing to {name}. Stop it, or change --out.")


@contextmanager
def _local(folder: str, name: str, alone: bool) -> Generator[Callable[[], None]]:
    """The system releases the lock however the process ends."""
    if sys.platform == "win32":  # On Windows, only the checkpoint's own lock is used.
        yield lambda: None
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise in_use(name) from None
        except OSError:
            pass  # Some network disks cannot lock a folder, and leave it to the checkpoint's lock.
        yield lambda: None
    finally:
        os.close(descriptor)


@contextmanager
def _remote(folder: str, name: str, alone: bool) -> Generator[Callable[[], None]]:
    """Object stores have no locks, but a write can be made on condition that nobody else has."""
    # The listing comes first: unlike a look at one object, it says what is wrong with a bucket.
    listed = storage.list_files(storage.join(folder, STATE))
    file = storage.OwnFile(storage.join(folder, LEASE)) if listed or alone else None
    if file and file.existed:
        _refuse_if_alive(file.path, name)
    if not (file and alone):
        yield lambda: None
        return
    lease, done = _Lease(file, name), threading.Event()

    def keep() -> None:
        while not done.wait(LEASE_SECONDS / 4):
            with suppress(Exception):  # The job's own writes report an outage or a lost lease.
                lease.renew()

    try:
        lease.renew()
    except storage.Overtaken:
        raise in_use(name) from None
    thread = threading.Thread(target=keep, daemon=True)
    thread.start()
    try:
        yield lease.check
    finally:
        done.set()
        thread.join()
        with suppress(OSError):  # The lease expires by itself.
            file.delete()


def _refuse_if_alive(path: str, name: str) -> None:
    with suppress(FileNotFoundError), storage.open_file(path) as stream:
        owner = json.load(stream)
        dead = owner["host"] == socket.gethostname() and (
            owner["pid"] == os.getpid() or not psutil.pid_exists(owner["pid"])
        )
        if not dead and time.time() < owner["at"] + LEASE_SECONDS:
            raise in_use(name, f" (process {owner['pid']} on {owner['host']})")


class _Lease:
    def __init__(self, file: storage.OwnFile, name: str) -> None:
        self._file = file
        self._name = name
        self._lock = threading.Lock()
        self._renewed_at = 0.0
        """In wall-clock time: other jobs use it too, and it runs on while a machine sleeps."""

    def renew(self) -> None:
        with self._lock:
            now = time.time()
            owner = {"host": socket.gethostname(), "pid": os.getpid(), "at": now}
            try:
                self._file.write(io.BytesIO(json.dumps(owner).encode()))
            except storage.Overtaken:
                self._renewed_at = 0.0
                raise
            self._renewed_at = now

    def check(self) -> None:
        """When this returns, at least half of the lease's time is left."""
        try:
            while time.time() > self._renewed_at + LEASE_SECONDS / 2:
                self.renew()
        except storage.Overtaken:
            raise taken_over(self._name) from None

"""Keeps a second job out of the output folder of a local stream."""

import json
import os
import socket
import sys
import threading
import time
from collections.abc import Generator
from contextlib import AbstractContextManager, contextmanager, suppress

import psutil

from ..alignment.errors import InputError
from ..runners.local.checkpoint import FOLDER
from ..transforms import storage

LEASE_SECONDS = 60.0
"""How long a job on another machine counts as alive after it last said so."""

_OWNER = "owner.json"


def lock(folder: str, name: str, *, alone: bool) -> AbstractContextManager[None]:
    """A local stream needs the folder `alone`. Other jobs may share one, with --append."""
    return (_local if storage.is_local(folder) else _remote)(folder, name, alone)


def _in_use(name: str, by: str = "") -> InputError:
    return InputError(f"another job{by} is writing to {name}. Stop it, or change --out.")


@contextmanager
def _local(folder: str, name: str, alone: bool) -> Generator[None]:
    """The system releases the lock however the process ends."""
    if sys.platform == "win32":  # There, the checkpoint's own lock has to do.
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _in_use(name) from None
        except OSError:
            pass  # Some network disks cannot lock a folder, and leave it to the checkpoint's lock.
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _remote(folder: str, name: str, alone: bool) -> Generator[None]:
    """Object stores have no locks. A lease catches all but two jobs that start at one moment."""
    path = storage.join(folder, FOLDER, _OWNER)
    if any(entry.name == _OWNER for entry in storage.list_files(storage.join(folder, FOLDER))):
        with storage.open_file(path) as stream:
            owner = json.load(stream)
        dead = owner["host"] == socket.gethostname() and (
            owner["pid"] == os.getpid() or not psutil.pid_exists(owner["pid"])
        )
        if not dead and time.time() < owner["at"] + LEASE_SECONDS:
            raise _in_use(name, f" (process {owner['pid']} on {owner['host']})")
    if not alone:
        yield
        return
    done = threading.Event()

    def renew() -> None:
        with storage.create_whole(path) as stream:
            owner = {"host": socket.gethostname(), "pid": os.getpid(), "at": time.time()}
            stream.write(json.dumps(owner).encode())

    def keep() -> None:
        while not done.wait(LEASE_SECONDS / 4):
            with suppress(Exception):  # The job's own writes report an outage.
                renew()

    renew()
    thread = threading.Thread(target=keep, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        storage.delete(path)

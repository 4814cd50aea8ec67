"""The local runner groups elements in memory. So a batch's events wait in a file, and only their
places in it pass through the runner."""

import logging
import os
import struct
import tempfile
import threading
from collections.abc import Generator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ...alignment.errors import InputError

_PLACE = struct.Struct("<qq")
_APPENDING = threading.Lock()

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Spill:
    """It can be pickled, but used only in the process that opened it."""

    descriptor: int

    def put(self, data: bytes) -> bytes:
        """Returns what to give to `get`."""
        with _APPENDING, _naming_the_folder(), open(self.descriptor, "ab", closefd=False) as file:
            place = _PLACE.pack(file.tell(), len(data))
            file.write(data)
        return place

    def get(self, place: bytes) -> bytes:
        start, size = _PLACE.unpack(place)
        return os.pread(self.descriptor, size, start)


def open_spill(stack: ExitStack) -> Spill:
    """The file has no name, so it is gone with the process, however that ends."""
    with _naming_the_folder():
        wanted, used = os.environ.get("TMPDIR"), tempfile.gettempdir()
        if wanted and not os.access(wanted, os.W_OK):
            _log.warning(f"TMPDIR is {wanted}, which cannot be written to. {used} is used.")
        return Spill(stack.enter_context(tempfile.TemporaryFile()).fileno())


@contextmanager
def _naming_the_folder() -> Generator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"the events cannot be kept in {tempfile.gettempdir()} until all are read "
            f"({error.strerror}). Make room there, or set TMPDIR to another folder."
        ) from None

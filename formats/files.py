"""A named file as bytes, whatever holds or compresses it."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

from ..alignment.errors import InputError
from .compression import open_lz4, open_zstd

Opener = Callable[[str], BinaryIO]

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


class EmptyFile(InputError):
    """A file without rows: a fault if it stands alone, but ordinary among daily exports."""

    @classmethod
    def named(cls, name: str, what: str = "it holds no events") -> "EmptyFile":
        return cls(f"{name}: {what}. Check the export that made it.")


@dataclass(frozen=True)
class File:
    """A file that can be read from its start any number of times."""

    name: str
    opener: Opener | None = None

    def fault(self, message: str, line: int | None = None) -> InputError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return InputError(f"{place}: {message}")

    def named(self, error: InputError) -> InputError:
        """The error with this file's name in front, if it is not there yet."""
        return error if str(error).startswith(self.name) else self.fault(str(error))

    @contextmanager
    def open(self) -> Generator[BinaryIO]:
        """The content, decompressed. What goes wrong in reading it becomes an InputError."""
        try:
            with ExitStack() as stack:
                raw = stack.enter_context((self.opener or self._open_local)(self.name))
                yield self._unpack(raw, stack)
        except FileNotFoundError:
            raise self.fault("there is no such file. Check the path.") from None
        except IsADirectoryError:
            raise self.fault("this is a folder. Name a file in it.") from None
        except _DAMAGE as error:
            raise self.fault(
                f"the compressed data is cut short or damaged ({error}). Copy the file again."
            ) from None
        except OSError as error:
            raise self.fault(f"it cannot be read ({error.strerror or error}).") from None

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def plain_size(self) -> int | None:
        """Its bytes, or None if it is compressed."""
        head = self.head(64)
        with (self.opener or self._open_local)(self.name) as raw:
            if raw.read(64) != head:
                return None
            raw.seek(0, os.SEEK_END)
            return raw.tell()

    def _open_local(self, path: str) -> BinaryIO:
        if stat.S_ISFIFO(os.stat(path).st_mode):
            raise self.fault("this is a pipe, which cannot be read twice. Save it as a file.")
        return open(path, "rb")

    def _unpack(self, raw: BinaryIO, stack: ExitStack, layers: int = 2) -> BinaryIO:
        # By content, not by name: browsers and object stores decompress without renaming.
        magic = raw.read(10)
        raw.seek(0)
        inner: Any = None
        if magic.startswith(b"\x1f\x8b"):
            inner = gzip.GzipFile(fileobj=raw, mode="rb")
        elif magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
            inner = bz2.BZ2File(raw)
        elif magic.startswith(b"\xfd7zXZ\0"):
            inner = lzma.LZMAFile(raw)  # noqa: SIM115
        elif magic.startswith(b"PK\x03\x04"):
            inner = self._only_member(raw)
        elif magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
            inner = open_zstd(raw)
        elif magic.startswith(b"\x04\x22\x4d\x18"):
            inner = open_lz4(raw)
        if inner is None:
            raw.seek(0)
            return raw
        if not layers:
            raise self.fault("it is compressed more than twice over. Unpack it.")
        return self._unpack(stack.enter_context(inner), stack, layers - 1)

    def _only_member(self, raw: BinaryIO) -> Any:
        """The one file in a zip archive, or None if the archive is a workbook."""
        try:
            archive = zipfile.ZipFile(Seekable(raw))
            names = archive.namelist()
            if "[Content_Types].xml" in names:
                return None
            if "content.xml" in names and "mimetype" in names:
                raise self.fault("OpenDocument files are not read. Save it as .xlsx or CSV.")
            names = [n for n in names if not n.endswith("/") and not n.startswith("__MACOSX/")]
            if len(names) != 1:
                raise self.fault(f"the archive holds {len(names)} files. Unpack it and name one.")
            return archive.open(names[0])
        except InputError:
            raise
        except (RuntimeError, ValueError) as error:
            raise self.fault(f"the archive cannot be opened ({error}). Unpack it.") from None


class Seekable(io.RawIOBase):
    """The whole file interface, which zipfile and Arrow ask for, over an opener's stream."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._stream.read() if size < 0 else self._stream.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        self._stream.seek(offset, whence)
        return self._stream.tell()

    def tell(self) -> int:
        return self._stream.tell()

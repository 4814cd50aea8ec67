"""Zstandard and LZ4 as files that can seek, and that notice when they are cut short."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, BinaryIO, Protocol

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_STEP = 512
"""Bytes that are unpacked at a time. Zstandard can make 16 MB of so many."""


def open_zstd(raw: BinaryIO) -> BinaryIO:
    import zstandard

    return io.BufferedReader(
        _Frames(raw, lambda: zstandard.ZstdDecompressor().decompressobj(), zstandard.ZstdError)
    )


def open_lz4(raw: BinaryIO) -> BinaryIO:
    from lz4.frame import LZ4FrameDecompressor

    return io.BufferedReader(_Frames(raw, LZ4FrameDecompressor, RuntimeError))


class _Frame(Protocol):
    """Unpacks one frame."""

    @property
    def eof(self) -> bool: ...

    @property
    def unused_data(self) -> bytes | None: ...

    def decompress(self, data: bytes) -> bytes: ...


class _Frames(io.RawIOBase):
    """Raises EOFError at any damage, as gzip does at a cut."""

    def __init__(self, raw: BinaryIO, start: Callable[[], _Frame], damage: type[Exception]) -> None:
        self._raw, self._start, self._damage = raw, start, damage
        self._rewind()

    def _rewind(self) -> None:
        self._raw.seek(0)
        self._frame: _Frame | None = None
        self._unread = b""
        self._ready = io.BytesIO()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not (count := self._ready.readinto(buffer)):
            data, self._unread = self._unread or self._raw.read(_STEP), b""
            if not data:
                if self._frame is not None:
                    raise EOFError("it ends inside a frame")
                break
            frame = self._frame or self._start()
            try:
                self._ready = io.BytesIO(frame.decompress(data))
            except self._damage as error:
                raise EOFError(str(error)) from None
            self._frame = None if frame.eof else frame
            if frame.eof:
                self._unread = frame.unused_data or b""
        self._position += count
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self.read(1 << 20):
                pass
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < self._position:
            self._rewind()
        while target > self._position and self.read(min(target - self._position, 1 << 20)):
            pass
        return self._position

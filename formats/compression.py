"""Zstandard and LZ4 as files that can seek, and that notice when they are cut short."""

import io
from collections.abc import Callable
from importlib import import_module
from typing import Any, BinaryIO

_STEP = 512
"""Bytes that are unpacked at a time. Zstandard can make 16 MB of so many."""


def open_zstd(raw: BinaryIO) -> Any:
    zstandard: Any = import_module("zstandard")
    return io.BufferedReader(
        _Frames(raw, lambda: zstandard.ZstdDecompressor().decompressobj(), zstandard.ZstdError)
    )


def open_lz4(raw: BinaryIO) -> Any:
    frame: Any = import_module("lz4.frame")
    return io.BufferedReader(_Frames(raw, frame.LZ4FrameDecompressor, RuntimeError))


class _Frames(io.RawIOBase):
    """Raises EOFError at any damage, as gzip does at a cut."""

    def __init__(self, raw: BinaryIO, start: Callable[[], Any], damage: type[Exception]) -> None:
        self._raw, self._start, self._damage = raw, start, damage
        self._rewind()

    def _rewind(self) -> None:
        self._raw.seek(0)
        self._frame: Any = None
        self._unread = b""
        self._ready = io.BytesIO()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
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

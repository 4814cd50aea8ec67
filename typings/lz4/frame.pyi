class LZ4FrameDecompressor:
    eof: bool
    unused_data: bytes | None
    def decompress(self, data: bytes, max_length: int = -1) -> bytes: ...

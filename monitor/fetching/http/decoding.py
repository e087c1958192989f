"""Decompress a piece at a time, so that a small body that expands hugely is stopped early."""

import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress

import brotli

from monitor.fetching.failures import FetchError
from monitor.fetching.types import Fault

if sys.version_info >= (3, 14):
    from compression.zstd import DecompressionParameter, ZstdDecompressor
else:
    from backports.zstd import DecompressionParameter, ZstdDecompressor

PIECE = 256 * 1024
GZIP_MAGIC = b"\x1f\x8b\x08"

_ZLIB_HEADERS = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")  # by level of compression
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_CONCATENATED = ("gzip", "x-gzip", "zstd")  # one stream may follow another
_MAX_CODINGS = 3
_ZSTD_WINDOW_BITS = 24  # 16 MiB of memory: twice what RFC 9659 lets a server use


class Decoder:
    def __init__(self, content_encoding: str) -> None:
        # Unknown labels (`identity`, `none`, `UTF-8`) mean no coding at all.
        labels = (label.strip() for label in content_encoding.lower().split(","))
        codings = [label for label in labels if label in _CODINGS]
        if len(codings) > _MAX_CODINGS:
            raise FetchError(Fault.LIMIT, f"the body is over the limit of {_MAX_CODINGS} codings")
        self._layers = [_Layer(coding, _CODINGS[coding]) for coding in reversed(codings)]
        # The innermost layer is for gzip that no header announces, such as `sitemap.xml.gz`.
        self._layers.append(_Layer("gzip", _gzip))

    def feed(self, data: bytes, last: bool, depth: int = 0) -> Iterator[bytes]:
        """Decoded pieces. An empty one follows each step, to let the caller give way to others."""
        if depth == len(self._layers):
            yield data
            return
        for piece in self._layers[depth].feed(data, last):
            yield b""
            yield from self.feed(piece, False, depth + 1)
        if last:
            yield from self.feed(b"", True, depth + 1)


class _Layer:
    """Undoes one content coding. A body that is not really compressed passes through."""

    def __init__(self, coding: str, opener: "_Opener") -> None:
        self._coding = coding
        self._opener = opener
        self._stream: _Stream | None = None
        self._held = b""  # too few bytes to tell what kind of stream they start
        self._begun = False  # the first bytes have been looked at
        self._plain = False  # they showed that the body is not compressed
        self._over = False  # the last stream has ended, and what follows is ignored

    def feed(self, data: bytes, last: bool) -> Iterator[bytes]:
        data, self._held = self._held + data, b""
        while data and not self._over:
            if self._plain:
                yield data
                return
            if self._stream is not None:
                yield from self._drain(self._stream, data)
                if not self._stream.eof:
                    break
                data, self._stream = self._stream.unused_data, None
                self._over = self._coding not in _CONCATENATED
            elif len(data) < len(_ZSTD_MAGIC) and not last:
                self._held = data
                return
            else:
                self._open(data)
        if last and self._stream is not None:
            if isinstance(self._stream, _Gzip) and self._stream.lacks_only_trailer():
                return
            raise FetchError(Fault.NETWORK, f"the {self._coding} body was cut off before its end")

    def _open(self, start: bytes) -> None:
        self._stream = self._opener(start)
        if self._stream is None:
            # After a whole stream this is padding. Before one, the body was never compressed.
            self._over, self._plain = self._begun, not self._begun
        self._begun = True
        if self._opener is _gzip_or_zlib:  # junk after the first stream must not pass for zlib
            self._opener = _gzip

    def _drain(self, stream: "_Stream", data: bytes) -> Iterator[bytes]:
        while True:
            try:
                piece = stream.decompress(data, PIECE)
            except Exception:  # each library has an error class of its own
                raise FetchError(Fault.NETWORK, f"the {self._coding} body is corrupt") from None
            yield piece
            if stream.eof or not piece:
                return
            data = b""


class _Zlib:
    def __init__(self, wbits: int) -> None:
        self._inner = zlib.decompressobj(wbits)
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = self._inner.decompress(self._inner.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        return piece


class _Gzip(_Zlib):
    def __init__(self) -> None:
        super().__init__(zlib.MAX_WBITS | 16)
        self._checksum = self._size = 0

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = super().decompress(data, max_length)
        self._checksum = zlib.crc32(piece, self._checksum)
        self._size += len(piece)
        return piece

    def lacks_only_trailer(self) -> bool:
        """Whether the document is whole, although some or all of the 8-byte trailer is missing.

        zlib does not say where it is in the stream. But if the rest of the right trailer would end
        the stream, the last block of data must have ended already.
        """
        trailer = struct.pack("<II", self._checksum, self._size % 2**32)
        for received in range(len(trailer)):
            trial = self._inner.copy()
            with suppress(zlib.error):
                if not trial.decompress(trailer[received:]) and trial.eof:
                    return True
        return False


class _Brotli:
    def __init__(self) -> None:
        self._inner = brotli.Decompressor()
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece: bytes = self._inner.process(data, output_buffer_limit=max_length)
        self.eof = self._inner.is_finished()
        return piece


# One compressed stream. Our classes copy the interface of `ZstdDecompressor`.
_Stream = _Zlib | _Brotli | ZstdDecompressor
_Opener = Callable[[bytes], _Stream | None]  # None if the first bytes show that the label is wrong


def _gzip(start: bytes) -> _Stream | None:
    return _Gzip() if GZIP_MAGIC.startswith(start[:3]) else None


def _gzip_or_zlib(start: bytes) -> _Stream | None:
    return _Zlib(zlib.MAX_WBITS) if start.startswith(_ZLIB_HEADERS) else _gzip(start)


def _deflate(start: bytes) -> _Stream | None:
    """Servers send `deflate` with zlib's wrapper, as the standard says, or bare, or as gzip."""
    wrapped = start[0] & 0x0F == 8 and int.from_bytes(start[:2]) % 31 == 0
    return _gzip(start) or _Zlib(zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS)


def _zstd(start: bytes) -> _Stream | None:
    skippable = start[1:4] == b"\x2a\x4d\x18"
    if not (start.startswith(_ZSTD_MAGIC) or skippable):
        return None
    return ZstdDecompressor(options={DecompressionParameter.window_log_max: _ZSTD_WINDOW_BITS})


_CODINGS: dict[str, _Opener] = {
    "gzip": _gzip_or_zlib,
    "x-gzip": _gzip_or_zlib,
    "deflate": _deflate,
    "br": lambda start: _Brotli(),
    "zstd": _zstd,
}

"""Read a body under its size limit, without holding the event loop."""

import asyncio
import io
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import BinaryIO

from monitor.fetching.connection import Reply
from monitor.fetching.decoding import GZIP_MAGIC, PIECE, Decoder
from monitor.fetching.failures import FetchError
from monitor.fetching.memory import UNCOUNTED, Reservation
from monitor.fetching.values import Fault

START_BYTES = 32 * 1024  # enough to tell what a page is

_STEP = 4096  # what a step that gives nothing counts for, in bytes
_ERROR_PAGE_SECONDS = 0.25


async def read(reply: Reply, limit: int, reservation: Reservation | None = None) -> bytes:
    """The whole body, decompressed."""
    if (reply.length or 0) <= limit:
        body = await read_start(reply, limit + 1, reservation)
        if len(body) <= limit:
            return body
    raise _too_large(limit)


async def read_start(reply: Reply, size: int, reservation: Reservation | None = None) -> bytes:
    """The body, decompressed, or at least its first `size` bytes."""
    data = await reply.read()
    plain = "Content-Encoding" not in reply.headers and not data.startswith(GZIP_MAGIC)
    if plain and reply.at_end and len(data) <= UNCOUNTED:
        return data
    # Closed on the way out: a traceback could keep a failed body in memory for a long time.
    with io.BytesIO() as body:
        async for piece in pieces(reply, size, reservation, data):
            body.write(piece)
        return body.getvalue()


async def pieces(
    reply: Reply, size: int, reservation: Reservation | None, data: bytes = b""
) -> AsyncGenerator[bytes, None]:
    """Decompressed pieces, until the end or `size` bytes. `data` has been read already."""
    decoder = Decoder(",".join(reply.headers.getall("Content-Encoding", ())))
    received = decoded = work = 0
    while True:
        last = reply.at_end
        for piece in decoder.feed(data, last):
            if piece:
                decoded += len(piece)
                if reservation and decoded > UNCOUNTED:
                    await reservation.cover(decoded)
                yield piece
                if decoded >= size:
                    return
            work += len(piece) + _STEP
            if work > PIECE:
                work = 0
                await asyncio.sleep(0)
        if last:
            return
        received += len(data)
        if received > size + PIECE:  # padding without end
            raise _too_large(size - 1)
        data = await reply.read()


async def read_error_page(reply: Reply) -> bytes:
    """Its start, if that comes at once. The status stands without it."""
    with suppress(FetchError, TimeoutError):
        async with asyncio.timeout(_ERROR_PAGE_SECONDS):
            return (await read_start(reply, START_BYTES))[:START_BYTES]
    return b""


def read_file(file: BinaryIO, limit: int) -> bytes:
    """A saved body, read as it would be from a server."""
    decoder, body, last = Decoder(""), io.BytesIO(), False
    while not last:
        last = not (data := file.read(PIECE))
        for piece in decoder.feed(data, last):
            body.write(piece)
            if body.tell() > limit:
                raise _too_large(limit)
    return body.getvalue()


def _too_large(limit: int) -> FetchError:
    size = f"{limit // 2**20} MiB" if limit % 2**20 == 0 else f"{limit:,} bytes"
    return FetchError(Fault.LIMIT, f"the body is over the limit of {size} (limits.body)")

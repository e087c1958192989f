"""Read a body under its size limit, without holding the event loop."""

import asyncio
import io
from contextlib import suppress
from typing import BinaryIO

import aiohttp

from monitor.fetching.decoding import GZIP_MAGIC, PIECE, Decoder
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault

GLANCE_BYTES = 32 * 1024

_STEP = 4096  # what a step that gives nothing counts for, in bytes
_GLANCE_SECONDS = 0.25


async def read(reply: aiohttp.ClientResponse, limit: int) -> bytes:
    """The whole body, decompressed."""
    if (reply.content_length or 0) <= limit:
        body = await read_start(reply, limit + 1)
        if len(body) <= limit:
            return body
    raise _too_large(limit)


async def read_start(reply: aiohttp.ClientResponse, size: int) -> bytes:
    """The body, decompressed, or at least its first `size` bytes."""
    content, coding = reply.content, ",".join(reply.headers.getall("Content-Encoding", ()))
    data = await content.readany()
    if content.at_eof() and not coding and not data.startswith(GZIP_MAGIC):
        return data
    decoder, body = Decoder(coding), io.BytesIO()
    received = work = 0
    while True:
        last = content.at_eof()
        for piece in decoder.feed(data, last):
            body.write(piece)
            if body.tell() >= size:
                return body.getvalue()
            work += len(piece) + _STEP
            if work > PIECE:
                work = 0
                await asyncio.sleep(0)
        if last:
            return body.getvalue()
        received += len(data)
        if received > size + PIECE:  # padding without end
            raise _too_large(size - 1)
        data = await content.readany()


async def glance(reply: aiohttp.ClientResponse) -> bytes:
    """The start of an error page, if it comes at once. The status stands without it."""
    with suppress(FetchError, aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        async with asyncio.timeout(_GLANCE_SECONDS):
            return (await read_start(reply, GLANCE_BYTES))[:GLANCE_BYTES]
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

"""Read a body under its size limit, without blocking the event loop."""

import asyncio
import io
import re
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import BinaryIO

from monitor.fetching.body_budget import UNCOUNTED, Reservation
from monitor.fetching.failures import FetchError
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.decoding import GZIP_MAGIC, PIECE, Decoder
from monitor.fetching.http.route import Route
from monitor.fetching.types import Fault

START_BYTES = 32 * 1024  # enough to tell what a page is

_STEP_COST = 4096  # bytes of work charged for each step of decoding, even one with no output
_ERROR_PAGE_SECONDS = 0.25

# For health checks whose body has no stated length.
_STREAM_BYTES = 8 * 2**20
_START_SECONDS = 1.0
_EVENTS_SECONDS = 3.0
_EVENT_STREAMS = re.compile(r"event-stream|ndjson|json-seq|x-mixed-replace", re.IGNORECASE)
_PLAIN_WORDS = re.compile(r"""[\w :=,"'<>/-]+""", re.ASCII)


async def read(reply: Reply, route: Route) -> bytes:
    """The whole body, decompressed."""
    limit = route.limits.body
    if (reply.length or 0) <= limit:
        body = await read_start(reply, limit + 1, route.reservation)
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
        async for piece in _pieces(reply, size, reservation, data):
            body.write(piece)
        return body.getvalue()


async def read_error_page(reply: Reply) -> bytes:
    """The start of an error page, or nothing if it is slow or broken: the status is enough."""
    with suppress(FetchError, TimeoutError):
        async with asyncio.timeout(_ERROR_PAGE_SECONDS):
            return (await read_start(reply, START_BYTES))[:START_BYTES]
    return b""


async def read_health(reply: Reply, route: Route, deadline: asyncio.Timeout) -> bytes:
    """The whole body if the check tests it, and otherwise its start, to quote when it is down.

    A body with no stated length may be an endless stream, which is no failure for a health check.
    So it is read for a limited time, and what has arrived by then counts as the body.
    """
    reading, limit, reservation = route.target.reading, route.limits.body, route.reservation
    tests_body = bool(reading.expect_body or reading.expect_json)
    if reply.length is not None:
        if tests_body:
            return await read(reply, route)
        return await read_start(reply, min(limit, START_BYTES))
    seconds = 0.8 * ((deadline.when() or 0.0) - asyncio.get_running_loop().time())
    if not tests_body:
        seconds = min(seconds, _START_SECONDS)
    elif _EVENT_STREAMS.search(reply.headers.get("Content-Type", "")):
        seconds = min(seconds, _EVENTS_SECONDS)
    size = min(limit, _STREAM_BYTES if tests_body else START_BYTES)
    # Plain words can end the wait early. A regular expression would be too slow here.
    words = not reading.expect_json and _PLAIN_WORDS.fullmatch(reading.expect_body or "")
    content, pieces = io.BytesIO(), _pieces(reply, size, reservation)
    try:
        async with asyncio.timeout(seconds), aclosing(pieces):
            async for piece in pieces:
                content.write(piece)
                if words and words[0].encode() in piece and not reply.at_end:
                    break
    except TimeoutError:
        if reservation and reservation.waiting:  # we were slow, and not the server
            raise
    return content.getvalue()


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


async def _pieces(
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
            work += len(piece) + _STEP_COST
            if work > PIECE:
                work = 0
                await asyncio.sleep(0)  # let other tasks run
        if last:
            return
        received += len(data)
        if received > size + PIECE:  # endless input that decompresses to nothing
            raise _too_large(size - 1)
        data = await reply.read()


def _too_large(limit: int) -> FetchError:
    size = f"{limit // 2**20} MiB" if limit % 2**20 == 0 else f"{limit:,} bytes"
    return FetchError(Fault.LIMIT, f"the body is over the limit of {size} (limits.body)")

"""Read as much of a health check's body as the check needs. A stream without end is no fault."""

import asyncio
import io
import re
from contextlib import aclosing

from monitor.fetching import body
from monitor.fetching.connection import Reply
from monitor.fetching.memory import Reservation
from monitor.target import Reading

_STREAM_BYTES = 8 * 2**20
_START_SECONDS = 1.0
_EVENTS_SECONDS = 3.0
_EVENT_STREAMS = re.compile(r"event-stream|ndjson|json-seq|x-mixed-replace", re.IGNORECASE)
_PLAIN_WORDS = re.compile(r"""[\w :=,"'<>/-]+""", re.ASCII)


async def read(
    reply: Reply,
    reading: Reading,
    limit: int,
    reservation: Reservation | None,
    deadline: asyncio.Timeout,
) -> bytes:
    """The whole body if the check looks into it, and otherwise its start, to quote as a cause."""
    looks_inside = bool(reading.expect_body or reading.expect_json)
    if reply.length is not None:
        if looks_inside:
            return await body.read(reply, limit, reservation)
        return await body.read_start(reply, min(limit, body.START_BYTES))
    # With no stated length it may never end, so what has come within a time is the body.
    patience = 0.8 * ((deadline.when() or 0.0) - asyncio.get_running_loop().time())
    if not looks_inside:
        patience = min(patience, _START_SECONDS)
    elif _EVENT_STREAMS.search(reply.headers.get("Content-Type", "")):
        patience = min(patience, _EVENTS_SECONDS)
    size = min(limit, _STREAM_BYTES if looks_inside else body.START_BYTES)
    content, sought = io.BytesIO(), _sought(reading)
    pieces = body.pieces(reply, size, reservation)
    try:
        async with asyncio.timeout(patience), aclosing(pieces):
            async for piece in pieces:
                content.write(piece)
                if sought and sought in piece and not reply.at_end:
                    break
    except TimeoutError:
        if reservation and reservation.waiting:
            raise
    return content.getvalue()


def _sought(reading: Reading) -> bytes | None:
    """Plain words end the wait as soon as they come. A real pattern is too costly to try here."""
    pattern = reading.expect_body
    if pattern and not reading.expect_json and _PLAIN_WORDS.fullmatch(pattern):
        return pattern.encode()
    return None

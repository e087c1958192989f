"""One open connection, which carries one request and its answer at a time."""

import asyncio
from collections.abc import Callable
from typing import cast

from monitor.fetching.reply import NoAnswerError, Reply


class Wire(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.peer: str | None = None  # the address dialled; None behind a proxy
        self.certificate_expires: float | None = None
        self.keep: Callable[[Wire], None] = Wire.close  # called when it is fit for another request
        self.idle_since = 0.0
        self.reply: Reply | None = None
        self.error: Exception | None = None  # what it was lost to

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.reply:
            self.reply.feed(data)
        else:  # nobody asked for this, and it must not pass for the next answer
            self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self.error = exc
        if self.reply:
            self.reply.feed_end()

    def close(self) -> None:
        """At once: a polite TLS close would hold the descriptor until the server agrees."""
        self.transport.abort()

    async def exchange(self, request: bytes, bodiless: bool = False) -> Reply:
        """Send a request and wait for the head of its answer. The caller finishes the reply."""
        if self.transport.is_closing():
            raise NoAnswerError(self)
        reply = self.reply = Reply(self, bodiless)
        try:
            self.transport.write(request)
            while not reply.status:
                await reply.progress()
        except BaseException:
            reply.finish()
            raise
        return reply

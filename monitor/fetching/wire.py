"""One open connection, which carries one request and its answer at a time."""

import asyncio
import ssl
from collections.abc import Callable
from typing import cast

from monitor.fetching.reply import Reply

_MOST_EARLY = 2**20


class Wire(asyncio.Protocol):
    transport: asyncio.Transport
    _tcp: asyncio.Transport  # below any TLS

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.peer: str | None = None  # the address dialled; None behind a proxy
        self.certificate_expires: float | None = None
        self.keep: Callable[[Wire], None] = Wire.close  # called when it is fit for another request
        self.idle_since = 0.0
        self.reply: Reply | None = None
        self.error: Exception | None = None  # what it was lost to
        # Some servers answer a new connection before they are asked. None once it has been used.
        self._early: bytes | None = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = self._tcp = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.reply:
            self.reply.feed(data)
        elif self._early is not None and len(self._early) < _MOST_EARLY:
            self._early += data
        else:  # nobody asked for this, and it must not pass for the next answer
            self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self.error = exc
        if self.reply:
            self.reply.feed_end()

    def close(self) -> None:
        """At once: a polite TLS close would hold the descriptor until the server agrees."""
        self.transport.abort()

    def pause(self) -> None:
        """Below TLS: a paused TLS transport drops what it holds if the server then closes."""
        if not self._tcp.is_closing():
            self._tcp.pause_reading()

    def resume(self) -> None:
        if not self._tcp.is_closing():
            self._tcp.resume_reading()

    async def start_tls(self, context: ssl.SSLContext, name: str) -> None:
        if self.transport.is_closing():
            raise ConnectionResetError
        self._early = b""  # what came unencrypted must not pass for the answer
        secured = await self.loop.start_tls(self.transport, self, context, server_hostname=name)
        if secured is None:
            raise ConnectionResetError
        self.transport = secured

    async def exchange(self, request: bytes, bodiless: bool = False) -> Reply:
        """Send a request and wait for the head of its answer. The caller finishes the reply."""
        reply = self.reply = Reply(self, bodiless)
        early, self._early = self._early, None
        try:
            if early:
                reply.feed(early)
            if self.transport.is_closing():
                reply.feed_end()
            else:
                self.transport.write(request)
            while not reply.status:
                await reply.progress()
        except BaseException:
            reply.finish()
            raise
        return reply

"""One exchange on one connection, with the mends that aiohttp needs for careless servers."""

import asyncio
from functools import partial
from typing import cast

import aiohttp
from aiohttp.abc import AbstractResolver
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError

from monitor.fetching.failures import HEADER_BYTES, HEADER_COUNT


class Reply(aiohttp.ClientResponse):
    peer: str | None = None  # the address dialled; None behind a proxy

    def finish(self) -> None:
        """Done with the body. If some of it is still to come, the connection goes."""
        if connection := self.connection:
            cast(Wire, connection.protocol).drop()
            self.close()


class Wire(ResponseHandler):
    _awaits_head = False

    async def exchange(self, request: aiohttp.ClientRequest, connection: Connection) -> Reply:
        """Send the request and read the head of its answer."""
        self._awaits_head = True
        self.set_response_params(
            read_until_eof=True,
            auto_decompress=False,
            max_line_size=HEADER_BYTES,
            max_field_size=HEADER_BYTES,
            max_headers=HEADER_COUNT,
        )
        try:
            reply = await self._send(request, connection)
            await reply.start(connection)
        except BaseException:
            self.drop()
            connection.close()
            if request.response:
                request.response.close()
            raise
        return cast(Reply, reply)

    def drop(self) -> None:
        """Close at once. A polite TLS close would hold the descriptor until the server agrees."""
        self.force_close()
        self.abort()

    def data_received(self, data: bytes) -> None:
        # Parsed in one go, junk after an answer (a body on a 304) would take the answer with it.
        if self._awaits_head and (end := data.find(b"\r\n\r\n")) >= 0:
            self._awaits_head = False
            if len(data) > end + 4:
                super().data_received(data[: end + 4])
                data = data[end + 4 :]
        super().data_received(data)

    def set_exception(self, exc: BaseException, *cause: BaseException) -> None:
        # aiohttp does not tell a body's reader of a broken chunk, and it would wait for ever.
        body = self._payload
        if isinstance(exc, HttpProcessingError) and body is not None and not body.is_eof():
            body.set_exception(aiohttp.ClientPayloadError())
        super().set_exception(exc, *cause)

    async def _send(
        self, request: aiohttp.ClientRequest, connection: Connection
    ) -> aiohttp.ClientResponse:
        etag, transport = request.headers.get("If-None-Match", ""), self.transport
        if transport and not etag.isascii():
            self.transport = cast(asyncio.Transport, _RawEtag(transport, etag))
        try:
            return await request.send(connection)  # does not suspend: there is no body
        finally:
            self.transport = transport


class Pool(aiohttp.TCPConnector):
    def __init__(
        self, resolver: AbstractResolver, sockets: aiohttp.SocketFactoryType | None = None
    ) -> None:
        # No limit: the budget bounds the requests, and a wait here would eat their timeouts.
        super().__init__(limit=0, resolver=resolver, use_dns_cache=False, socket_factory=sockets)
        self._factory = cast("partial[ResponseHandler]", partial(Wire, loop=self._loop))


class _RawEtag:
    """Puts an ETag's own bytes on the wire. aiohttp can write headers only as UTF-8."""

    def __init__(self, transport: asyncio.Transport, etag: str) -> None:
        self._transport = transport
        self._line = f"\r\nIf-None-Match: {etag}\r\n"
        self.is_closing = transport.is_closing

    def write(self, head: bytes) -> None:
        self._transport.write(head.replace(self._line.encode(), self._line.encode("latin-1")))

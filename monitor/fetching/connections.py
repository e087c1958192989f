"""Send one request over aiohttp, with the defaults that do not suit a poller turned off."""

import asyncio
import resource
from collections import OrderedDict
from functools import partial
from typing import ClassVar, cast

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from yarl import URL

from monitor.fetching.failures import HEADER_BYTES, HEADER_COUNT, FetchError
from monitor.fetching.proxies import Proxies
from monitor.fetching.resolver import Resolver
from monitor.fetching.tls import Authorities
from monitor.fetching.trust import PrivateAddress, Trust, refusal
from monitor.fetching.values import Fault
from monitor.target import Access

_MOST_IDLE = 1024


class _Stale(Exception):
    """The server had given up a kept-alive connection."""


class _Idle:
    """Caps the kept-alive connections, which aiohttp limits only in time."""

    def __init__(self) -> None:
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._limit = min(files // 4, _MOST_IDLE) if files > 0 else _MOST_IDLE
        self._resting: OrderedDict[ResponseHandler, bool] = OrderedDict()

    def take(self, protocol: ResponseHandler) -> bool:
        """Whether the connection was used before."""
        return self._resting.pop(protocol, False)

    def rest(self, protocol: ResponseHandler) -> None:
        resting = self._resting
        while resting and not next(iter(resting)).is_connected():
            resting.popitem(last=False)
        if len(resting) < self._limit and not protocol.should_close:
            resting[protocol] = True
        else:
            # A polite TLS close would hold the descriptor until the server agrees.
            protocol.force_close()
            protocol.abort()


class Reply(aiohttp.ClientResponse):
    idle: ClassVar[_Idle]
    peer: str | None = None  # the address dialled; None behind a proxy

    async def start(self, connection: Connection) -> "Reply":
        protocol = connection.protocol
        assert protocol is not None
        if protocol.transport and (peer := protocol.transport.get_extra_info("peername")):
            self.peer = peer[0]
        reused = self.idle.take(protocol)
        connection.add_callback(partial(self.idle.rest, protocol))
        try:
            await super().start(connection)
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
            # aiohttp would retry once: too often for a new connection, too seldom for old ones.
            protocol.force_close()
            if reused:
                raise _Stale from None
            raise FetchError(
                Fault.NETWORK, "the server closed the connection without an answer"
            ) from None
        except BaseException:
            protocol.force_close()
            raise
        if reused and self.status == 408:  # the server's goodbye crossed our request
            protocol.abort()
            raise _Stale
        return self


class _Request(aiohttp.ClientRequest):
    async def send(self, conn: Connection) -> aiohttp.ClientResponse:
        etag, protocol = self.headers.get("If-None-Match", ""), conn.protocol
        if etag.isascii() or protocol is None or (transport := protocol.transport) is None:
            return await super().send(conn)
        protocol.transport = cast(asyncio.Transport, _RawEtag(transport, etag))
        try:
            return await super().send(conn)  # does not suspend: there is no body to write
        finally:
            protocol.transport = transport


class _RawEtag:
    """Puts an ETag's own bytes on the wire. aiohttp can write headers only as UTF-8."""

    def __init__(self, transport: asyncio.Transport, etag: str) -> None:
        self._transport = transport
        self._line = f"\r\nIf-None-Match: {etag}\r\n"
        self.is_closing = transport.is_closing

    def write(self, head: bytes) -> None:
        self._transport.write(head.replace(self._line.encode(), self._line.encode("latin-1")))


class Connections:
    def __init__(self, resolver: Resolver, trust: Trust) -> None:
        self._trust = trust
        self._proxies = Proxies()
        self._authorities = Authorities()
        reply = type("Reply", (Reply,), {"idle": _Idle()})
        self._anywhere = _session(reply, resolver, None)
        # A pool of its own, or a guarded request could be handed an open private connection.
        self._public = _session(reply, resolver, trust.public_socket)

    async def close(self) -> None:
        await self._anywhere.close()
        await self._public.close()

    async def get(
        self, url: URL, headers: list[tuple[str, str]], access: Access, *, guarded: bool
    ) -> Reply:
        """The answer's head. A `guarded` request goes only to a public address."""
        proxy = self._proxies.choose(access.proxy, url)
        if proxy and guarded and await self._trust.is_known_private(url):
            raise refusal(url)
        session = self._public if guarded and not proxy else self._anywhere
        tls = await self._authorities.context(access.ca_file) if access.ca_file else True
        while True:  # each stale connection leaves the pool, so this ends
            try:
                answer = await session.get(
                    url, headers=headers, allow_redirects=False, proxy=proxy, ssl=tls
                )
            except _Stale:
                continue
            except aiohttp.ClientConnectorError as error:
                if isinstance(error.os_error, PrivateAddress):
                    raise refusal(url) from None
                raise
            reply = cast(Reply, answer)
            if proxy:
                reply.peer = None
            return reply


def _session(
    reply: type[Reply], resolver: Resolver, sockets: aiohttp.SocketFactoryType | None
) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        # No limit: the budget bounds the requests, and a wait here would eat their timeouts.
        connector=aiohttp.TCPConnector(
            limit=0, resolver=resolver, use_dns_cache=False, socket_factory=sockets
        ),
        request_class=_Request,
        response_class=reply,
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
        max_line_size=HEADER_BYTES,
        max_field_size=HEADER_BYTES,
        max_headers=HEADER_COUNT,
    )

"""Find a request its connection: direct or by proxy, guarded or not, kept alive or new.

This uses aiohttp's connector and parser without its session. What the session adds (redirects,
cookies, a blind retry, `.netrc`) is wrong for a poller, and takes a good part of a 304's time.
"""

import asyncio
import resource
from collections.abc import Sequence
from typing import cast

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from monitor.fetching.failures import FetchError
from monitor.fetching.proxies import Proxies
from monitor.fetching.resolver import Resolver
from monitor.fetching.tls import Authorities
from monitor.fetching.trust import PrivateAddress, Trust, refusal
from monitor.fetching.values import Fault
from monitor.fetching.wire import Pool, Reply, Wire
from monitor.target import Access

_MOST_KEPT = 1024
_NO_TIMEOUT = aiohttp.ClientTimeout()  # the fetcher has one for the whole probe


class _Kept:
    """Caps the connections that stay alive between requests. aiohttp limits only their age."""

    def __init__(self) -> None:
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._limit = min(files // 4, _MOST_KEPT) if files > 0 else _MOST_KEPT
        self._next_sweep = 0.0
        self.peers: dict[Wire, str | None] = {}

    def admit(self, wire: Wire, peer: str | None, now: float) -> bool:
        if now >= self._next_sweep:
            self._next_sweep = now + 0.25
            self.peers = {kept: at for kept, at in self.peers.items() if kept.is_connected()}
        if has_room := len(self.peers) < self._limit:
            self.peers[wire] = peer
        return has_room


class Connections:
    def __init__(self, resolver: Resolver, trust: Trust) -> None:
        self._loop = asyncio.get_running_loop()
        self._trust = trust
        self._proxies = Proxies()
        self._authorities = Authorities()
        self._kept = _Kept()
        self._anywhere = Pool(resolver)
        # A pool of its own, or a guarded request could be handed an open private connection.
        self._public = Pool(resolver, trust.public_socket)

    async def close(self) -> None:
        await self._anywhere.close()
        await self._public.close()

    async def get(
        self, url: URL, headers: Sequence[tuple[str, str]], access: Access, *, guarded: bool
    ) -> Reply:
        """A `guarded` request goes only to a public address. The caller finishes the reply."""
        proxy = self._proxies.choose(access.proxy, url)
        if proxy and guarded and await self._trust.is_known_private(url):
            raise refusal(url)
        pool = self._public if guarded and not proxy else self._anywhere
        tls = await self._authorities.context(access.ca_file) if access.ca_file else True
        request = aiohttp.ClientRequest(
            "GET", url, headers=headers, loop=self._loop, response_class=Reply, proxy=proxy, ssl=tls
        )
        while True:  # each stale connection leaves the pool, so this ends
            try:
                connection = await pool.connect(request, [], _NO_TIMEOUT)
            except aiohttp.ClientConnectorError as error:
                if isinstance(error.os_error, PrivateAddress):
                    raise refusal(url) from None
                raise
            if reply := await self._ask(request, connection):
                return reply

    async def _ask(self, request: aiohttp.ClientRequest, connection: Connection) -> Reply | None:
        """None if the server had given up on this kept-alive connection."""
        wire = cast(Wire, connection.protocol)
        if reused := wire in self._kept.peers:
            peer = self._kept.peers[wire]
        else:
            address = wire.transport and wire.transport.get_extra_info("peername")
            peer = address[0] if address and not request.proxy else None
            if not self._kept.admit(wire, peer, self._loop.time()):
                connection.add_callback(wire.drop)
        try:
            reply = await wire.exchange(request, connection)
        except aiohttp.ClientConnectionError:
            if reused:
                return None
            message = "the server closed the connection without an answer"
            raise FetchError(Fault.NETWORK, message) from None
        if reused and reply.status == 408:  # the server's goodbye crossed our request
            wire.drop()
            reply.close()
            return None
        reply.peer = peer
        return reply

"""Send one request, on a connection that was kept alive if there is one."""

import asyncio
import resource
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from yarl import URL

from monitor.fetching import proxies
from monitor.fetching.dial import Dialer, Endpoint
from monitor.fetching.reply import NoAnswerError, Reply
from monitor.fetching.resolver import Resolver
from monitor.fetching.tls import TlsContexts
from monitor.fetching.trust import Trust, refusal
from monitor.fetching.wire import Wire
from monitor.target import Access

_MOST_KEPT = 1024
_KEEP_ALIVE = 15.0
_SWEEP_EVERY = 1.0
_NOT_IDEMPOTENT = ("POST", "PATCH")


class HttpRequest(NamedTuple):
    method: str
    url: URL
    headers: str  # whole lines, less Content-Length; bytes that are not UTF-8 are surrogates
    body: bytes | None
    access: Access
    at_home: bool  # it goes to the target's own origin, which may see its client certificate
    guarded: bool  # it may go only to a public address


class Connections:
    def __init__(self, resolver: Resolver, trust: Trust) -> None:
        self._loop = asyncio.get_running_loop()
        self._trust = trust
        self._proxies = proxies.Proxies()
        self._contexts = TlsContexts()
        self._dialer = Dialer(resolver, trust, self._contexts)
        self._idle: dict[Endpoint, list[Wire]] = {}
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._room = min(files // 4, _MOST_KEPT) if files > 0 else _MOST_KEPT
        self._sweeper = self._loop.call_later(_SWEEP_EVERY, self._sweep)

    async def close(self) -> None:
        self._sweeper.cancel()
        for wires in self._idle.values():
            for wire in wires:
                wire.close()
        self._idle, self._room = {}, 0
        await asyncio.sleep(0)  # the loop closes the sockets

    async def send(self, request: HttpRequest) -> Reply:
        """The head of the answer. The caller finishes the reply."""
        url, access = request.url, request.access
        tls = None
        if url.scheme == "https":
            client = (access.client_cert, access.client_key) if request.at_home else (None, None)
            tls = await self._contexts.get(access.ca_file, access.tls_verify, *client)
        proxy = self._proxies.choose(access.proxy, url)
        endpoint = Endpoint(url.raw_host or "", url.port or 0, tls, proxy, request.guarded)
        if proxy:
            await self._check_before_proxy(endpoint)
        forwarder = proxy if proxy and not tls and not proxies.is_socks(proxy) else None
        data, bodiless = _encode(request, forwarder), request.method == "HEAD"
        # A kept connection may turn out dead, and then the request is sent again. That must not
        # happen to a POST (RFC 9110, section 9.2.2), which gets a connection of its own.
        repeatable = request.method not in _NOT_IDEMPOTENT
        if repeatable and (wire := self._take(endpoint)):
            with suppress(NoAnswerError):  # the server had given up on the connection
                reply = await wire.exchange(data, bodiless)
                if reply.status != 408:  # which is its other way of saying so
                    return reply
                reply.finish(reuse=False)
        wire = await self._dialer.open(endpoint, forwarder is None, access.ca_file)
        if repeatable:
            wire.keep = partial(self._keep, endpoint)
        return await wire.exchange(data, bodiless)

    async def tunnel(self, url: URL, access: Access, guarded: bool) -> Wire:
        """A bare connection to the host and port of `url`, by the way that a request would take."""
        proxy = self._proxies.choose(access.proxy, url)
        endpoint = Endpoint(url.raw_host or "", url.port or 0, None, proxy, guarded)
        if proxy:
            await self._check_before_proxy(endpoint)
        return await self._dialer.open(endpoint, True, access.ca_file)

    async def _check_before_proxy(self, endpoint: Endpoint) -> None:
        """The proxy will dial, so the trust rule can judge only by our own DNS."""
        if endpoint.guarded and await self._trust.is_known_private(endpoint.host):
            raise refusal(endpoint.host, endpoint.port)

    def _take(self, endpoint: Endpoint) -> Wire | None:
        wires = self._idle.get(endpoint)
        while wires:
            self._room += 1
            if not (wire := wires.pop()).transport.is_closing():
                return wire
        return None

    def _keep(self, endpoint: Endpoint, wire: Wire) -> None:
        if self._room < 1:
            wire.close()
            return
        self._room -= 1
        wire.idle_since = self._loop.time()
        self._idle.setdefault(endpoint, []).append(wire)

    def _sweep(self) -> None:
        self._sweeper = self._loop.call_later(_SWEEP_EVERY, self._sweep)
        oldest = self._loop.time() - _KEEP_ALIVE
        idle, self._idle = self._idle, {}
        for endpoint, wires in idle.items():
            for wire in wires:
                if wire.idle_since < oldest or wire.transport.is_closing():
                    wire.close()
                    self._room += 1
                else:
                    self._idle.setdefault(endpoint, []).append(wire)


def _encode(request: HttpRequest, forwarder: URL | None) -> bytes:
    """`forwarder` is an HTTP proxy that gets the request itself, and not a tunnel."""
    method, url, headers, body = request[:4]
    if forwarder:
        headers += proxies.login(forwarder)
    if body is not None or method in ("POST", "PUT", "PATCH"):
        headers += f"Content-Length: {len(body or b'')}\r\n"
    head = f"{method} {url if forwarder else url.raw_path_qs} HTTP/1.1\r\n{headers}\r\n"
    return head.encode("utf-8", "surrogateescape") + (body or b"")

"""Send one request with aiohttp, directly or through a proxy.

aiohttp's own redirects, cookies, decompression, timeouts and retries are all turned off, because
the rest of this package does each of them under its own limits.
"""

import ssl
from contextlib import suppress
from typing import Any, NamedTuple

import aiohttp
from yarl import URL

from monitor.fetching.failures import HEADER_BYTES, HEADER_COUNT
from monitor.fetching.http import proxies
from monitor.fetching.http.connection import (
    Connector,
    IdleConnections,
    Reply,
    StaleConnectionError,
    name_failures,
)
from monitor.fetching.http.headers import USER_AGENT, Headers
from monitor.fetching.http.resolver import Resolver
from monitor.fetching.http.tls import ProxiedContext, TlsContexts
from monitor.fetching.http.trust import Trust
from monitor.target import Access

_NOT_IDEMPOTENT = ("POST", "PATCH")


class HttpRequest(NamedTuple):
    method: str
    url: URL
    headers: Headers
    body: bytes | None
    access: Access
    at_origin: bool  # it goes to the target's own origin, which may see its client certificate
    public_only: bool  # it may go only to a public address


class Sessions:
    """The aiohttp sessions of a process. Create it inside the event loop, and `close` it."""

    def __init__(self, resolver: Resolver, trust: Trust) -> None:
        self._resolver = resolver
        self._trust = trust
        self._proxies = proxies.Proxies()
        self._contexts = TlsContexts()
        self._idle = IdleConnections()
        self._sessions: dict[tuple[bool, URL | None, bool], aiohttp.ClientSession] = {}

    async def close(self) -> None:
        for session in list(self._sessions.values()):
            await session.close()

    async def send(self, request: HttpRequest) -> Reply:
        """Return once the answer's headers have arrived. The caller closes the reply."""
        proxy = await self._choose_proxy(request.url, request.access, request.public_only)
        # If a kept connection turns out to be dead, the request is sent again on a new one. A POST
        # must not be sent twice (RFC 9110, section 9.2.2), so it always gets a new one.
        if request.method not in _NOT_IDEMPOTENT:
            with suppress(StaleConnectionError):
                return await self._send_once(request, proxy, keep_alive=True)
        return await self._send_once(request, proxy, keep_alive=False)

    async def open_tunnel(self, url: URL, access: Access, public_only: bool) -> proxies.Tunnel:
        """A bare connection to the host and port of `url`, by the way that a request would take."""
        proxy = await self._choose_proxy(url, access, public_only)
        if proxy is None:
            return await proxies.direct_tunnel(url, self._trust if public_only else self._resolver)
        tls = await self._contexts.get(access.ca_file) if proxy.scheme == "https" else None
        return await proxies.proxied_tunnel(url, proxy, tls, self._resolver)

    async def _choose_proxy(self, url: URL, access: Access, public_only: bool) -> URL | None:
        proxy = self._proxies.choose(access.proxy, url)
        if proxy and public_only:
            await self._trust.check_proxied(url.raw_host or "", url.port or 0)
        return proxy

    async def _send_once(self, request: HttpRequest, proxy: URL | None, keep_alive: bool) -> Reply:
        url, access = request.url, request.access
        socks_proxy = proxy if proxy and proxy.scheme in proxies.SOCKS else None
        # Requests that differ in any of this must not share a connection.
        key = (request.public_only and not proxy, socks_proxy, keep_alive)
        if (session := self._sessions.get(key)) is None:
            session = self._sessions[key] = self._open_session(*key)

        options: dict[str, Any] = {"headers": request.headers, "data": request.body}
        if request.body is not None or request.method != "GET":
            options["skip_auto_headers"] = ("Content-Type",)
        if url.scheme == "https":
            client = (access.client_cert, access.client_key) if request.at_origin else (None, None)
            options["ssl"] = await self._contexts.get(access.ca_file, access.tls_verify, *client)
        if socks_proxy:
            options["trace_request_ctx"] = url  # for `proxies.socks_options`
        elif proxy:
            options |= await self._proxy_options(request, proxy, options.get("ssl"))

        reply = Reply(await session.request(request.method, url, allow_redirects=False, **options))
        if reply.status == 408 and reply.connection.requests > 1:  # the server closes an idle one
            reply.connection.close()
            reply.close()
            raise StaleConnectionError
        return reply

    async def _proxy_options(
        self, request: HttpRequest, proxy: URL, target_tls: ssl.SSLContext | None
    ) -> dict[str, Any]:
        """An http request is handed to the proxy. An https one goes through a CONNECT tunnel."""
        options: dict[str, Any] = {"proxy": proxy.with_user(None)}
        proxy_tls = None
        if proxy.scheme == "https":
            options["ssl"] = proxy_tls = await self._contexts.get(request.access.ca_file)
        if target_tls is None:
            return options | {"headers": request.headers + proxies.login(proxy)}
        name = (request.url.raw_host or "").rstrip(".")
        if proxy_tls:
            options["ssl"] = ProxiedContext.of(proxy_tls, target_tls)
            name = ProxiedContext.TARGET_PREFIX + name
        connect_headers = (("User-Agent", USER_AGENT), *proxies.login(proxy))
        return options | {"server_hostname": name, "proxy_headers": connect_headers}

    def _open_session(
        self, public_only: bool, socks_proxy: URL | None, keep_alive: bool
    ) -> aiohttp.ClientSession:
        dial_options: dict[str, Any] = {"resolver": self._resolver}
        traces: list[aiohttp.TraceConfig] = []
        if socks_proxy:
            dial_options, traces = proxies.socks_options(socks_proxy, self._resolver)
        elif public_only:
            dial_options = {"resolver": self._trust, "socket_factory": self._trust.open_socket}
        idle = self._idle if keep_alive else None
        return aiohttp.ClientSession(
            connector=Connector(idle, socks_proxy is None, **dial_options),
            middlewares=(name_failures,),
            trace_configs=traces,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            read_bufsize=2**30,  # never reached: `Connection` pauses the server first
            max_line_size=HEADER_BYTES,
            max_field_size=HEADER_BYTES,
            max_headers=HEADER_COUNT,
        )

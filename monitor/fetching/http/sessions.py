"""Send one request with aiohttp, directly or through a proxy.

aiohttp's own redirects, cookies, decompression, timeouts and retries are all turned off, because
the rest of this package does each of them under its own limits.
"""

import socket
import ssl
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import aiohttp
from aiohttp.connector import Connection as PooledConnection
from yarl import URL

from monitor.fetching import failures
from monitor.fetching.failures import HEADER_BYTES, HEADER_COUNT, FetchError
from monitor.fetching.http import proxies
from monitor.fetching.http.connection import (
    Connection,
    IdleConnections,
    Reply,
    StaleConnectionError,
)
from monitor.fetching.http.headers import USER_AGENT, Headers
from monitor.fetching.http.resolver import Resolver
from monitor.fetching.http.tls import ProxiedContext, TlsContexts
from monitor.fetching.http.trust import PublicResolver, Trust, refusal
from monitor.fetching.types import Fault
from monitor.target import Access

_NOT_IDEMPOTENT = ("POST", "PATCH")

# The connection of the request that this task is making. `ClientResponse.connection` will not do,
# because it is already None when the body is short or absent.
_connection: ContextVar[Connection | None] = ContextVar("connection")


class HttpRequest(NamedTuple):
    """One request, with no redirects."""

    method: str
    url: URL
    headers: Headers
    body: bytes | None
    access: Access
    at_origin: bool  # it goes to the target's own origin, which may see its client certificate
    public_only: bool  # it may go only to a public address


class _Pool(NamedTuple):
    """The key of a session. Requests that differ in any of this must not share a connection."""

    public_only: bool
    socks_proxy: URL | None
    keep_alive: bool


class Sessions:
    """The aiohttp sessions of a process. Create it inside the event loop, and `close` it."""

    def __init__(self, resolver: Resolver, trust: Trust) -> None:
        self._resolver = resolver
        self._trust = trust
        self._proxies = proxies.Proxies()
        self._contexts = TlsContexts()
        self._idle = IdleConnections()
        self._sessions: dict[_Pool, aiohttp.ClientSession] = {}

    async def close(self) -> None:
        for session in list(self._sessions.values()):
            await session.close()

    async def send(self, request: HttpRequest) -> Reply:
        """Return once the answer's headers have arrived. The caller finishes the reply."""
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
            resolver = PublicResolver(self._trust) if public_only else self._resolver
            return await proxies.direct_tunnel(url, resolver)
        tls = await self._contexts.get(access.ca_file) if proxy.scheme == "https" else None
        return await proxies.proxied_tunnel(url, proxy, tls, self._resolver)

    async def _choose_proxy(self, url: URL, access: Access, public_only: bool) -> URL | None:
        """A proxy dials for us, so the trust rule can only be checked here, by our own DNS."""
        proxy = self._proxies.choose(access.proxy, url)
        if proxy and public_only and await self._trust.is_known_private(url.raw_host or ""):
            raise refusal(url.raw_host or "", url.port or 0)
        return proxy

    async def _send_once(self, request: HttpRequest, proxy: URL | None, keep_alive: bool) -> Reply:
        socks_proxy = proxy if proxy and proxies.is_socks(proxy) else None
        pool = _Pool(request.public_only and not proxy, socks_proxy, keep_alive)
        session = self._sessions.get(pool) or self._open_session(pool)
        options = await self._options(request, None if socks_proxy else proxy)
        response = await session.request(request.method, request.url, **options)
        connection = _connection.get()
        assert connection is not None
        if response.status == 408 and connection.requests > 1:  # the server is closing an idle one
            connection.close()
            response.close()
            raise StaleConnectionError
        return Reply(response, connection)

    async def _options(self, request: HttpRequest, http_proxy: URL | None) -> dict[str, Any]:
        """The keyword arguments of `ClientSession.request`."""
        url, access = request.url, request.access
        options: dict[str, Any] = {
            "headers": request.headers,
            "data": request.body,
            "allow_redirects": False,
            "trace_request_ctx": url,  # for `proxies.socks_options`
        }
        if request.body is not None or request.method != "GET":
            options["skip_auto_headers"] = ("Content-Type",)
        if url.scheme == "https":
            client = (access.client_cert, access.client_key) if request.at_origin else (None, None)
            options["ssl"] = await self._contexts.get(access.ca_file, access.tls_verify, *client)
        if http_proxy:
            options |= await self._proxy_options(request, http_proxy, options.get("ssl"))
        return options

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

    def _open_session(self, pool: _Pool) -> aiohttp.ClientSession:
        dial_options: dict[str, Any] = {"resolver": self._resolver}
        traces = []
        if pool.socks_proxy:
            dial_options, trace = proxies.socks_options(pool.socks_proxy, self._resolver)
            traces.append(trace)
        elif pool.public_only:
            dial_options = {
                "resolver": PublicResolver(self._trust),
                "socket_factory": self._public_socket,
            }
        idle = self._idle if pool.keep_alive else None
        session = self._sessions[pool] = aiohttp.ClientSession(
            connector=_Connector(idle, pool.socks_proxy is None, **dial_options),
            middlewares=(_name_failures,),
            trace_configs=traces,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            read_bufsize=2**30,  # never reached: `Connection` pauses the server first
            max_line_size=HEADER_BYTES,
            max_field_size=HEADER_BYTES,
            max_headers=HEADER_COUNT,
        )
        return session

    def _public_socket(self, info: aiohttp.AddrInfoType) -> socket.socket:
        """Check each address as it is dialled: an IP address in a URL skips the resolver."""
        family, kind, protocol, _, (address, port, *_) = info
        if not self._trust.is_public(address):
            raise refusal(address, port)
        return socket.socket(family, kind, protocol)


class _Connector(aiohttp.TCPConnector):
    """Puts a `Connection` on each connection that it hands out."""

    def __init__(self, idle: IdleConnections | None, direct: bool, **dial_options: Any) -> None:
        # No limit, because a wait for a free connection would count against the probe's timeout.
        super().__init__(limit=0, use_dns_cache=False, force_close=idle is None, **dial_options)
        self._kept = idle
        self._dials_targets = direct

    async def connect(
        self, req: aiohttp.ClientRequest, *args: Any, **kwargs: Any
    ) -> PooledConnection:
        pooled = await super().connect(req, *args, **kwargs)
        if pooled.transport is None:
            pooled.close()
            raise aiohttp.ServerDisconnectedError
        connection = pooled.transport.get_protocol()
        if not isinstance(connection, Connection):
            direct = self._dials_targets and req.proxy is None
            connection = Connection(pooled, direct, req.url.scheme == "https")
        connection.begin_request(pooled, self._kept)
        _connection.set(connection)
        return pooled


async def _name_failures(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """A middleware that replaces aiohttp's errors with ours, which also stops its retries."""
    _connection.set(None)
    try:
        return await handler(request)
    except BaseException as error:
        if connection := _connection.get():
            connection.close()
        if not isinstance(error, Exception):
            raise
        cause = connection.why_no_headers(error) if connection else _why_unconnected(request, error)
        raise cause from None


def _why_unconnected(request: aiohttp.ClientRequest, error: Exception) -> FetchError:
    if isinstance(error, aiohttp.ServerDisconnectedError):
        return FetchError(Fault.NETWORK, failures.NO_ANSWER)
    if isinstance(error, aiohttp.ClientConnectorError) and request.url.scheme == "https":
        cause = error.__cause__
        if isinstance(cause, ConnectionResetError):  # aiohttp reports it as a failed dial
            return FetchError(Fault.NETWORK, failures.failed_handshake(error.host, cause))
    return failures.from_exception(error)

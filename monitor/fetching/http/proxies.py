"""Choose a request's proxy, and open the connections that aiohttp cannot.

aiohttp speaks to HTTP proxies itself. It does not know SOCKS, and does not give the bare tunnels
that a rendered page needs for WebSockets. python-socks, imported on first use, helps with both.
"""

import asyncio
import socket
import ssl
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from types import SimpleNamespace
from typing import Any, NamedTuple
from urllib.parse import unquote, unquote_to_bytes
from urllib.request import getproxies_environment

import aiohappyeyeballs
from aiohttp import AddrInfoType, TraceConfig
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from monitor.fetching.failures import FetchError, failed_lookup, reason
from monitor.fetching.http.headers import Headers
from monitor.fetching.http.resolver import Resolver, resolve_result
from monitor.fetching.types import Fault

SOCKS = ("socks5", "socks5h", "socks4", "socks4a")
_SOCKS_PORT = 1080
_NEXT_ADDRESS_AFTER = 0.25  # seconds (RFC 8305)

_socks_socket: ContextVar[socket.socket] = ContextVar("socks_socket")  # opened by this task


class Proxies:
    """`http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`, as they were when this was made."""

    def __init__(self) -> None:
        self._by_scheme = getproxies_environment()
        entries = self._by_scheme.pop("no", "").lower().replace(",", " ").split()
        self._all_exempt = "*" in entries
        self._exempt_names = {entry.lstrip("*.") for entry in entries}
        self._exempt_networks: list[IPv4Network | IPv6Network] = []
        for entry in entries:
            with suppress(ValueError):
                self._exempt_networks.append(ip_network(entry.strip("[]"), strict=False))

    def choose(self, configured: str | None, url: URL) -> URL | None:
        """A target's own setting wins over the variables. An empty one means no proxy."""
        if configured is not None:
            return _parse(configured) if configured else None
        proxy = self._by_scheme.get(url.scheme) or self._by_scheme.get("all")
        return _parse(proxy) if proxy and not self._is_exempt(url) else None

    def _is_exempt(self, url: URL) -> bool:
        host = (url.host_subcomponent or "").rstrip(".")
        try:
            address = ip_address(host.strip("[]"))
        except ValueError:
            labels = host.split(".")
            names = [".".join(labels[start:]) for start in range(len(labels))]
        else:
            if any(address in network for network in self._exempt_networks):
                return True
            names = [host]
        return self._all_exempt or any(
            name in self._exempt_names or f"{name}:{url.port}" in self._exempt_names
            for name in names
        )


def login(proxy: URL) -> Headers:
    """The header with an HTTP proxy's credentials, if its URL has any."""
    if not (proxy.raw_user or proxy.raw_password):
        return ()
    pair = f"{proxy.raw_user or ''}:{proxy.raw_password or ''}"
    return (("Proxy-Authorization", f"Basic {b64encode(unquote_to_bytes(pair)).decode()}"),)


class Tunnel(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    peer: str | None = None  # the address that was dialled; None behind a proxy


async def direct_tunnel(url: URL, resolver: AbstractResolver) -> Tunnel:
    port = url.port or 0
    found = await resolver.resolve(url.raw_host or "", port)
    addresses: list[AddrInfoType] = [
        (each["family"], socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (each["host"], port))
        for each in found
    ]
    sock = await aiohappyeyeballs.start_connection(
        addresses, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER
    )
    reader, writer = await asyncio.open_connection(sock=sock)
    return Tunnel(reader, writer, (writer.get_extra_info("peername") or (None,))[0])


async def proxied_tunnel(
    url: URL, proxy: URL, proxy_tls: ssl.SSLContext | None, resolver: Resolver
) -> Tunnel:
    import python_socks
    from python_socks.async_.asyncio.v2 import Proxy

    if proxy.scheme in SOCKS:
        sock = await _connect_through_socks(url, proxy, resolver)
        return Tunnel(*await asyncio.open_connection(sock=sock))
    # The library encodes these as Latin-1, so this gives the proxy the bytes that were written.
    user, password = (unquote(p or "", "latin-1") for p in (proxy.raw_user, proxy.raw_password))
    host, port = proxy.raw_host or "", proxy.port or 0
    client = Proxy(python_socks.ProxyType.HTTP, host, port, user, password, proxy_ssl=proxy_tls)
    try:
        stream = await client.connect(url.raw_host or "", url.port or 0)
    except python_socks.ProxyError as error:
        raise FetchError(Fault.NETWORK, f"the proxy refused the tunnel: {error}") from None
    return Tunnel(stream.reader, stream.writer)


def socks_options(proxy: URL, resolver: Resolver) -> tuple[dict[str, Any], list[TraceConfig]]:
    """The connector's arguments and the trace that take a session through a SOCKS proxy.

    The trace runs when aiohttp needs a new connection, and opens one through the proxy to the URL
    in the request's `trace_request_ctx`. aiohttp then gets that socket in place of a new one.
    """

    async def connect(session: object, context: SimpleNamespace, params: object) -> None:
        _socks_socket.set(await _connect_through_socks(context.trace_request_ctx, proxy, resolver))

    def hand_over(info: AddrInfoType) -> socket.socket:
        return _ConnectedSocket(*info[:3], fileno=_socks_socket.get().detach())

    trace = TraceConfig()
    trace.on_connection_create_start.append(connect)
    return {"resolver": _NoLookups(), "socket_factory": hand_over}, [trace]


class _ConnectedSocket(socket.socket):
    def connect(self, address: object) -> None:
        """It already leads to the target, through the proxy."""


class _NoLookups(AbstractResolver):
    """Keeps aiohttp from asking DNS for a name that may be meant for the proxy alone."""

    async def resolve(self, host: str, port: int = 0, family: int = 0) -> list[ResolveResult]:
        return [resolve_result(host, "0.0.0.0", port)]  # never dialled

    async def close(self) -> None:
        """It holds nothing."""


async def _connect_through_socks(url: URL, proxy: URL, resolver: Resolver) -> socket.socket:
    """As in curl, only `socks5h` and `socks4a` leave the target's name to the proxy."""
    import python_socks
    from python_socks.async_.asyncio import Proxy

    host = url.raw_host or ""
    if proxy.scheme in ("socks5", "socks4"):
        host = min(await _look_up(host, resolver), key=lambda address: ":" in address)  # IPv4 first
    version = python_socks.ProxyType[proxy.scheme[:6].upper()]
    name, port = proxy.raw_host or "", proxy.port or _SOCKS_PORT
    for address in await _look_up(name, resolver):
        client = Proxy(version, address, port, proxy.user, proxy.password, rdns=True)
        try:
            return await client.connect(host, url.port or 0)
        except python_socks.ProxyConnectionError as error:
            message = f"cannot connect to the proxy {name} port {port}: {reason(error)}"
        except python_socks.ProxyError as error:
            raise FetchError(Fault.NETWORK, f"the proxy refused the tunnel: {error}") from None
    raise FetchError(Fault.NETWORK, message)


async def _look_up(host: str, resolver: Resolver) -> Sequence[str]:
    try:
        return await resolver.addresses(host)
    except OSError as error:
        raise FetchError(Fault.NETWORK, failed_lookup(host, error)) from None


@lru_cache(64)
def _parse(proxy: str) -> URL:
    with suppress(ValueError):
        url = URL(proxy if "://" in proxy else f"http://{proxy}")
        if url.scheme in ("http", "https", *SOCKS) and url.host:
            return url
    message = "the proxy's address must be an http:// or https:// URL, or a socks5:// one"
    raise FetchError(Fault.NETWORK, message)

"""Open the connections that aiohttp cannot: through SOCKS proxies, and bare ones for a browser."""

import asyncio
import socket
import ssl
from collections.abc import Sequence
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, NamedTuple
from urllib.parse import unquote

import aiohappyeyeballs
import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from monitor.fetching import proxies
from monitor.fetching.failures import FetchError, reason
from monitor.fetching.resolver import Resolver, resolve_result
from monitor.fetching.values import Fault

_NEXT_ADDRESS_AFTER = 0.25  # seconds (RFC 8305)

_socks_socket: ContextVar[socket.socket] = ContextVar("socks_socket")


class Tunnel(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    peer: str | None = None  # the address that was dialled; None behind a proxy


async def direct(url: URL, resolver: AbstractResolver) -> Tunnel:
    port = url.port or 0
    found = await resolver.resolve(url.raw_host or "", port)
    addresses: list[aiohappyeyeballs.AddrInfoType] = [
        (each["family"], socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (each["host"], port))
        for each in found
    ]
    sock = await aiohappyeyeballs.start_connection(
        addresses, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER
    )
    reader, writer = await asyncio.open_connection(sock=sock)
    return Tunnel(reader, writer, (writer.get_extra_info("peername") or (None,))[0])


async def through_proxy(
    url: URL, proxy: URL, proxy_tls: ssl.SSLContext | None, resolver: Resolver
) -> Tunnel:
    import python_socks
    from python_socks.async_.asyncio.v2 import Proxy

    if proxies.is_socks(proxy):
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


def socks_options(proxy: URL, resolver: Resolver) -> tuple[dict[str, Any], aiohttp.TraceConfig]:
    """The connector's arguments and the trace that take a session through a SOCKS proxy.

    The trace runs when aiohttp needs a new connection, and opens one through the proxy to the URL
    in the request's `trace_request_ctx`. aiohttp then gets that socket in place of a new one.
    """

    async def connect(session: object, context: SimpleNamespace, params: object) -> None:
        _socks_socket.set(await _connect_through_socks(context.trace_request_ctx, proxy, resolver))

    def hand_over(info: aiohttp.AddrInfoType) -> socket.socket:
        return _ConnectedSocket(*info[:3], fileno=_socks_socket.get().detach())

    trace = aiohttp.TraceConfig()
    trace.on_connection_create_start.append(connect)
    return {"resolver": _NoLookups(), "socket_factory": hand_over}, trace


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
    name, port = proxy.raw_host or "", proxy.port or proxies.SOCKS_PORT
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
        raise FetchError(Fault.NETWORK, f"DNS look-up of {host} failed: {reason(error)}") from None

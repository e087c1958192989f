"""Open a connection: directly or through a proxy, and then with TLS if the URL asks for it."""

import asyncio
import socket
import ssl
from typing import NamedTuple

import aiohappyeyeballs
from yarl import URL

from monitor.fetching import proxies
from monitor.fetching.failures import FetchError, reason, status_line
from monitor.fetching.headers import USER_AGENT
from monitor.fetching.resolver import Resolver
from monitor.fetching.tls import TlsContexts, expiry_of
from monitor.fetching.trust import Trust, refusal
from monitor.fetching.values import Fault
from monitor.fetching.wire import Wire

_NEXT_ADDRESS_AFTER = 0.25  # seconds (RFC 8305)


class Endpoint(NamedTuple):
    """Requests share a connection only when all of this is equal."""

    host: str
    port: int
    tls: ssl.SSLContext | None
    proxy: URL | None
    guarded: bool  # only a public address may be dialled


class Dialer:
    def __init__(self, resolver: Resolver, trust: Trust, contexts: TlsContexts) -> None:
        self._loop = asyncio.get_running_loop()
        self._resolver = resolver
        self._trust = trust
        self._contexts = contexts

    async def open(self, endpoint: Endpoint, tunnel: bool, ca_file: str | None) -> Wire:
        """Without `tunnel`, the connection ends at an HTTP proxy. `ca_file` is for that proxy."""
        host, port, tls, proxy, guarded = endpoint
        if proxy is None:
            wire = await self._attach(await self._connect(host, port, guarded))
            wire.peer = (wire.transport.get_extra_info("peername") or (None,))[0]
        elif proxies.is_socks(proxy):
            wire = await self._attach(await self._through_socks(proxy, host, port))
        else:
            wire = await self._to_proxy(proxy, ca_file)
            if tunnel:
                await _ask_for_tunnel(wire, proxy, host, port)
        if tls:
            await _secure(wire, tls, host)
            wire.certificate_expires = expiry_of(wire.transport.get_extra_info("ssl_object"))
        return wire

    async def _addresses(self, host: str) -> list[str]:
        try:
            return list(await self._resolver.addresses(host))
        except OSError as error:
            message = f"DNS look-up of {host} failed: {reason(error)}"
            raise FetchError(Fault.NETWORK, message) from None

    async def _connect(
        self, host: str, port: int, guarded: bool = False, role: str = ""
    ) -> socket.socket:
        addresses = await self._addresses(host)
        # The trust rule is checked here, so that no spelling or second DNS answer evades it.
        if guarded and not (addresses := list(filter(self._trust.is_public, addresses))):
            raise refusal(host, port)
        try:
            return await aiohappyeyeballs.start_connection(
                [_address_info(address, port) for address in addresses],
                happy_eyeballs_delay=_NEXT_ADDRESS_AFTER,
            )
        except OSError as error:
            message = f"cannot connect to {role}{host} port {port}: {reason(error)}"
            raise FetchError(Fault.NETWORK, message) from None

    async def _attach(self, sock: socket.socket) -> Wire:
        _, wire = await self._loop.create_connection(Wire, sock=sock)
        return wire

    async def _to_proxy(self, proxy: URL, ca_file: str | None) -> Wire:
        host = proxy.raw_host or ""
        tls = await self._contexts.get(ca_file) if proxy.scheme == "https" else None
        wire = await self._attach(await self._connect(host, proxy.port or 0, role="the proxy "))
        if tls:
            await _secure(wire, tls, host)
        return wire

    async def _through_socks(self, proxy: URL, host: str, port: int) -> socket.socket:
        """As in curl, only `socks5h` and `socks4a` leave the target's name to the proxy."""
        import python_socks
        from python_socks.async_.asyncio import Proxy

        if proxy.scheme in ("socks5", "socks4"):
            host = min(await self._addresses(host), key=lambda address: ":" in address)
        version = python_socks.ProxyType[proxy.scheme[:6].upper()]
        name, proxy_port = proxy.raw_host or "", proxy.port or proxies.SOCKS_PORT
        for address in await self._addresses(name):
            client = Proxy(version, address, proxy_port, proxy.user, proxy.password, rdns=True)
            try:
                return await client.connect(host, port)
            except python_socks.ProxyConnectionError as error:
                message = f"cannot connect to the proxy {name} port {proxy_port}: {reason(error)}"
            except python_socks.ProxyError as error:
                raise FetchError(Fault.NETWORK, f"the proxy refused the tunnel: {error}") from None
        raise FetchError(Fault.NETWORK, message)


async def _ask_for_tunnel(wire: Wire, proxy: URL, host: str, port: int) -> None:
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    lines = f"Host: {address}\r\nUser-Agent: {USER_AGENT}\r\n{proxies.login(proxy)}"
    reply = await wire.exchange(
        f"CONNECT {address} HTTP/1.1\r\n{lines}\r\n".encode(), bodiless=True
    )
    wire.reply = None
    if not 200 <= reply.status < 300:
        wire.close()
        message = f"the proxy refused the tunnel: {status_line(reply.status)}"
        raise FetchError(Fault.NETWORK, message)


async def _secure(wire: Wire, tls: ssl.SSLContext, host: str) -> None:
    try:
        await wire.start_tls(tls, host.rstrip("."))
    except BaseException as error:
        wire.close()
        raise _failed_handshake(host, error) if isinstance(error, OSError) else error from None


def _address_info(address: str, port: int) -> aiohappyeyeballs.AddrInfoType:
    if ":" in address:
        return socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (address, port, 0, 0)
    return socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (address, port)


def _failed_handshake(host: str, error: OSError) -> FetchError:
    if isinstance(error, ssl.SSLCertVerificationError):
        message = f"the TLS certificate of {host} is not trusted: {error.verify_message}"
    else:
        message = f"the TLS handshake with {host} failed: {reason(error)}"
    return FetchError(Fault.NETWORK, message)

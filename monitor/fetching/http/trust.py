"""The trust rule: what a public address sends cannot lead to a private one.

`client` decides which requests must stay public, and `sessions` dials those through `Trust`.
"""

import asyncio
import socket
from collections.abc import Callable
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from aiohttp import AddrInfoType
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from monitor.fetching.failures import FetchError
from monitor.fetching.http.resolver import Resolver
from monitor.fetching.types import Fault

Classifier = Callable[[str], bool]  # whether an IP address is public

_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")
_PROTOCOL_ASSIGNMENTS = ip_network("192.0.0.0/24")  # older Pythons count these as global
# Where all traffic goes through a proxy, local DNS may never answer.
_LOOKUP_SECONDS = 2.0


def is_public(address: str) -> bool:
    """Whether an IP address is on the open internet. IPv4 wrapped in IPv6 is judged as IPv4."""
    ip = ip_address(address)
    if isinstance(ip, IPv6Address):
        inner = IPv4Address(ip.packed[-4:]) if ip in _NAT64 else ip.ipv4_mapped or ip.sixtofour
        if inner is None:
            return ip in _GLOBAL_UNICAST and ip.is_global
        ip = inner
    return ip.is_global and not ip.is_multicast and ip not in _PROTOCOL_ASSIGNMENTS


class Trust(AbstractResolver):
    """Tells public from private, and is the resolver of requests that must stay public."""

    def __init__(self, classify: Classifier, resolver: Resolver) -> None:
        self._resolver = resolver
        self._is_public = lru_cache(4096)(lambda address: classify(_unmapped(address)))

    async def is_public_peer(self, peer: str | None, url: URL) -> bool:
        """Whether the address that answered for `url` is public. `peer` is None behind a proxy."""
        return self._is_public(peer) if peer else await self.may_be_public(url.raw_host or "")

    async def may_be_public(self, host: str) -> bool:
        """Judge a host by DNS. One that does not resolve counts as public: the safer guess."""
        verdicts = await self._classify(host)
        return not verdicts or any(verdicts)

    async def check_proxied(self, host: str, port: int) -> None:
        """Refuse a host with any private address in our DNS: we cannot see what a proxy dials."""
        if not all(await self._classify(host)):
            raise _refusal(host, port)

    async def resolve(self, host: str, port: int = 0, family: int = 0) -> list[ResolveResult]:
        """Only the public addresses of a name. One that has none is refused."""
        found = await self._resolver.resolve(host, port)
        if public := [each for each in found if self._is_public(each["host"])]:
            return public
        raise _refusal(host, port)

    def open_socket(self, info: AddrInfoType) -> socket.socket:
        """Check each address as it is dialled: an IP address in a URL skips the resolver."""
        family, kind, protocol, _, (address, port, *_) = info
        if not self._is_public(address):
            raise _refusal(address, port)
        return socket.socket(family, kind, protocol)

    async def close(self) -> None:
        """It holds nothing."""

    async def _classify(self, host: str) -> list[bool]:
        """Whether each of its addresses is public. Empty if it does not resolve."""
        try:
            async with asyncio.timeout(_LOOKUP_SECONDS):
                addresses = await self._resolver.addresses(host)
        except OSError:
            return []
        return [self._is_public(address) for address in addresses]


def _refusal(host: str, port: int) -> FetchError:
    address = f"[{host}]" if ":" in host else host
    address += "" if port in (80, 443) else f":{port}"
    message = f"refused to follow a public address to {address}, which is private"
    return FetchError(Fault.REFUSED, message)


def _unmapped(address: str) -> str:
    ip = ip_address(address)
    return str(ip.ipv4_mapped or ip) if isinstance(ip, IPv6Address) else address

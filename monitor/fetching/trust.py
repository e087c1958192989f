"""The trust rule: what a public address sends cannot lead to a private one."""

import asyncio
import socket
from collections.abc import Callable
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from aiohttp import AddrInfoType
from yarl import URL

from monitor.fetching.failures import FetchError
from monitor.fetching.resolver import Resolver
from monitor.fetching.values import Fault

Classifier = Callable[[str], bool]  # whether an IP address is public

_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")
_PROTOCOL_ASSIGNMENTS = ip_network("192.0.0.0/24")  # global to older Pythons
# Where all traffic goes through a proxy, local DNS may never answer.
_LOOKUP_PATIENCE = 2.0


def is_public(address: str) -> bool:
    """Whether an IP address is on the open internet, also when IPv6 only wraps an IPv4 one."""
    ip = ip_address(address)
    if isinstance(ip, IPv6Address):
        inner = IPv4Address(ip.packed[-4:]) if ip in _NAT64 else ip.ipv4_mapped or ip.sixtofour
        if inner is None:
            return ip in _GLOBAL_UNICAST and ip.is_global
        ip = inner
    return ip.is_global and not ip.is_multicast and ip not in _PROTOCOL_ASSIGNMENTS


def refusal(url: URL) -> FetchError:
    return FetchError(
        Fault.REFUSED,
        f"refused to follow a public address to {url.host_port_subcomponent}, which is private",
    )


class PrivateAddress(OSError):
    """Raised in place of a dial. As an OSError it lets a name's other addresses be tried."""


class Trust:
    def __init__(self, classify: Classifier, resolver: Resolver) -> None:
        self._resolver = resolver
        self.is_public = lru_cache(4096)(lambda address: classify(_unmapped(address)))

    def public_socket(self, info: AddrInfoType) -> socket.socket:
        """The check at the dial, where neither a spelling nor a second DNS answer evades it."""
        family, kind, protocol, _, address = info
        if not self.is_public(str(address[0])):
            raise PrivateAddress("the address is private")
        return socket.socket(family, kind, protocol)

    async def may_be_public(self, url: URL) -> bool:
        """For a source whose dial we did not see. In doubt it is public, and so trusted less."""
        verdicts = await self._judge(url)
        return not verdicts or any(verdicts)

    async def is_known_private(self, url: URL) -> bool:
        """For a destination that a proxy will dial."""
        return not all(await self._judge(url))

    async def _judge(self, url: URL) -> list[bool]:
        host = url.raw_host or ""
        try:
            return [self.is_public(host)]
        except ValueError:  # a name
            pass
        try:
            async with asyncio.timeout(_LOOKUP_PATIENCE):
                addresses = await self._resolver.addresses(host)
        except OSError:
            return []
        return [self.is_public(address) for address in addresses]


def _unmapped(address: str) -> str:
    ip = ip_address(address)
    return str(ip.ipv4_mapped or ip) if isinstance(ip, IPv6Address) else address

"""Look up host names so that a slow look-up delays no other.

`getaddrinfo` cannot be cancelled, and the event loop runs it on a handful of threads, which a
few dead name servers would fill. Here each look-up gets a daemon thread of its own, so it
cannot hold up other look-ups or the process's exit.
"""

import asyncio
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_address

from aiohttp.abc import AbstractResolver, ResolveResult

from monitor.fetching.cache import Cache

Lookup = Callable[[str], Sequence[str]]

_CACHE_SECONDS = 30.0  # getaddrinfo does not tell the record's own lifetime
_CACHED_NAMES = 4096
_MAX_THREADS = 512


def system_lookup(name: str) -> Sequence[str]:
    return [str(info[4][0]) for info in socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)]


def resolve_result(host: str, address: str, port: int) -> ResolveResult:
    """One address of a host, in the form that aiohttp wants."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    flags = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
    return ResolveResult(
        hostname=host, host=address, port=port, family=family, proto=0, flags=flags
    )


class Resolver(AbstractResolver):
    """Caches answers, and shares one look-up among all who ask. aiohttp calls `resolve`."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._loop = asyncio.get_running_loop()
        self._cache: Cache[str, tuple[float, Sequence[str]]] = Cache(_CACHED_NAMES)
        self._pending: dict[str, asyncio.Future[Sequence[str] | OSError]] = {}

    async def addresses(self, name: str) -> Sequence[str]:
        """The IP addresses of a name, or the name itself if it is one. Raises `OSError`."""
        with suppress(ValueError):
            return [str(ip_address(name))]
        known = self._cache.get(name)
        if known and known[0] > self._loop.time():
            return known[1]
        answer = await asyncio.shield(self._pending.get(name) or self._begin(name))
        if isinstance(answer, OSError):
            raise answer
        return answer

    def is_pending(self, name: str) -> bool:
        return name in self._pending

    async def resolve(self, host: str, port: int = 0, family: int = 0) -> list[ResolveResult]:
        return [resolve_result(host, address, port) for address in await self.addresses(host)]

    async def close(self) -> None:
        """Nothing to do: the threads end by themselves."""

    def _begin(self, name: str) -> asyncio.Future[Sequence[str] | OSError]:
        if len(self._pending) >= _MAX_THREADS:
            raise OSError(f"the limit of {_MAX_THREADS} unanswered look-ups is reached")
        threading.Thread(target=self._look_up, args=(name,), name="dns", daemon=True).start()
        future = self._pending[name] = self._loop.create_future()
        return future

    def _look_up(self, name: str) -> None:
        answer: Sequence[str] | OSError
        try:
            answer = self._lookup(name) or OSError("it has no address")
        except OSError as error:
            answer = error
        except ValueError:
            answer = OSError("it is not a valid host name")
        with suppress(RuntimeError):  # the loop has closed meanwhile
            self._loop.call_soon_threadsafe(self._finish, name, answer)

    def _finish(self, name: str, answer: Sequence[str] | OSError) -> None:
        if not isinstance(answer, OSError):
            self._cache.put(name, (self._loop.time() + _CACHE_SECONDS, answer))
        self._pending.pop(name).set_result(answer)

"""The trust rule for links.

A link in a document is followed by a later probe, so this remembers for each target whether its
documents came from a public address.
"""

from collections.abc import Awaitable, Callable
from enum import Enum, auto

from monitor.fetching.cache import Cache
from monitor.fetching.connection import Reply
from monitor.fetching.route import Route
from monitor.fetching.trust import Trust


class _Source(Enum):
    PRIVATE = auto()
    MIXED = auto()  # the target is private, but a document that it linked to is not
    PUBLIC = auto()


class LinkTrust:
    def __init__(self, trust: Trust) -> None:
        self._trust = trust
        self._by_url: Cache[str, _Source] = Cache(20_000)

    async def is_public(self, route: Route) -> bool:
        """Whether the route's last answer, or any that led to it, came from a public address."""
        return route.guarded or await self._trust.is_public_peer(route.peer, route.url)

    async def note(self, route: Route) -> None:
        """Remember where the document at the end of the route came from."""
        if route.peer is None and route.url is route.home:
            return  # through a proxy: look the name up only if a link is ever followed
        key, public = route.target.url, await self.is_public(route)
        if not route.linked:
            self._by_url.put(key, _Source.PUBLIC if public else _Source.PRIVATE)
        elif public and self._by_url.get(key) is _Source.PRIVATE:
            self._by_url.put(key, _Source.MIXED)

    async def must_guard(self, route: Route, follow: Callable[[Route], Awaitable[Reply]]) -> bool:
        """Whether the link that `route` starts at may have come from a public address."""
        at_home = route.at_home
        source = self._by_url.get(route.target.url)
        if source is not None:
            return source is _Source.PUBLIC or (source is _Source.MIXED and not at_home)
        if await self._trust.may_be_public(route.home.raw_host or ""):
            return True
        if at_home:
            return False
        # The link was found before a restart. The target is private, but it may have redirected
        # to a public site, so ask it again.
        retraced = Route(route.target)
        (await follow(retraced)).finish()
        public = await self.is_public(retraced)
        self._by_url.put(route.target.url, _Source.PUBLIC if public else _Source.PRIVATE)
        return public

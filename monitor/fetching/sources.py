"""Remember who wrote a target's documents, since a link in one is followed by a later probe."""

from collections.abc import Awaitable, Callable
from enum import Enum, auto

from monitor.fetching import links
from monitor.fetching.cache import Cache
from monitor.fetching.route import Route
from monitor.fetching.trust import Trust
from monitor.fetching.wire import Reply


class _Source(Enum):
    PRIVATE = auto()
    MIXED = auto()  # the target is private, but a document that it linked to is not
    PUBLIC = auto()


class Sources:
    def __init__(self, trust: Trust) -> None:
        self._trust = trust
        self._by_url: Cache[str, _Source] = Cache(20_000)

    async def is_public(self, route: Route, reply: Reply) -> bool:
        """Whether `reply`, or anything that led to it, came from a public address."""
        if route.guarded:
            return True
        if reply.peer is None:
            return await self._trust.may_be_public(route.url)
        return self._trust.is_public(reply.peer)

    async def note(self, route: Route, reply: Reply) -> None:
        """`reply` brought a document."""
        if reply.peer is None and route.url is route.home:
            return  # through a proxy: look the name up only if a link is ever followed
        key, public = route.target.url, await self.is_public(route, reply)
        if not route.linked:
            self._by_url.put(key, _Source.PUBLIC if public else _Source.PRIVATE)
        elif public and self._by_url.get(key) is _Source.PRIVATE:
            self._by_url.put(key, _Source.MIXED)

    async def distrust(self, route: Route, arrive: Callable[[Route], Awaitable[Reply]]) -> bool:
        """Whether the link that `route` starts at may have come from a public address."""
        at_home = links.same_origin(route.home, route.url)
        source = self._by_url.get(route.target.url)
        if source is not None:
            return source is _Source.PUBLIC or (source is _Source.MIXED and not at_home)
        if await self._trust.may_be_public(route.home):
            return True
        if at_home:
            return False
        # The link is older than this process, and a private target may redirect to a public site.
        retraced = Route(route.target)
        reply = await arrive(retraced)
        reply.finish()
        public = await self.is_public(retraced, reply)
        self._by_url.put(route.target.url, _Source.PUBLIC if public else _Source.PRIVATE)
        return public

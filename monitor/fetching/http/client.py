"""Take a route through its redirects, under the trust rule and robots.txt."""

from collections.abc import Callable
from contextlib import closing
from enum import Enum, auto
from functools import partial

from yarl import URL

from monitor.fetching import failures, hints
from monitor.fetching.cache import Cache
from monitor.fetching.http import body, headers, robots
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.resolver import Lookup, Resolver
from monitor.fetching.http.route import PERMANENT, REDIRECTS, Route
from monitor.fetching.http.sessions import Sessions
from monitor.fetching.http.status import error_for, is_throttling
from monitor.fetching.http.trust import Classifier, Trust
from monitor.fetching.types import Fault


class _Source(Enum):
    """Where a target's documents have come from, which decides where their links may lead."""

    PRIVATE = auto()
    MIXED = auto()  # the target is private, but a document that it linked to is public
    PUBLIC = auto()


class HttpClient:
    """Shared by downloads and rendered pages. Create it in the event loop; close its `sessions`."""

    def __init__(self, classify: Classifier, lookup: Lookup, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.resolver = Resolver(lookup)
        self.trust = Trust(classify, self.resolver)
        self.sessions = Sessions(self.resolver, self.trust)
        self.robots = robots.Robots(clock)
        self._sources: Cache[str, _Source] = Cache(20_000)  # by the target's URL

    async def follow(self, route: Route, obey_robots: bool = False) -> Reply:
        """The answer at the end of the redirects, with its body unread. The caller closes it."""
        while True:
            if obey_robots and route.hops:
                await self.check_robots(route)
            reply = await self.sessions.send(route.request())
            route.peer = reply.connection.peer
            if route.certificate_expires is None and (route.at_origin or not route.is_link):
                route.certificate_expires = reply.connection.certificate_expires
            if (
                reply.status not in REDIRECTS
                or not reply.headers.get("Location")
                or reply.status in route.target.reading.expect_status
            ):
                return reply
            reply.close()
            route.public_only = await self.came_from_public(route)
            if reply.status not in PERMANENT:
                route.fresh_for = min(route.fresh_for, hints.fresh_for(reply.headers, self.clock()))
            route.follow(reply)

    async def came_from_public(self, route: Route) -> bool:
        """Whether the route's last answer, or any that led to it, came from a public address."""
        return route.public_only or await self.trust.is_public_peer(route.peer, route.url)

    async def remember_source(self, route: Route) -> None:
        """Note where the route's document came from, because later probes follow its links."""
        if route.peer is None and route.url is route.target_url:
            return  # it came through a proxy: look the name up only if a link is ever followed
        key, public = route.target.url, await self.came_from_public(route)
        if not route.is_link:
            self._sources.put(key, _Source.PUBLIC if public else _Source.PRIVATE)
        elif public and self._sources.get(key) is _Source.PRIVATE:
            self._sources.put(key, _Source.MIXED)

    async def link_must_be_public(self, route: Route) -> bool:
        """Whether the link that `route` starts at may have come from a public address."""
        source = self._sources.get(route.target.url)
        if source is not None:
            return source is _Source.PUBLIC or (source is _Source.MIXED and not route.at_origin)
        if await self.trust.may_be_public(route.target_url.raw_host or ""):
            return True
        if route.at_origin:
            return False
        # The link was found before a restart. The target is private, but it may have redirected
        # to a public site, so ask it again.
        again = Route(route.target, route.limits)
        (await self.follow(again)).close()
        public = await self.came_from_public(again)
        self._sources.put(route.target.url, _Source.PUBLIC if public else _Source.PRIVATE)
        return public

    async def check_robots(self, route: Route) -> float:
        """Raise unless robots.txt allows the route's next request. Returns its Crawl-delay."""
        agent = route.target.access.user_agent or headers.USER_AGENT
        return await self.robots.check(route.url, agent, partial(self._download_robots, route))

    async def _download_robots(self, route: Route, url: URL) -> bytes:
        """A missing file allows everything, and an unreachable one nothing (RFC 9309, 2.3.1)."""
        robots_route = route.side_route(url)
        route.awaits_robots = True
        try:
            with closing(await self.follow(robots_route)) as reply:
                if reply.status >= 500 or is_throttling(reply, self.clock()):
                    raise await error_for(reply, self.clock())
                exists = reply.status < 300
                content = await body.read_start(reply, robots.MAX_BYTES + 1) if exists else b""
        except Exception as cause:
            error = failures.from_exception(cause)
            if error.fault is Fault.NETWORK or (error.status or 0) >= 400:
                raise error.within("cannot read robots.txt") from None
            if error.fault is Fault.REFUSED and not robots_route.hops:
                raise
            content = b""  # redirects that cannot be followed count as a missing file
        route.awaits_robots = False
        return content

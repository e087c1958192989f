"""Take a route through its redirects, under the trust rule and robots.txt."""

from collections.abc import Callable
from functools import partial

from yarl import URL

from monitor.fetching import answers, body, failures, headers, hints, robots
from monitor.fetching.connection import Reply
from monitor.fetching.link_trust import LinkTrust
from monitor.fetching.resolver import Lookup, Resolver
from monitor.fetching.route import PERMANENT, REDIRECTS, Route
from monitor.fetching.sessions import Sessions
from monitor.fetching.trust import Classifier, Trust
from monitor.fetching.values import Fault
from monitor.target import Limits


class HttpClient:
    """What the fetchers share. Make it inside the event loop, and close its `sessions`."""

    def __init__(
        self, limits: Limits, classify: Classifier, lookup: Lookup, clock: Callable[[], float]
    ) -> None:
        self.limits = limits
        self.clock = clock
        self.resolver = Resolver(lookup)
        self.trust = Trust(classify, self.resolver)
        self.link_trust = LinkTrust(self.trust)
        self.sessions = Sessions(self.resolver, self.trust)
        self.robots = robots.Robots(clock)

    async def follow(self, route: Route, obey_robots: bool = False) -> Reply:
        """The head of the answer that ends the redirects. The caller finishes it."""
        while True:
            if obey_robots and route.hops:
                await self.check_robots(route)
            reply = await self.sessions.send(route.request())
            route.peer = reply.connection.peer
            if route.certificate_expires is None and (route.at_home or not route.linked):
                route.certificate_expires = reply.connection.certificate_expires
            if (
                reply.status not in REDIRECTS
                or not reply.headers.get("Location")
                or reply.status in route.target.reading.expect_status
            ):
                return reply
            reply.finish()
            route.guarded = await self.link_trust.is_public(route)
            if reply.status not in PERMANENT:
                stands_for = hints.fresh_for(reply.headers, self.clock())
                route.fresh_for = min(route.fresh_for, stands_for)
            route.follow(reply, self.limits.redirects)

    async def check_robots(self, route: Route) -> float:
        """Raise unless robots.txt allows the route's next request. Returns its Crawl-delay."""
        agent = route.target.access.user_agent or headers.USER_AGENT
        return await self.robots.check(route.url, agent, partial(self._robots_file, route))

    async def _robots_file(self, probe: Route, url: URL) -> bytes:
        """RFC 9309, section 2.3.1: no file allows everything, and an unreachable one nothing."""
        route = probe.branch(url)
        probe.awaits_robots = True
        try:
            content = await self._read_robots(await self.follow(route))
        except Exception as cause:
            error = failures.from_exception(cause)
            if error.fault is Fault.NETWORK or (error.status or 0) >= 400:
                raise error.within("cannot read robots.txt") from None
            if error.fault is Fault.REFUSED and not route.hops:
                raise
            content = b""  # its redirects lead nowhere
        probe.awaits_robots = False
        return content

    async def _read_robots(self, reply: Reply) -> bytes:
        try:
            if reply.status >= 500 or answers.is_throttling(reply, self.clock()):
                raise await answers.rejection(reply, self.clock())
            return await body.read_start(reply, robots.SIZE + 1) if reply.status < 300 else b""
        finally:
            reply.finish()

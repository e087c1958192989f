"""One probe's fetch: robots.txt, the request, its redirects and the body, under one timeout."""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from yarl import URL

from monitor.fetching import answers, body, failures, headers, hints, robots
from monitor.fetching.connections import Connections
from monitor.fetching.failures import FetchError
from monitor.fetching.resolver import Lookup, Resolver, system_lookup
from monitor.fetching.route import PERMANENT, REDIRECTS, Route
from monitor.fetching.sources import Sources
from monitor.fetching.trust import Classifier, Trust, is_public
from monitor.fetching.values import Failure, Fault, Response, Validators
from monitor.fetching.wire import Reply
from monitor.target import Kind, Limits, Target
from monitor.text import one_line
from monitor.times import span

_NO_VALIDATORS = Validators()
_CRAWLED = (Kind.PAGE, Kind.SITEMAP)


class HttpFetcher:
    """Use it as `async with HttpFetcher(limits) as fetcher`. `limits` may be reassigned."""

    def __init__(
        self,
        limits: Limits = Limits(),
        *,
        classify: Classifier = is_public,
        lookup: Lookup = system_lookup,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.limits = limits
        self._classify = classify
        self._lookup = lookup
        self._clock = clock
        self._clocks = hints.Clocks()
        self._robots = robots.Robots(clock)

    async def __aenter__(self) -> Self:
        self._resolver = Resolver(self._lookup)
        trust = Trust(self._classify, self._resolver)
        self._sources = Sources(trust)
        self._connections = Connections(self._resolver, trust)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._connections.close()

    def forget_clocks(self) -> None:
        """Our own clock was stepped, so every server's lag has changed."""
        self._clocks = hints.Clocks()

    async def fetch(
        self,
        target: Target,
        validators: Validators = _NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
    ) -> Response | Failure:
        """Fetch the target, or a `url` that its content supplied. Only cancellation is raised.

        `kind` is what an `auto` target has settled on.
        """
        route = None
        try:
            async with asyncio.timeout(target.access.timeout):
                route = Route(target, url)
                if route.linked:
                    route.guarded = await self._sources.distrust(route, self._arrive)
                return await self._fetch(route, validators, kind or target.reading.kind)
        except TimeoutError:
            error = self._timed_out(target, route)
        except Exception as cause:
            error = failures.from_exception(cause)
        message = one_line(target.scrub(str(error)), 400)
        hops = route.hops if route else ()
        return Failure(error.fault, message, error.status, error.retry_after, hops)

    async def _fetch(self, route: Route, validators: Validators, kind: Kind) -> Response:
        target, health = route.target, kind is Kind.HEALTH
        conditions = () if health else headers.conditions(validators)
        sent = self._clock()
        reply = await self._arrive(route, conditions, kind in _CRAWLED and target.access.robots)
        received = self._clock()
        kept = _NO_VALIDATORS
        try:
            if conditions and reply.status == 304:
                content, kept = b"", validators
            elif health:
                content = await body.read(reply, self.limits.body)
            else:
                content = await answers.document(reply, self.limits.body, received)
                await self._sources.note(route, reply)
        finally:
            reply.finish()
        head = reply.headers
        offset = self._clocks.offset(target.host, head, sent, received)
        fresh_for = hints.fresh_for(head, received + offset) if target.access.cache_hints else 0.0
        return Response(
            url=target.url if route.url is route.home else str(route.url),
            status=reply.status,
            body=content,
            content_type=headers.content_type(head),
            validators=headers.validators_of(head, kept),
            fresh_for=min(fresh_for, route.fresh_for),
            clock_offset=offset,
            hops=route.hops,
        )

    async def _arrive(
        self, route: Route, conditions: Sequence[tuple[str, str]] = (), polite: bool = False
    ) -> Reply:
        """The head of the answer that ends the redirects. The caller finishes it."""
        access = route.target.access
        while True:
            if polite:
                agent = access.user_agent or headers.USER_AGENT
                await self._robots.check(route.url, agent, partial(self._robots_file, route))
            reply = await self._connections.get(
                route.url, route.headers(conditions), access, guarded=route.guarded
            )
            if (
                reply.status not in REDIRECTS
                or not reply.headers.get("Location")
                or reply.status in route.target.reading.expect_status
            ):
                return reply
            reply.finish()
            route.guarded = await self._sources.is_public(route, reply)
            if reply.status not in PERMANENT:
                stands_for = hints.fresh_for(reply.headers, self._clock())
                route.fresh_for = min(route.fresh_for, stands_for)
            route.follow(reply, self.limits.redirects)

    async def _robots_file(self, probe: Route, url: URL) -> bytes:
        """RFC 9309, section 2.3.1: no file allows everything, and an unreachable one nothing."""
        route = probe.branch(url)
        probe.awaits_robots = True
        try:
            content = await self._read_robots(await self._arrive(route))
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
            if reply.status >= 500 or reply.status == 429:
                raise await answers.rejection(reply, self._clock())
            return await body.read_start(reply, robots.SIZE + 1) if reply.status < 300 else b""
        finally:
            reply.finish()

    def _timed_out(self, target: Target, route: Route | None) -> FetchError:
        message = f"no complete answer within the timeout of {span(target.access.timeout)}"
        if route and self._resolver.is_pending(host := route.url.raw_host or ""):
            message += f": DNS has not answered for {host}"
        elif route and route.awaits_robots:
            message += ": robots.txt has not arrived"
        return FetchError(Fault.TIMEOUT, message)

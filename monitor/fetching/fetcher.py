"""One probe's fetch: robots.txt, the request, its redirects and the body, under one timeout."""

import asyncio
import time
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Self

from yarl import URL

from monitor.fetching import body, failures, headers, hints, links, robots
from monitor.fetching.cache import Cache
from monitor.fetching.connections import Connections, Reply
from monitor.fetching.failures import FetchError
from monitor.fetching.resolver import Lookup, Resolver, system_lookup
from monitor.fetching.route import PERMANENT, REDIRECTS, Route
from monitor.fetching.trust import Classifier, Trust, is_public
from monitor.fetching.values import Failure, Fault, Response, Validators
from monitor.target import Kind, Limits, Target
from monitor.text import one_line
from monitor.times import span

_NONE = Validators()
_CRAWLED = (Kind.PAGE, Kind.SITEMAP)
_MAY_CHALLENGE = (202, 401, 403, 405, 429, 503)


class _Source(Enum):
    """Where a target's documents, and so its links, have come from."""

    PRIVATE = auto()
    MIXED = auto()  # the target is private, but a document that it linked to is not
    PUBLIC = auto()


class Fetcher:
    """Use it as `async with Fetcher(limits) as fetcher`. `limits` may be reassigned."""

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
        self._sources: Cache[str, _Source] = Cache(20_000)

    async def __aenter__(self) -> Self:
        self._resolver = Resolver(self._lookup)
        self._trust = Trust(self._classify, self._resolver)
        self._connections = Connections(self._resolver, self._trust)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._connections.close()

    async def fetch(
        self,
        target: Target,
        validators: Validators = _NONE,
        url: str | None = None,
        kind: Kind | None = None,
    ) -> Response | Failure:
        """Fetch the target, or a `url` that its content supplied. Only cancellation is raised.

        `kind` is what an `auto` target has settled on.
        """
        route = None
        try:
            async with asyncio.timeout(target.access.timeout):
                route = Route(target)
                if linked := url is not None and url != target.url:
                    route.url = links.resolve(route.home, url or "")
                    route.guarded = await self._distrusts(route)
                return await self._fetch(route, validators, kind or target.reading.kind, linked)
        except TimeoutError:
            error = self._timed_out(target, route)
        except Exception as cause:
            error = failures.from_exception(cause)
        message = one_line(target.scrub(str(error)), 400)
        hops = route.hops if route else ()
        return Failure(error.fault, message, error.status, error.retry_after, hops)

    async def _fetch(
        self, route: Route, validators: Validators, kind: Kind, linked: bool
    ) -> Response:
        target, health = route.target, kind is Kind.HEALTH
        conditions = () if health else headers.conditions(validators)
        sent = self._clock()
        reply = await self._arrive(route, conditions, kind in _CRAWLED and target.access.robots)
        received = self._clock()
        try:
            if conditions and reply.status == 304:
                content, kept = b"", validators
            else:
                content, kept = await self._read(reply, health), _NONE
                await self._note_source(route, reply, linked)
        finally:
            reply.release()
        offset = self._clocks.offset(target.host, reply.headers, sent, received)
        fresh_for = 0.0
        if target.access.cache_hints:
            fresh_for = min(route.fresh_for, hints.fresh_for(reply.headers, received + offset))
        return Response(
            target.url if route.url is route.home else str(route.url),
            reply.status,
            content,
            headers.content_type(reply.headers),
            headers.validators_of(reply.headers, kept),
            fresh_for,
            offset,
            route.hops,
        )

    async def _arrive(
        self, route: Route, conditions: Sequence[tuple[str, str]] = (), polite: bool = False
    ) -> Reply:
        """The head of the answer that ends the redirects. The caller releases it."""
        access, reading = route.target.access, route.target.reading
        while True:
            if polite:
                agent = access.user_agent or headers.USER_AGENT
                await self._robots.check(route.url, agent, partial(self._robots_file, route))
            reply = await self._connections.get(
                route.url, route.headers(reading.kind, conditions), access, guarded=route.guarded
            )
            if (
                reply.status not in REDIRECTS
                or not reply.headers.get("Location")
                or reply.status in reading.expect_status
            ):
                return reply
            reply.release()
            route.guarded = await self._passed_public(route, reply)
            if reply.status not in PERMANENT:
                lasts = hints.fresh_for(reply.headers, self._clock())
                route.fresh_for = min(route.fresh_for, lasts)
            route.follow(reply, self.limits.redirects)

    async def _read(self, reply: Reply, any_status: bool) -> bytes:
        status = reply.status
        if any_status:
            return await body.read(reply, self.limits.body)
        partial_content = status == 206 and "Range" not in reply.request_info.headers
        if not 200 <= status < 300 or partial_content:
            raise await self._rejection(reply)
        content = await body.read(reply, self.limits.body)
        # A document with status 200 may well be about challenges, so only its headers count.
        page = content[:65536] if status == 202 else b""
        if failures.challenge(reply.headers, page):
            raise failures.from_status(status, reply.headers, page, None)
        return content

    async def _rejection(self, reply: Reply) -> FetchError:
        page = await body.glance(reply) if reply.status in _MAY_CHALLENGE else b""
        wait = hints.retry_after(reply.headers, self._clock())
        return failures.from_status(reply.status, reply.headers, page, wait)

    async def _robots_file(self, visit: Route, url: URL) -> bytes:
        """RFC 9309, section 2.3.1: no file allows everything, and an unreachable one nothing."""
        route = visit.branch(url)
        try:
            async with await self._arrive(route) as reply:
                assert isinstance(reply, Reply)
                if reply.status >= 500 or reply.status == 429:
                    raise await self._rejection(reply)
                return await body.read_start(reply, robots.SIZE + 1) if reply.status < 300 else b""
        except Exception as cause:
            error = failures.from_exception(cause)
        if error.fault is Fault.REFUSED and not route.hops:
            raise error
        if error.fault is not Fault.NETWORK and (error.status or 0) < 400:
            return b""  # its redirects lead nowhere
        message = f"cannot read robots.txt: {error}"
        raise FetchError(error.fault, message, error.status, error.retry_after)

    async def _passed_public(self, route: Route, reply: Reply) -> bool:
        if route.guarded:
            return True
        if reply.peer is None:
            return await self._trust.may_be_public(route.url)
        return self._trust.is_public(reply.peer)

    async def _note_source(self, route: Route, reply: Reply, linked: bool) -> None:
        if reply.peer is None and not route.hops and not linked:
            return  # through a proxy: look the name up only if a link is ever followed
        key, public = route.target.url, await self._passed_public(route, reply)
        if not linked:
            self._sources.put(key, _Source.PUBLIC if public else _Source.PRIVATE)
        elif public and self._sources.get(key) is _Source.PRIVATE:
            self._sources.put(key, _Source.MIXED)

    async def _distrusts(self, route: Route) -> bool:
        """Whether the link that `route` starts at may have come from a public address."""
        at_home = links.same_origin(route.home, route.url)
        source = self._sources.get(route.target.url)
        if source is not None:
            return source is _Source.PUBLIC or (source is _Source.MIXED and not at_home)
        if await self._trust.may_be_public(route.home):
            return True
        if at_home:
            return False
        # The link is older than this process, and a private target may redirect to a public site.
        check = Route(route.target)
        reply = await self._arrive(check)
        reply.release()
        public = await self._passed_public(check, reply)
        self._sources.put(route.target.url, _Source.PUBLIC if public else _Source.PRIVATE)
        return public

    def _timed_out(self, target: Target, route: Route | None) -> FetchError:
        message = f"no complete answer within the timeout of {span(target.access.timeout)}"
        if route and self._resolver.is_pending(host := route.url.raw_host or ""):
            message += f": DNS has not answered for {host}"
        return FetchError(Fault.TIMEOUT, message)

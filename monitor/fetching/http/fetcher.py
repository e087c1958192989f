"""Make one whole fetch over HTTP: robots.txt, the request, its redirects and the body."""

import asyncio
from collections.abc import Hashable, Mapping
from dataclasses import replace
from urllib.parse import urlencode

from monitor.fetching import failures, hints
from monitor.fetching.body_budget import Reservation
from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.http import body, headers, links, status
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.route import Cookies, Route
from monitor.fetching.ratelimit.quota import quota_of
from monitor.fetching.types import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.target import TRAITS, Kind, Target, Traits
from monitor.text import one_line
from monitor.times import span

_FORM = (("Content-Type", "application/x-www-form-urlencoded"),)
_FORM_ANSWER_BYTES = 64 * 1024


class HttpFetcher:
    """Fetches for `Fetchers`. The browser also uses `download` and `failure`, for a page's HTML."""

    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self._cookies: Cache[Hashable, Cookies] = Cache(2000)  # of sites that insist on them
        self.clocks = hints.ServerClocks()

    async def fetch(
        self,
        target: Target,
        validators: Validators,
        url: str | None,
        kind: Kind | None,
        reservation: Reservation | None,
    ) -> Response | Failure:
        route = None
        try:
            async with asyncio.timeout(target.access.timeout) as deadline:
                route = Route(target, url)
                return await self.download(route, validators, kind, reservation, deadline)
        except Exception as error:
            return self.failure(target, route, error, reservation)

    async def download(
        self,
        route: Route,
        validators: Validators,
        kind: Kind | None,
        reservation: Reservation | None,
        deadline: asyncio.Timeout,
    ) -> Response:
        """The document at the end of `route`. Pass what this raises to `failure`."""
        client, target = self._client, route.target
        traits = TRAITS[kind or target.reading.kind]
        route.accept = traits.accept
        route.validators = validators if not traits.any_answer else NO_VALIDATORS
        cookie_key = (target.name, target.url, target.access.headers)
        route.cookies = self._cookies.get(cookie_key)
        if route.is_link:
            route.public_only = await client.link_must_be_public(route)
        obey_robots = traits.obeys_robots and target.access.robots
        if obey_robots:
            await self._wait_for_robots(route, deadline)
        try:
            while True:  # twice at most: the second time with a cookie that the site insists on
                sent = client.clock()
                reply = await client.follow(route, obey_robots)
                received = client.clock()
                try:
                    if status.may_want_cookie(reply) and route.require_cookies(reply):
                        continue
                    content = await self._read(route, reply, traits, reservation, deadline)
                finally:
                    reply.finish()
                if not (status.is_cookie_page(reply, content) and route.require_cookies(reply)):
                    break
            if route.cookies or target.access.render:
                route.take_cookies(reply)
            return self._response(route, reply, content, sent, received)
        finally:
            if route.cookies and route.cookies.required:
                self._cookies.put(cookie_key, route.cookies)

    async def post_form(
        self, target: Target, url: str, fields: Mapping[str, str]
    ) -> Response | Failure:
        """POST to an address that the target named, with none of the target's credentials."""
        client, route = self._client, None
        access = replace(target.access, headers=_FORM, client_cert=None, client_key=None)
        try:
            async with asyncio.timeout(access.timeout):
                link = Route(target, url)
                form = replace(access, method="POST", body=urlencode(fields).encode())
                route = Route(Target(target.name, str(link.url), "", "", access=form))
                route.public_only = await client.link_must_be_public(link)
                route.keeps_method = True
                reply = await client.follow(route)
                try:
                    if not 200 <= reply.status < 300:
                        raise await status.error_for(reply, client.clock())
                    content = await body.read_start(reply, _FORM_ANSWER_BYTES)
                finally:
                    reply.finish()
        except Exception as error:
            return self.failure(target, route, error)
        content_type = headers.content_type(reply.headers)
        return Response(str(route.url), reply.status, content, content_type, NO_VALIDATORS)

    def failure(
        self,
        target: Target,
        route: Route | None,
        cause: Exception,
        reservation: Reservation | None = None,
    ) -> Failure:
        """Describe `cause`, with the target's secrets masked and what the route had learned."""
        if not isinstance(cause, TimeoutError):
            error = failures.from_exception(cause)
        elif reservation and reservation.waiting:
            error = FetchError(Fault.LIMIT, "other large bodies took all the memory for bodies")
        else:
            error = self._timed_out(target, route)
        message = one_line(target.scrub(str(error)), 400)
        if route is None:
            return Failure(error.fault, message, error.status, error.retry_after)
        seen = (route.hops, route.certificate_expires, route.crawl_delay)
        return Failure(error.fault, message, error.status, error.retry_after, *seen)

    async def _wait_for_robots(self, route: Route, deadline: asyncio.Timeout) -> None:
        """Check robots.txt, and wait out its Crawl-delay without using up the timeout.

        `Hosts` spaces probes by the delay once it is known. Only earlier probes have to wait here.
        """
        route.crawl_delay = await self._client.check_robots(route)
        if wait := self._client.robots.take_turn(route.url, route.crawl_delay):
            deadline.reschedule((deadline.when() or 0.0) + wait)
            await asyncio.sleep(wait)

    async def _read(
        self,
        route: Route,
        reply: Reply,
        traits: Traits,
        reservation: Reservation | None,
        deadline: asyncio.Timeout,
    ) -> bytes:
        client, reading, limit = self._client, route.target.reading, self._client.limits.body
        if route.conditional and reply.status == 304:
            return b""
        if traits.any_answer:
            return await body.read_for_health(reply, reading, limit, reservation, deadline)
        if not status.is_document(reply, route.headers):
            raise await status.error_for(reply, client.clock())
        content = await body.read(reply, limit, reservation)
        status.check_for_challenge(reply, content)
        await client.remember_source(route)
        return content

    def _response(
        self, route: Route, reply: Reply, content: bytes, sent: float, received: float
    ) -> Response:
        target, head = route.target, reply.headers
        offset = self.clocks.offset(target.host, head, sent, received)
        cacheable = target.access.cache_hints and target.access.method in ("GET", "HEAD")
        fresh_for = hints.fresh_for(head, received + offset) if cacheable else 0.0
        kept = route.validators if reply.status == 304 else NO_VALIDATORS
        return Response(
            url=target.url if route.url is route.target_url else str(route.url),
            status=reply.status,
            body=content,
            content_type=headers.content_type(head),
            validators=headers.validators_of(head, kept, route.resource),
            fresh_for=min(fresh_for, route.fresh_for),
            clock_offset=offset,
            hops=route.hops,
            links=links.from_header(route.url, head.getall("Link")) if "Link" in head else (),
            certificate_expires=route.certificate_expires,
            crawl_delay=route.crawl_delay,
            quota=quota_of(head, received),
        )

    def _timed_out(self, target: Target, route: Route | None) -> FetchError:
        message = f"no complete answer within the timeout of {span(target.access.timeout)}"
        if route and self._client.resolver.is_pending(host := route.url.raw_host or ""):
            message += f": DNS has not answered for {host}"
        elif route and route.awaits_robots:
            message += ": robots.txt has not arrived"
        return FetchError(Fault.TIMEOUT, message)

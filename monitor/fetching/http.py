"""One probe's fetch over HTTP: robots.txt, the request, its redirects and the body."""

import asyncio
from collections.abc import Hashable, Mapping
from dataclasses import replace
from urllib.parse import urlencode

from monitor.fetching import answers, body, cookies, failures, headers, health, hints, links
from monitor.fetching.cache import Cache
from monitor.fetching.client import HttpClient
from monitor.fetching.connection import Reply
from monitor.fetching.failures import FetchError
from monitor.fetching.memory import Reservation
from monitor.fetching.quota import quota_of
from monitor.fetching.route import Route
from monitor.fetching.values import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.target import TRAITS, Kind, Target, Traits
from monitor.text import one_line
from monitor.times import span

_FORM = (("Content-Type", "application/x-www-form-urlencoded"),)
_FORM_ANSWER_BYTES = 64 * 1024


class HttpFetcher:
    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self._cookies: Cache[Hashable, cookies.Cookies] = Cache(2000)  # those that are required
        self.clocks = hints.ServerClocks()

    async def fetch(
        self,
        target: Target,
        validators: Validators = NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
        reservation: Reservation | None = None,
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
        """The document at the end of `route`. What this raises, `failure` puts into words."""
        client, target = self._client, route.target
        traits = TRAITS[kind or target.reading.kind]
        route.accept = traits.accept
        route.validators = validators if not traits.any_answer else NO_VALIDATORS
        whose = (target.name, target.url, target.access.headers)
        route.cookies = self._cookies.get(whose)
        if route.linked:
            route.guarded = await client.link_trust.must_guard(route, client.follow)
        obey_robots = traits.obeys_robots and target.access.robots
        if obey_robots:
            await self._wait_for_robots(route, deadline)
        try:
            while True:  # twice at most: the second time with a cookie that the site insists on
                sent = client.clock()
                reply = await client.follow(route, obey_robots)
                received = client.clock()
                try:
                    if cookies.is_refusal(reply) and route.require_cookies(reply):
                        continue
                    content = await self._read(route, reply, traits, reservation, deadline)
                finally:
                    reply.finish()
                if not (cookies.is_stub(reply, content) and route.require_cookies(reply)):
                    break
            if route.cookies or target.access.render:
                route.take_cookies(reply)
            return self._response(route, reply, content, sent, received)
        finally:
            if route.cookies and route.cookies.required:
                self._cookies.put(whose, route.cookies)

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
                route.guarded = await client.link_trust.must_guard(link, client.follow)
                route.keeps_method = True
                reply = await client.follow(route)
                try:
                    if not 200 <= reply.status < 300:
                        raise await answers.rejection(reply, client.clock())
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
        """`Hosts` keeps a Crawl-delay once it knows it. Probes that began before that wait here."""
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
        client = self._client
        if route.conditional and reply.status == 304:
            return b""
        if traits.any_answer:
            reading = route.target.reading
            return await health.read(reply, reading, client.limits.body, reservation, deadline)
        if not answers.is_document(reply, route.headers):
            raise await answers.rejection(reply, client.clock())
        content = await body.read(reply, client.limits.body, reservation)
        answers.check_for_challenge(reply, content)
        await client.link_trust.note(route)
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
            url=target.url if route.url is route.home else str(route.url),
            status=reply.status,
            body=content,
            content_type=headers.content_type(head),
            validators=headers.validators_of(head, kept, route.resource),
            fresh_for=min(fresh_for, route.fresh_for),
            clock_offset=offset,
            hops=route.hops,
            links=links.of_header(route.url, head.getall("Link")) if "Link" in head else (),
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

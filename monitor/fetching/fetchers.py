"""Make one whole fetch: robots.txt, the request, its redirects, the body and any rendering."""

import asyncio
import time
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Self
from urllib.parse import urlencode

from monitor.fetching import failures, hints
from monitor.fetching.body_budget import BodyBudget, Reservation
from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.http import body, headers, links, status
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.resolver import Lookup, system_lookup
from monitor.fetching.http.route import Cookies, Route
from monitor.fetching.http.trust import Classifier, is_public
from monitor.fetching.types import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.target import TRAITS, Kind, Limits, Target, Traits
from monitor.text import one_line
from monitor.times import span

if TYPE_CHECKING:
    from monitor.fetching.browser.renderer import Renderer

_FORM = (("Content-Type", "application/x-www-form-urlencoded"),)
_FORM_ANSWER_BYTES = 64 * 1024


class Fetchers:
    """One for a process, used with `async with`. `limits` may be reassigned."""

    def __init__(
        self,
        limits: Limits = Limits(),
        *,
        classify: Classifier = is_public,
        lookup: Lookup = system_lookup,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.limits = limits
        self._client = HttpClient(classify, lookup, clock)
        self._body_budget = BodyBudget()
        self._cookies: Cache[Hashable, Cookies] = Cache(2000)  # of sites that insist on them
        self._clocks = hints.ServerClocks()
        self._renderer: Renderer | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._renderer:
            await self._renderer.close()
        await self._client.sessions.close()

    def forget_clocks(self) -> None:
        """Call this when our own clock has jumped, which changes every server's offset from it."""
        self._clocks = hints.ServerClocks()

    def reserve(self) -> Reservation:
        """Memory for one body. Pass it to `fetch`, and hold it until the body has been parsed."""
        return Reservation(self._body_budget)

    async def fetch(
        self,
        target: Target,
        validators: Validators = NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
        reservation: Reservation | None = None,
    ) -> Response | Failure:
        """Fetch the target, or a `url` that its content supplied. Only cancellation is raised.

        `kind` is what an `auto` target has turned out to be. The body counts against `reservation`.
        """
        route = renderer = None
        if target.access.render:  # validators do not cover what the page's scripts load
            renderer = self._open_renderer()
            validators, kind = Validators(no_cache=validators.no_cache), kind or Kind.PAGE
        try:
            async with asyncio.timeout(target.access.timeout) as deadline:
                traits = TRAITS[kind or target.reading.kind]
                route = Route(target, self.limits, url)
                route.accept, route.reservation = traits.accept, reservation
                route.validators = NO_VALIDATORS if traits.any_answer else validators
                response = await self._download(route, traits, deadline)
            return await renderer.render(route, response, deadline) if renderer else response
        except Exception as error:
            return self._failure(target, route, error)

    async def post_form(
        self, target: Target, url: str, fields: Mapping[str, str]
    ) -> Response | Failure:
        """POST to an address that `target` named, under its trust rule but without credentials."""
        client, route = self._client, None
        access = replace(target.access, headers=_FORM, client_cert=None, client_key=None)
        try:
            async with asyncio.timeout(access.timeout):
                link = Route(target, self.limits, url)
                form = replace(access, method="POST", body=urlencode(fields).encode())
                route = Route(Target(target.name, str(link.url), "", "", access=form), link.limits)
                route.public_only = await client.link_must_be_public(link)
                route.keeps_method = True
                with closing(await client.follow(route)) as reply:
                    if not 200 <= reply.status < 300:
                        raise await status.error_for(reply, client.clock())
                    content = await body.read_start(reply, _FORM_ANSWER_BYTES)
        except Exception as error:
            return self._failure(target, route, error)
        content_type = headers.content_type(reply.headers)
        return Response(str(route.url), reply.status, content, content_type, NO_VALIDATORS)

    async def _download(self, route: Route, traits: Traits, deadline: asyncio.Timeout) -> Response:
        client, target = self._client, route.target
        cookie_key = (target.name, target.url, target.access.headers)
        route.cookies = self._cookies.get(cookie_key)
        if route.is_link:
            route.public_only = await client.link_must_be_public(route)
        if obey_robots := traits.obeys_robots and target.access.robots:
            route.crawl_delay = await client.check_robots(route)
            # `Hosts` spaces probes by the delay once it knows it. Only earlier ones wait here.
            if wait := client.robots.take_turn(route.url, route.crawl_delay):
                deadline.reschedule((deadline.when() or 0.0) + wait)
                await asyncio.sleep(wait)
        try:
            while True:  # twice at most: the second time with a cookie that the site insists on
                sent = client.clock()
                with closing(await client.follow(route, obey_robots)) as reply:
                    received = client.clock()
                    if status.may_want_cookie(reply) and route.require_cookies(reply):
                        continue
                    if route.conditional and reply.status == 304:
                        content = b""
                    elif traits.any_answer:
                        content = await body.read_health(reply, route, deadline)
                    else:
                        content = await status.read_document(reply, route, received)
                        await client.remember_source(route)
                if not (status.is_cookie_page(reply, content) and route.require_cookies(reply)):
                    break
            if route.cookies or target.access.render:
                route.take_cookies(reply)
            return self._response(route, reply, content, sent, received)
        finally:
            if route.cookies and route.cookies.required:
                self._cookies.put(cookie_key, route.cookies)

    def _response(
        self, route: Route, reply: Reply, content: bytes, sent: float, received: float
    ) -> Response:
        target, head = route.target, reply.headers
        offset = self._clocks.offset(target.host, head, sent, received)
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
            quota=hints.quota(head, received),
        )

    def _failure(self, target: Target, route: Route | None, cause: Exception) -> Failure:
        """Describe `cause`, with the target's secrets masked and what the route had learned."""
        if not isinstance(cause, TimeoutError):
            error = failures.from_exception(cause)
        elif route and route.reservation and route.reservation.waiting:
            error = FetchError(Fault.LIMIT, "other large bodies took all the memory for bodies")
        else:
            message = f"no complete answer within the timeout of {span(target.access.timeout)}"
            if route and self._client.resolver.is_pending(host := route.url.raw_host or ""):
                message += f": DNS has not answered for {host}"
            elif route and route.awaits_robots:
                message += ": robots.txt has not arrived"
            error = FetchError(Fault.TIMEOUT, message)
        message = one_line(target.scrub(str(error)), 400)
        seen = (route.hops, route.certificate_expires, route.crawl_delay) if route else ()
        return Failure(error.fault, message, error.status, error.retry_after, *seen)

    def _open_renderer(self) -> "Renderer":
        from monitor.fetching.browser.renderer import Renderer  # Playwright is optional

        self._renderer = self._renderer or Renderer(self._client)
        return self._renderer

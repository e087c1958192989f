"""Fetch a page and let Chromium run its scripts. Imported only when a target has `render: true`.

Chromium has no network of its own. Its HTTP requests are answered by our client (`traffic`), and
its other connections pass through our proxy (`tunnels`), so all of them obey the trust rule.
"""

import asyncio

from playwright.async_api import Error as PlaywrightError

from monitor.fetching.browser.chromium import Chromium
from monitor.fetching.browser.rendering import render
from monitor.fetching.browser.traffic import PageTraffic
from monitor.fetching.client import HttpClient
from monitor.fetching.failures import FetchError
from monitor.fetching.http import HttpFetcher
from monitor.fetching.memory import Reservation
from monitor.fetching.route import Route
from monitor.fetching.values import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.target import Kind, Target
from monitor.times import span
from monitor.urls import fragment_of


class BrowserFetcher:
    def __init__(self, client: HttpClient, http: HttpFetcher) -> None:
        self._client = client
        self._http = http
        self._chromium = Chromium()

    async def close(self) -> None:
        await self._chromium.close()

    async def fetch(
        self,
        target: Target,
        validators: Validators = NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
        reservation: Reservation | None = None,
    ) -> Response | Failure:
        """Validators and freshness speak of the HTML alone, not of what its scripts will load."""
        route, unconditional = None, Validators(no_cache=validators.no_cache)
        try:
            async with asyncio.timeout(target.access.timeout) as deadline:
                route = Route(target, url)
                page = await self._http.download(
                    route, unconditional, kind or Kind.PAGE, reservation, deadline
                )
            if page.content_type and "html" not in page.content_type.lower():
                return page
            time_left = (deadline.when() or 0.0) - asyncio.get_running_loop().time()
            address, html = await self._render(route, page, time_left)
            if reservation:
                async with asyncio.timeout(target.access.timeout):
                    await reservation.cover(len(html))
        except Exception as error:
            return self._http.failure(target, route, error, reservation)
        return page._replace(
            url=address,
            body=html,
            content_type="text/html; charset=utf-8",
            validators=NO_VALIDATORS,
            fresh_for=0.0,
        )

    async def _render(self, route: Route, page: Response, time_left: float) -> tuple[str, bytes]:
        """The clock stops while the page waits for the browser, which is no fault of its own."""
        public = await self._client.link_trust.is_public(route)
        if not route.linked:  # as in a browser, the part after `#` outlasts redirects
            page = page._replace(url=str(route.url) + fragment_of(route.target.url))
        traffic = PageTraffic(self._client, route, page, public)
        try:
            async with self._chromium.turn() as browser:
                return await render(browser, traffic, time_left, self._client.limits.body)
        except TimeoutError:
            timeout = span(route.target.access.timeout)
            message = f"the page was not rendered within the timeout of {timeout}"
            raise FetchError(Fault.TIMEOUT, message) from None
        except PlaywrightError:  # its message may quote a URL with a secret
            raise traffic.failure or FetchError(Fault.NETWORK, "the browser crashed") from None

"""The way in to fetching: one object for a process, which uses HTTP or the browser as needed."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Self

from monitor.fetching.body_budget import BodyBudget, Reservation
from monitor.fetching.hints import ServerClocks
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.fetcher import HttpFetcher
from monitor.fetching.http.resolver import Lookup, system_lookup
from monitor.fetching.http.trust import Classifier, is_public
from monitor.fetching.types import NO_VALIDATORS, Failure, Response, Validators
from monitor.target import Kind, Limits, Target

if TYPE_CHECKING:
    from monitor.fetching.browser.fetcher import BrowserFetcher


class Fetchers:
    """Use it as `async with Fetchers(limits) as fetchers`. `limits` may be reassigned."""

    def __init__(
        self,
        limits: Limits = Limits(),
        *,
        classify: Classifier = is_public,
        lookup: Lookup = system_lookup,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._client = HttpClient(limits, classify, lookup, clock)
        self._body_budget = BodyBudget()
        self._http = HttpFetcher(self._client)
        self._browser: BrowserFetcher | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._browser:
            await self._browser.close()
        await self._client.sessions.close()

    @property
    def limits(self) -> Limits:
        return self._client.limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        self._client.limits = limits

    def forget_clocks(self) -> None:
        """Call this when our own clock has jumped, which changes every server's offset from it."""
        self._http.clocks = ServerClocks()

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
        fetcher = self._open_browser() if target.access.render else self._http
        return await fetcher.fetch(target, validators, url, kind, reservation)

    async def post_form(
        self, target: Target, url: str, fields: Mapping[str, str]
    ) -> Response | Failure:
        """POST to an address that `target` named, under its trust rule. A 2xx is a `Response`."""
        return await self._http.post_form(target, url, fields)

    def _open_browser(self) -> "BrowserFetcher":
        """Imported only here, because Playwright is an optional dependency."""
        from monitor.fetching.browser.fetcher import BrowserFetcher

        self._browser = self._browser or BrowserFetcher(self._client, self._http)
        return self._browser

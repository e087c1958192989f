"""Download a page, load it in the browser, wait until it stops changing, and read its HTML."""

import asyncio
from contextlib import suppress
from time import monotonic

from playwright.async_api import Browser, BrowserContext, CDPSession, Page
from playwright.async_api import Error as PlaywrightError

from monitor.fetching.body_budget import Reservation
from monitor.fetching.browser.chromium import Chromium
from monitor.fetching.browser.traffic import PageTraffic, socks_server
from monitor.fetching.failures import FetchError
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.fetcher import HttpFetcher
from monitor.fetching.http.route import Route
from monitor.fetching.types import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.target import Kind, Target
from monitor.times import span
from monitor.urls import fragment_of

_MAX_HTML_BYTES = 16 * 2**20
_POLL_SECONDS = 0.1
_QUIET_SECONDS = 0.5  # a page that has not changed for this long is complete
_BUSY_SECONDS = 5.0  # a page with a clock, or one that polls, is read after this long
_CONTEXT_SECONDS = 5.0  # allowed for opening or closing a browser context

# Counts the changes to the document, and the short timers that may be about to make more.
_ACTIVITY_SCRIPT = """(() => {
  const timers = new Set(), set = setTimeout, clear = clearTimeout;
  let changes = 0;
  new MutationObserver(() => changes++)
    .observe(document, {childList: true, characterData: true, subtree: true});
  window.setTimeout = (action, delay, ...more) => {
    const id = set(action, delay, ...more);
    if (!(delay > 3000)) { timers.add(id); set(() => timers.delete(id), delay); }
    return id;
  };
  window.clearTimeout = id => { timers.delete(id); clear(id); };
  Object.defineProperty(window, "__monitorActivity", {
    value: () => [changes, timers.size > 0 || document.readyState !== "complete"]});
})()"""


class BrowserFetcher:
    """Fetches the targets that have `render: true`."""

    def __init__(self, client: HttpClient, http: HttpFetcher) -> None:
        self._client = client
        self._http = http
        self._chromium = Chromium()

    async def close(self) -> None:
        await self._chromium.close()

    async def fetch(
        self,
        target: Target,
        validators: Validators,
        url: str | None,
        kind: Kind | None,
        reservation: Reservation | None,
    ) -> Response | Failure:
        """Validators and cache hints are not used: they do not cover what the scripts load."""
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
        """The wait for the browser does not count against `time_left`: other pages cause it."""
        public = await self._client.came_from_public(route)
        if not route.is_link:  # as in a browser, the part after `#` survives redirects
            page = page._replace(url=str(route.url) + fragment_of(route.target.url))
        traffic = PageTraffic(self._client, route, page, public)
        try:
            async with self._chromium.turn() as browser:
                return await _load(browser, traffic, time_left, self._client.limits.body)
        except TimeoutError:
            timeout = span(route.target.access.timeout)
            message = f"the page was not rendered within the timeout of {timeout}"
            raise FetchError(Fault.TIMEOUT, message) from None
        except PlaywrightError:  # its message may quote a URL with a secret
            raise traffic.failure or FetchError(Fault.NETWORK, "the browser crashed") from None


async def _load(
    browser: Browser, traffic: PageTraffic, seconds: float, limit: int
) -> tuple[str, bytes]:
    """Load the page in a fresh browser context. Returns its final address and its HTML."""
    async with socks_server(traffic) as proxy:
        async with asyncio.timeout(_CONTEXT_SECONDS + seconds):
            context = await browser.new_context(
                proxy={"server": proxy, "bypass": "<-loopback>"},  # proxy loopback too
                user_agent=traffic.user_agent,
                service_workers="block",
                accept_downloads=False,
            )
            page, session = await _open(context, traffic)
        try:
            async with asyncio.timeout(seconds):
                settle_by = monotonic() + 0.8 * seconds
                await page.goto(traffic.address, wait_until="commit", timeout=0)
                await _settle(page, traffic, settle_by)
                html = await _html(session, traffic.main_frame, min(limit, _MAX_HTML_BYTES))
                return (page.url if page.url.startswith("http") else traffic.address), html
        finally:
            await traffic.close()
            await asyncio.wait_for(context.close(), _CONTEXT_SECONDS)


async def _open(context: BrowserContext, traffic: PageTraffic) -> tuple[Page, CDPSession]:
    await context.add_init_script(_ACTIVITY_SCRIPT)
    page = await context.new_page()
    page.on("crash", lambda _: traffic.fail(FetchError(Fault.NETWORK, "the browser crashed")))
    session = await context.new_cdp_session(page)
    await traffic.attach(session)
    return page, session


async def _settle(page: Page, traffic: PageTraffic, give_up: float) -> None:
    """Wait until the page stops changing, only repeats its requests, or runs out of time."""
    seen: object = None
    last_change = monotonic()
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        changes, unfinished = None, True
        with suppress(PlaywrightError):  # the page is moving to another address
            changes, unfinished = await page.evaluate("__monitorActivity()")
        if traffic.failure:
            raise traffic.failure
        if page.is_closed():
            raise FetchError(Fault.NETWORK, "the browser crashed")
        now = monotonic()
        if unfinished or traffic.pending or (changes, traffic.requests) != seen:
            seen, last_change = (changes, traffic.requests), now
        only_repeats = not traffic.pending and now - traffic.last_new_url_at >= _BUSY_SECONDS
        if now - last_change >= _QUIET_SECONDS or only_repeats:
            return
        if now >= give_up and not traffic.awaits_code:
            return


async def _html(session: CDPSession, frame: str, limit: int) -> bytes:
    """Read it from an isolated JavaScript world, whose built-ins the page cannot replace."""
    world = await session.send("Page.createIsolatedWorld", {"frameId": frame})
    expression = f"(document.documentElement?.outerHTML ?? '').slice(0, {limit + 1})"
    result = await session.send(
        "Runtime.evaluate", {"expression": expression, "contextId": world["executionContextId"]}
    )
    text: str = result["result"].get("value", "")
    html = text.encode(errors="replace")
    if len(html) > limit:
        raise FetchError(Fault.LIMIT, f"the rendered page is over the limit of {limit:,} bytes")
    return b"<!doctype html>" + html

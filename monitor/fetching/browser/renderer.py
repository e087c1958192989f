"""Load a downloaded page in the browser, wait until it stops changing, and read its HTML."""

import asyncio
from contextlib import suppress
from time import monotonic

from playwright.async_api import Browser, CDPSession, Page
from playwright.async_api import Error as PlaywrightError

from monitor.fetching.browser.chromium import Chromium
from monitor.fetching.browser.traffic import CRASHED, PageTraffic, socks_server
from monitor.fetching.failures import FetchError
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.route import Route
from monitor.fetching.types import NO_VALIDATORS, Fault, Response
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


class Renderer:
    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self._chromium = Chromium()

    async def close(self) -> None:
        await self._chromium.close()

    async def render(self, route: Route, page: Response, deadline: asyncio.Timeout) -> Response:
        """The wait for the browser does not count against `deadline`: other pages cause it."""
        if page.content_type and "html" not in page.content_type.lower():
            return page
        timeout = route.target.access.timeout
        time_left = (deadline.when() or 0.0) - asyncio.get_running_loop().time()
        public = await self._client.came_from_public(route)
        if not route.is_link:  # as in a browser, the part after `#` survives redirects
            page = page._replace(url=str(route.url) + fragment_of(route.target.url))
        traffic = PageTraffic(self._client, route, page, public)
        try:
            async with self._chromium.turn() as browser:
                address, html = await _load(browser, traffic, time_left, route.limits.body)
        except TimeoutError:
            message = f"the page was not rendered within the timeout of {span(timeout)}"
            raise FetchError(Fault.TIMEOUT, message) from None
        except PlaywrightError:  # its message may quote a URL with a secret
            raise traffic.failure or FetchError(Fault.NETWORK, CRASHED) from None
        if route.reservation:
            async with asyncio.timeout(timeout):
                await route.reservation.cover(len(html))
        # The download's validators and cache hints do not cover what the scripts have loaded.
        page = page._replace(validators=NO_VALIDATORS, fresh_for=0.0)
        return page._replace(url=address, body=html, content_type="text/html; charset=utf-8")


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
            await context.add_init_script(_ACTIVITY_SCRIPT)
            page = await context.new_page()
            page.on("crash", lambda _: traffic.fail(FetchError(Fault.NETWORK, CRASHED)))
            session = await context.new_cdp_session(page)
            await traffic.attach(session)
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
            raise FetchError(Fault.NETWORK, CRASHED)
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

"""Load one page in a browser context of its own, wait until it holds still, and read it."""

import asyncio
from contextlib import suppress
from time import monotonic

from playwright.async_api import Browser, BrowserContext, CDPSession, Page
from playwright.async_api import Error as PlaywrightError

from monitor.fetching.browser.traffic import PageTraffic
from monitor.fetching.browser.tunnels import proxy_for
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault

_HTML_BYTES = 16 * 2**20
_LOOK_EVERY, _STILL_FOR = 0.1, 0.5
_RESTLESS_FOR = 5.0  # a page with a clock, or one that polls, never holds still

# Counts the changes to the document, and the short timers that may be about to make more.
_WATCH = """(() => {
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


async def render(
    browser: Browser, traffic: PageTraffic, seconds: float, limit: int
) -> tuple[str, bytes]:
    """The address at which the page ended up, and its HTML."""
    async with proxy_for(traffic) as proxy:
        async with asyncio.timeout(_RESTLESS_FOR + seconds):
            context = await browser.new_context(
                proxy={"server": proxy, "bypass": "<-loopback>"},  # loopback gets no shortcut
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
                html = await _html(session, traffic.main_frame, min(limit, _HTML_BYTES))
                return (page.url if page.url.startswith("http") else traffic.address), html
        finally:
            await traffic.close()
            await asyncio.wait_for(context.close(), _RESTLESS_FOR)


async def _open(context: BrowserContext, traffic: PageTraffic) -> tuple[Page, CDPSession]:
    await context.add_init_script(_WATCH)
    page = await context.new_page()
    page.on("crash", lambda _: traffic.fail(FetchError(Fault.NETWORK, "the browser crashed")))
    session = await context.new_cdp_session(page)
    await traffic.attach(session)
    return page, session


async def _settle(page: Page, traffic: PageTraffic, give_up: float) -> None:
    seen: object = None
    last_change = monotonic()
    while True:
        await asyncio.sleep(_LOOK_EVERY)
        changes, unfinished = None, True
        with suppress(PlaywrightError):  # it is on its way to another address
            changes, unfinished = await page.evaluate("__monitorActivity()")
        if traffic.failure:
            raise traffic.failure
        if page.is_closed():
            raise FetchError(Fault.NETWORK, "the browser crashed")
        now = monotonic()
        if unfinished or traffic.pending or (changes, traffic.requests) != seen:
            seen, last_change = (changes, traffic.requests), now
        restless = not traffic.pending and now - traffic.last_news >= _RESTLESS_FOR
        if now - last_change >= _STILL_FOR or restless:
            return
        if now >= give_up and not traffic.awaits_code:
            return


async def _html(session: CDPSession, frame: str, limit: int) -> bytes:
    """Read in a world of its own, where the page's scripts cannot have replaced anything."""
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

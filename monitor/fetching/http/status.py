"""Say what an answer means: the document, a check for cookies, or a failure and of what kind."""

import re

from monitor import challenges
from monitor.fetching import hints
from monitor.fetching.failures import FetchError, status_line
from monitor.fetching.http import body
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.route import REDIRECTS, Route
from monitor.fetching.types import Fault

_MAY_CHALLENGE = (401, 403, 405, 429, 503)
_MAY_WANT_COOKIE = (400, 401, 403, 412, 428)
_COOKIE_PAGE_BYTES = 4096
_COOKIE_PAGE = re.compile(
    rb"http-equiv\W{1,4}refresh|location\.reload|(enable|allow|turn on|requires?) cookies"
    rb"|cookies (are|is|must be) (required|enabled|disabled)",
    re.IGNORECASE,
)
_MEANINGS = {
    **dict.fromkeys(REDIRECTS, "a redirect with no Location"),
    206: "the server sent only part of the document",
    304: "the request had no validators, so there is nothing to compare with",
    401: "the credentials are missing or wrong",
    407: "the proxy's credentials are missing or wrong",
    410: "the server says that the target is gone for good",
}


async def read_document(reply: Reply, route: Route, now: float) -> bytes:
    """The body, or raise if the answer is an error, a bot challenge or a part not asked for."""
    status = reply.status
    unwanted_part = status == 206 and all(name.lower() != "range" for name, _ in route.headers)
    if unwanted_part or not 200 <= status < 300:
        raise await error_for(reply, now)
    content = await body.read(reply, route)
    # With status 200 only the headers count, because the document may just be about challenges.
    if challenge := _challenge(reply, content[: body.START_BYTES] if status == 202 else b""):
        raise FetchError(Fault.HTTP, f"{status_line(status)}: {challenge}", status)
    return content


def is_throttling(reply: Reply, now: float) -> bool:
    """Whether the server refuses because we ask too often."""
    if reply.status not in (403, 503):
        return reply.status == 429
    quota = hints.quota(reply.headers, now)
    return "Retry-After" in reply.headers or (quota is not None and quota.remaining == 0)


async def error_for(reply: Reply, now: float) -> FetchError:
    """The error to raise for an answer that is not the document."""
    status, wait = reply.status, hints.retry_after(reply.headers, now)
    fault = Fault.GONE if status == 410 else Fault.HTTP
    page = await body.read_error_page(reply) if status in _MAY_CHALLENGE else b""
    meaning = _challenge(reply, page) or _MEANINGS.get(status)
    if is_throttling(reply, now):
        fault, quota = Fault.THROTTLED, hints.quota(reply.headers, now)
        if not wait and quota and quota.remaining == 0:
            wait = quota.resets_in
        if status == 403:
            meaning = meaning or "a rate limit"
    message = f"{status_line(status)}: {meaning}" if meaning else status_line(status)
    return FetchError(fault, message, status, wait)


def may_want_cookie(reply: Reply) -> bool:
    """Whether an error status may mean that the request lacked the cookie that comes with it."""
    return reply.status in _MAY_WANT_COOKIE and "Retry-After" not in reply.headers


def is_cookie_page(reply: Reply, content: bytes) -> bool:
    """Whether a page only tells the browser to come back with the cookie that it sets."""
    if "Set-Cookie" not in reply.headers or len(content) > _COOKIE_PAGE_BYTES:
        return False
    if "html" not in reply.headers.get("Content-Type", "html"):
        return False
    return "Refresh" in reply.headers or _COOKIE_PAGE.search(content) is not None


def _challenge(reply: Reply, page: bytes) -> str | None:
    if vendor := challenges.vendor(reply.headers):
        return f"a bot challenge ({vendor}), which only a browser can pass"
    if challenges.in_error_page(page):
        return "a bot challenge, which only a browser can pass"
    return None

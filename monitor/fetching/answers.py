"""Decide whether an answer is the document, or a failure and which."""

import re

from aiohttp import ClientResponse

from monitor.fetching import body, hints
from monitor.fetching.failures import FetchError, status_line
from monitor.fetching.route import REDIRECTS
from monitor.fetching.values import Fault

_MAY_CHALLENGE = (401, 403, 405, 429, 503)
_CHALLENGE_HEADERS = (
    ("cf-mitigated", "Cloudflare"),
    ("x-amzn-waf-action", "AWS WAF"),
    ("x-vercel-mitigated", "Vercel"),
    ("sg-captcha", "SiteGround"),
)
_CHALLENGE_PAGE = re.compile(
    rb"<title>\s*(just a moment|attention required|checking your browser|ddos-guard"
    rb"|making sure you\S{1,10} not a bot)|_cf_chl_opt|captcha-delivery\.com|_Incapsula_Resource"
    rb"|px-captcha|/sgcaptcha/|awsWafCookie|verify (that )?you are (a )?human",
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


async def document(reply: ClientResponse, limit: int, now: float) -> bytes:
    """The body of a successful answer. Any other raises."""
    status = reply.status
    if not 200 <= status < 300 or (status == 206 and "Range" not in reply.request_info.headers):
        raise await rejection(reply, now)
    content = await body.read(reply, limit)
    # A document with status 200 may well be about challenges, so only its headers count.
    if challenge := _challenge(reply, content[: body.GLANCE_BYTES] if status == 202 else b""):
        raise FetchError(Fault.HTTP, f"{status_line(status)}: {challenge}", status)
    return content


async def rejection(reply: ClientResponse, now: float) -> FetchError:
    status = reply.status
    fault = Fault.GONE if status == 410 else Fault.HTTP
    if status == 429 or (status == 503 and "Retry-After" in reply.headers):
        fault = Fault.THROTTLED
    page = await body.glance(reply) if status in _MAY_CHALLENGE else b""
    meaning = _challenge(reply, page) or _MEANINGS.get(status)
    message = f"{status_line(status)}: {meaning}" if meaning else status_line(status)
    return FetchError(fault, message, status, hints.retry_after(reply.headers, now))


def _challenge(reply: ClientResponse, page: bytes) -> str | None:
    for name, vendor in _CHALLENGE_HEADERS:
        if reply.headers.get(name, "").lower() in ("challenge", "captcha"):
            return f"a bot challenge ({vendor}), which only a browser can pass"
    return (
        "a bot challenge, which only a browser can pass" if _CHALLENGE_PAGE.search(page) else None
    )

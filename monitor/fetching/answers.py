"""Decide whether an answer is the document, or a failure and which."""

import re

from monitor.fetching import body, hints
from monitor.fetching.connection import Reply
from monitor.fetching.failures import FetchError, status_line
from monitor.fetching.headers import Headers
from monitor.fetching.quota import quota_of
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


def is_document(reply: Reply, sent: Headers) -> bool:
    if reply.status == 206:
        return any(name.lower() == "range" for name, _ in sent)
    return 200 <= reply.status < 300


def check_for_challenge(reply: Reply, content: bytes) -> None:
    # A document with status 200 may well be about challenges, so only its headers count.
    status = reply.status
    if challenge := _challenge(reply, content[: body.START_BYTES] if status == 202 else b""):
        raise FetchError(Fault.HTTP, f"{status_line(status)}: {challenge}", status)


def is_throttling(reply: Reply, now: float) -> bool:
    """Whether the server says that the fault is in how often we ask, and not in what."""
    if reply.status not in (403, 503):
        return reply.status == 429
    quota = quota_of(reply.headers, now)
    return "Retry-After" in reply.headers or (quota is not None and quota.remaining == 0)


async def rejection(reply: Reply, now: float) -> FetchError:
    """The failure that an answer with an error status stands for."""
    status, wait = reply.status, hints.retry_after(reply.headers, now)
    fault = Fault.GONE if status == 410 else Fault.HTTP
    page = await body.read_error_page(reply) if status in _MAY_CHALLENGE else b""
    meaning = _challenge(reply, page) or _MEANINGS.get(status)
    if is_throttling(reply, now):
        fault, quota = Fault.THROTTLED, quota_of(reply.headers, now)
        if not wait and quota and quota.remaining == 0:
            wait = quota.resets_in
        if status == 403:
            meaning = meaning or "a rate limit"
    message = f"{status_line(status)}: {meaning}" if meaning else status_line(status)
    return FetchError(fault, message, status, wait)


def _challenge(reply: Reply, page: bytes) -> str | None:
    for name, vendor in _CHALLENGE_HEADERS:
        if reply.headers.get(name, "").lower() in ("challenge", "captcha"):
            return f"a bot challenge ({vendor}), which only a browser can pass"
    return (
        "a bot challenge, which only a browser can pass" if _CHALLENGE_PAGE.search(page) else None
    )

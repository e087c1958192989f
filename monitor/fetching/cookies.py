"""Cookies last for one probe, unless the site has shown that it answers only with them."""

import re

import aiohttp
from yarl import URL

from monitor.fetching.connection import Reply

_MOST = 50
_LONGEST = 4096  # RFC 6265, section 6.1
_REFUSALS = (400, 401, 403, 412, 428)
_STUB_BYTES = 4096
_ASKS_AGAIN = re.compile(
    rb"http-equiv\W{1,4}refresh|location\.reload|(enable|allow|turn on|requires?) cookies"
    rb"|cookies (are|is|must be) (required|enabled|disabled)",
    re.IGNORECASE,
)


class Cookies:
    """Those of one target, by the rules of RFC 6265."""

    def __init__(self) -> None:
        self._jar = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        self.required = False  # so they are kept for the next probe

    def take(self, reply: Reply, url: URL) -> None:
        if len(self._jar) > _MOST:  # a site that invents names must not fill the memory
            self._jar = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        given = reply.headers.getall("Set-Cookie", ())
        usable = [line for line in given if len(line) <= _LONGEST and line.isprintable()]
        self._jar.update_cookies_from_headers(usable[:_MOST], url)

    def header(self, url: URL) -> str:
        morsels = self._jar.filter_cookies(url).values()
        return "; ".join(f"{morsel.key}={morsel.coded_value}" for morsel in morsels)

    def for_browser(self, url: URL) -> list[tuple[str, str]]:
        """The `Set-Cookie` headers that hand over those of the host of `url`."""
        host = f".{url.raw_host}"
        own = (morsel for morsel in self._jar if host.endswith(f".{morsel['domain']}"))
        return [("Set-Cookie", morsel.OutputString()) for morsel in own]


def is_refusal(reply: Reply) -> bool:
    """Whether an error may be for want of the cookie that comes with it."""
    return reply.status in _REFUSALS and "Retry-After" not in reply.headers


def is_stub(reply: Reply, body: bytes) -> bool:
    """Whether a page only tells the browser to come back with the cookie that it sets."""
    if "Set-Cookie" not in reply.headers or len(body) > _STUB_BYTES:
        return False
    if "html" not in reply.headers.get("Content-Type", "html"):
        return False
    return "Refresh" in reply.headers or _ASKS_AGAIN.search(body) is not None

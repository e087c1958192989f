"""The state of one fetch as it follows redirects: its URL, its cookies and what it may send."""

import math
from functools import lru_cache
from hashlib import blake2b

import aiohttp
from yarl import URL

from monitor import urls
from monitor.fetching.body_budget import Reservation
from monitor.fetching.failures import FetchError
from monitor.fetching.http import headers, links
from monitor.fetching.http.connection import Reply
from monitor.fetching.http.sessions import HttpRequest
from monitor.fetching.types import NO_VALIDATORS, Fault, Hop
from monitor.target import Limits, Target

REDIRECTS = frozenset({301, 302, 303, 307, 308})
PERMANENT = frozenset({301, 308})

_NOT_REDIRECTED = 1  # the `Validators.resource` of the URL that the fetch began with
_BODY_HEADERS = ("content-type", "content-encoding", "content-language", "content-location")
_MAX_COOKIES = 50
_MAX_COOKIE_LENGTH = 4096  # RFC 6265, section 6.1

_usual_headers = lru_cache(4096)(headers.with_defaults)


class Route:
    """The requests of one fetch, from the first to the last redirect.

    The target's headers, body and client certificate go only to the origin of `target_url`.
    """

    # These defaults are on the class because most routes never change them.
    is_link = False  # it starts at an address that the target's content supplied
    public_only = False  # a public address supplied the URL, so it may not be a private one
    accept = "*/*"
    validators = NO_VALIDATORS
    reservation: Reservation | None = None  # the memory for the body
    conditional = False  # the last request carried validators
    hops: tuple[Hop, ...] = ()
    fresh_for = math.inf  # seconds for which the temporary redirects so far may be cached
    cookies: "Cookies | None" = None
    certificate_expires: float | None = None  # of the first https server on the way
    crawl_delay: float | None = None
    peer: str | None = None  # the address that answered last; None behind a proxy
    awaits_robots = False
    keeps_method = False  # for hubs: only a 303 makes it a GET, and the body may change origin
    _visited: tuple[tuple[str, str, str], ...] = ()  # method, URL and cookies of each request

    def __init__(self, target: Target, limits: Limits, link: str | None = None) -> None:
        access = target.access
        self.target, self.limits = target, limits
        self.target_url = self.url = links.parse(target.url)
        self.method, self.body, self.headers = access.method, access.body, access.headers
        if link is not None and link != target.url:
            self.url, self.is_link = links.resolve(self.target_url, link), True
            # The next page of a search is the same request with another query.
            if not self.at_origin or self.url.raw_path != self.target_url.raw_path:
                self._change_to_get()

    @property
    def at_origin(self) -> bool:
        return self.url is self.target_url or links.same_origin(self.target_url, self.url)

    @property
    def resource(self) -> int:
        """A hash of the current URL with its secrets masked, so a new token does not change it."""
        if not self.hops:
            return _NOT_REDIRECTED
        digest = blake2b(self.hops[-1].shown_url.encode(), digest_size=8).digest()
        return int.from_bytes(digest, signed=True)

    def side_route(self, url: URL) -> "Route":
        """A separate GET, such as for robots.txt, under the same trust as this route."""
        route = Route(self.target, self.limits)
        route.url, route.public_only = url, self.public_only
        route._change_to_get()
        return route

    def request(self) -> HttpRequest:
        """The request to send to the current URL."""
        access, url, at_origin = self.target.access, self.url, self.at_origin
        given = self.headers if at_origin else ()
        added: headers.Headers = ()
        if cookie := self._cookie():
            stated = [value for name, value in given if name.lower() == "cookie"]
            given = tuple(header for header in given if header[0].lower() != "cookie")
            added = headers.checked([("Cookie", "; ".join([*stated, cookie]))])
        conditions = headers.conditions(self.validators) if self._validators_apply() else ()
        self.conditional = bool(conditions)
        if self.validators.no_cache:
            added += headers.NO_CACHE
        sent = _usual_headers(self.accept, headers.user_agent(access), given) + added + conditions
        return HttpRequest(self.method, url, sent, self.body, access, at_origin, self.public_only)

    def take_cookies(self, reply: Reply) -> None:
        if "Set-Cookie" in reply.headers:
            self.cookies = self.cookies or Cookies()
            self.cookies.take(reply, self.url)

    def require_cookies(self, reply: Reply) -> bool:
        """Keep cookies across probes. True the first time, when repeating the request may help."""
        self.take_cookies(reply)
        if self.cookies is None or self.cookies.required or not self._cookie():
            return False
        self.cookies.required = True
        return True

    def follow(self, reply: Reply) -> None:
        """Move on to where a redirect leads (RFC 9110, section 15.4)."""
        self._visited += (self._visit(),)
        self.take_cookies(reply)
        status, was_secure = reply.status, self.url.scheme == "https"
        self.url = links.resolve(self.url, reply.headers["Location"])
        shown = urls.redact(self.target.scrub(str(self.url)))
        self.hops += (Hop(status, shown),)
        if self.keeps_method and status != 303:
            if self.url.scheme == "https" or not was_secure:
                self.target_url = self.url
        elif self.method != "HEAD" and (status == 303 or (status < 303 and self.method == "POST")):
            self._change_to_get()
        if self.body is not None and not self.at_origin:
            message = f"refused to send the request's body on to {shown}, which is another origin"
            raise FetchError(Fault.REFUSED, message)
        visit = self._visit()
        if visit in self._visited:
            raise FetchError(Fault.HTTP, f"a redirect loop leads back to {shown}", status)
        if self.cookies and any(visit[:2] == earlier[:2] for earlier in self._visited):
            self.cookies.required = True  # it redirected us back to check that we keep its cookie
        if len(self.hops) > (limit := self.limits.redirects):
            raise FetchError(Fault.LIMIT, f"over the limit of {limit} redirects (limits.redirects)")

    def _validators_apply(self) -> bool:
        """Only for the URL that gave them: another could match by chance and answer 304."""
        if self.method != "GET":
            return False
        if self.validators.resource is None:
            return all(hop.status in PERMANENT for hop in self.hops)
        return self.validators.resource == self.resource

    def _change_to_get(self) -> None:
        self.method, self.body = "GET", None
        self.headers = tuple(h for h in self.headers if h[0].lower() not in _BODY_HEADERS)

    def _visit(self) -> tuple[str, str, str]:
        return self.method, str(self.url), self._cookie()

    def _cookie(self) -> str:
        return self.cookies.header(self.url) if self.cookies else ""


class Cookies:
    """The cookies of one target. aiohttp's jar applies the rules of RFC 6265."""

    def __init__(self) -> None:
        self._jar = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        self.required = False  # the site insists on them, so they are kept for the next probe

    def take(self, reply: Reply, url: URL) -> None:
        if len(self._jar) > _MAX_COOKIES:  # a site that invents names must not fill the memory
            self._jar = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        given = reply.headers.getall("Set-Cookie", ())
        usable = [line for line in given if len(line) <= _MAX_COOKIE_LENGTH and line.isprintable()]
        self._jar.update_cookies_from_headers(usable[:_MAX_COOKIES], url)

    def header(self, url: URL) -> str:
        morsels = self._jar.filter_cookies(url).values()
        return "; ".join(f"{morsel.key}={morsel.coded_value}" for morsel in morsels)

    def for_browser(self, url: URL) -> list[tuple[str, str]]:
        """`Set-Cookie` headers that give a browser the cookies of the host of `url`."""
        host = f".{url.raw_host}"
        own = (morsel for morsel in self._jar if host.endswith(f".{morsel['domain']}"))
        return [("Set-Cookie", morsel.OutputString()) for morsel in own]

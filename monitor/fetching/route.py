"""One probe's way through redirects: where it is, what it may send there, and where it may go."""

import math
from functools import lru_cache
from hashlib import blake2b

from yarl import URL

from monitor import urls
from monitor.fetching import headers, links
from monitor.fetching.connection import Reply
from monitor.fetching.cookies import Cookies
from monitor.fetching.failures import FetchError
from monitor.fetching.sessions import HttpRequest
from monitor.fetching.values import NO_VALIDATORS, Fault, Hop
from monitor.target import Target

REDIRECTS = frozenset({301, 302, 303, 307, 308})
PERMANENT = frozenset({301, 308})

_NOT_REDIRECTED = 1  # as a `Validators.resource`: the address that the probe began with
_ABOUT_THE_BODY = ("content-type", "content-encoding", "content-language", "content-location")

_usual_headers = lru_cache(4096)(headers.with_defaults)


class Route:
    """The target's headers, body and client certificate go only to its own origin, `home`."""

    # Most routes never change these.
    linked = False  # it starts at an address that the target's content supplied
    guarded = False  # a public address has had a say in where it goes, so it must stay public
    accept = "*/*"
    validators = NO_VALIDATORS
    conditional = False  # the last request carried validators
    hops: tuple[Hop, ...] = ()
    fresh_for = math.inf  # how long the temporary redirects so far will stand
    cookies: Cookies | None = None
    certificate_expires: float | None = None  # of the first https server on the way
    crawl_delay: float | None = None
    peer: str | None = None  # the address that answered last; None behind a proxy
    awaits_robots = False
    keeps_method = False  # only a 303 makes it a GET, and its body may follow to another origin
    _asked: tuple[tuple[str, str, str], ...] = ()

    def __init__(self, target: Target, link: str | None = None) -> None:
        access = target.access
        self.target = target
        self.home = self.url = links.parse(target.url)
        self.method, self.body, self.headers = access.method, access.body, access.headers
        if link is not None and link != target.url:
            self.url, self.linked = links.resolve(self.home, link), True
            # The next page of a search is the same request with another query.
            if not self.at_home or self.url.raw_path != self.home.raw_path:
                self._change_to_get()

    @property
    def at_home(self) -> bool:
        return self.url is self.home or links.same_origin(self.home, self.url)

    @property
    def resource(self) -> int:
        """Stands for the address that has been reached. A renewed token does not change it."""
        if not self.hops:
            return _NOT_REDIRECTED
        digest = blake2b(self.hops[-1].shown_url.encode(), digest_size=8).digest()
        return int.from_bytes(digest, signed=True)

    def branch(self, url: URL) -> "Route":
        """A GET on the side, with the trust that this route has now."""
        route = Route(self.target)
        route.url, route.guarded = url, self.guarded
        route._change_to_get()
        return route

    def request(self) -> HttpRequest:
        access, url, at_home = self.target.access, self.url, self.at_home
        given = self.headers if at_home else ()
        added: headers.Headers = ()
        if cookie := self._cookie():
            stated = [value for name, value in given if name.lower() == "cookie"]
            given = tuple(header for header in given if header[0].lower() != "cookie")
            added = headers.checked([("Cookie", "; ".join([*stated, cookie]))])
        conditions = headers.conditions(self.validators) if self._validators_apply() else ()
        self.conditional = bool(conditions)
        if self.validators.no_cache:
            added += headers.NO_CACHE
        agent = headers.user_agent(access.user_agent, access.contact)
        sent = _usual_headers(self.accept, agent, given) + added + conditions
        return HttpRequest(self.method, url, sent, self.body, access, at_home, self.guarded)

    def take_cookies(self, reply: Reply) -> None:
        if "Set-Cookie" in reply.headers:
            self.cookies = self.cookies or Cookies()
            self.cookies.take(reply, self.url)

    def require_cookies(self, reply: Reply) -> bool:
        """Keep the cookies from now on. True the first time, when asking again may help."""
        self.take_cookies(reply)
        if self.cookies is None or self.cookies.required or not self._cookie():
            return False
        self.cookies.required = True
        return True

    def follow(self, reply: Reply, limit: int) -> None:
        """Move on to where a redirect leads (RFC 9110, section 15.4)."""
        self._asked += (self._visit(),)
        self.take_cookies(reply)
        status, was_secure = reply.status, self.url.scheme == "https"
        self.url = links.resolve(self.url, reply.headers["Location"])
        shown = urls.redact(self.target.scrub(str(self.url)))
        self.hops += (Hop(status, shown),)
        if self.keeps_method and status != 303:
            if self.url.scheme == "https" or not was_secure:
                self.home = self.url
        elif self.method != "HEAD" and (status == 303 or (status < 303 and self.method == "POST")):
            self._change_to_get()
        if self.body is not None and not self.at_home:
            message = f"refused to send the request's body on to {shown}, which is another origin"
            raise FetchError(Fault.REFUSED, message)
        visit = self._visit()
        if visit in self._asked:
            raise FetchError(Fault.HTTP, f"a redirect loop leads back to {shown}", status)
        if self.cookies and any(visit[:2] == earlier[:2] for earlier in self._asked):
            self.cookies.required = True  # the site sent us back to show its cookie
        if len(self.hops) > limit:
            raise FetchError(Fault.LIMIT, f"over the limit of {limit} redirects (limits.redirects)")

    def _validators_apply(self) -> bool:
        """Another resource could match them by chance, and hide its items behind a 304."""
        if self.method != "GET":
            return False
        if self.validators.resource is None:
            return all(hop.status in PERMANENT for hop in self.hops)
        return self.validators.resource == self.resource

    def _change_to_get(self) -> None:
        self.method, self.body = "GET", None
        self.headers = tuple(h for h in self.headers if h[0].lower() not in _ABOUT_THE_BODY)

    def _visit(self) -> tuple[str, str, str]:
        return self.method, str(self.url), self._cookie()

    def _cookie(self) -> str:
        return self.cookies.header(self.url) if self.cookies else ""

"""One probe's way through redirects: where it is, what it may send there, and where it may go."""

import math
from collections.abc import Sequence

import aiohttp
from yarl import URL

from monitor import urls
from monitor.fetching import headers, links
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault, Hop
from monitor.target import Target

REDIRECTS = frozenset({301, 302, 303, 307, 308})
PERMANENT = frozenset({301, 308})


class Route:
    def __init__(self, target: Target, link: str | None = None) -> None:
        self.target = target
        self.home = self.url = URL(target.url, encoded=True)
        self.linked = False  # it starts at an address that the target's content supplied
        self.guarded = False  # a public address has had a say in where we go
        self.awaits_robots = False
        self.hops: tuple[Hop, ...] = ()
        self.fresh_for = math.inf  # how long the temporary redirects so far will stand
        self._asked: tuple[tuple[str, str], ...] = ()
        self._cookies: aiohttp.CookieJar | None = None
        if link is not None and link != target.url:
            self.url, self.linked = links.resolve(self.home, link), True

    def branch(self, url: URL) -> "Route":
        """A side trip with the trust that this route has now."""
        route = Route(self.target)
        route.url, route.guarded = url, self.guarded
        return route

    def headers(self, conditions: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
        access, kind = self.target.access, self.target.reading.kind
        at_home = self.url is self.home or links.same_origin(self.home, self.url)
        configured = access.headers if at_home else ()
        sent = [*headers.standing(kind, access.user_agent, configured), *conditions]
        if self._cookies is not None and (cookie := self._cookie()):
            stated = [value for name, value in sent if name.lower() == "cookie"]
            sent = [header for header in sent if header[0].lower() != "cookie"]
            sent.append(("Cookie", "; ".join([*stated, cookie])))
        return sent

    def follow(self, reply: aiohttp.ClientResponse, limit: int) -> None:
        self._asked += ((str(self.url), self._cookie()),)
        if "Set-Cookie" in reply.headers:
            # Some sites redirect until they get a cookie back. It lasts for this probe only.
            if self._cookies is None:
                self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
            self._cookies.update_cookies(reply.cookies, self.url)
        self.url = links.resolve(self.url, reply.headers["Location"])
        shown = urls.redact(self.target.scrub(str(self.url)))
        self.hops += (Hop(reply.status, shown),)
        if (str(self.url), self._cookie()) in self._asked:
            raise FetchError(Fault.HTTP, f"a redirect loop leads back to {shown}", reply.status)
        if len(self.hops) > limit:
            raise FetchError(Fault.LIMIT, f"over the limit of {limit} redirects (limits.redirects)")

    def _cookie(self) -> str:
        if self._cookies is None:
            return ""
        morsels = self._cookies.filter_cookies(self.url).values()
        return "; ".join(f"{morsel.key}={morsel.coded_value}" for morsel in morsels)

"""Answer a page's HTTP requests with our own client, one hop at a time.

Chromium's `Fetch` domain pauses every request. Playwright's own routing would not do: it lets the
later hops of a redirect go by unseen.
"""

import asyncio
from base64 import b64decode, b64encode
from contextlib import suppress
from time import monotonic
from typing import Any

from playwright.async_api import CDPSession
from playwright.async_api import Error as PlaywrightError

from monitor.fetching import answers, body, failures, headers, links
from monitor.fetching.client import HttpClient
from monitor.fetching.failures import FetchError
from monitor.fetching.route import Route
from monitor.fetching.sessions import HttpRequest
from monitor.fetching.tunnels import Tunnel
from monitor.fetching.values import Fault, Response

_MOST_REQUESTS, _AT_ONCE = 1000, 8
_FILE_BYTES, _ALL_BYTES = 16 * 2**20, 64 * 2**20
_NO_TEXT = ("Image", "Media", "Font", "Ping", "Prefetch", "Manifest", "CSPViolationReport")
_NOT_FORWARDED = ("accept-encoding", "connection", "host")
_NOT_RETURNED = ("content-encoding", "content-length", "transfer-encoding", "alt-svc")

_Event = dict[str, Any]
_Answer = tuple[int, headers.Headers, bytes]


class PageTraffic:
    """A public page may reach only public addresses.

    A private one may reach any, until something public has answered it. After that the only
    private address left to it is the target's own origin.
    """

    def __init__(self, client: HttpClient, route: Route, page: Response, public: bool) -> None:
        access = route.target.access
        self._client = client
        self._route = route
        self._first: Response | None = page  # fetched already
        self._public = self._has_public_parts = public
        self._at_home = route.at_home  # the page now shown is from the target's origin
        self._public_answers: set[str] = set()  # by the ids of their requests
        self._urls: set[str] = set()
        self._bytes = 0
        self._slots = asyncio.Semaphore(_AT_ONCE)
        self.address = page.url
        self.user_agent = headers.user_agent(access.user_agent, access.contact)
        self.main_frame = ""
        self.requests = 0
        self.pending: dict[asyncio.Task[None], str] = {}  # the type of each
        self.last_news = monotonic()  # when an address was last answered for the first time
        self.failure: FetchError | None = None

    @property
    def awaits_code(self) -> bool:
        """Whether the page cannot be whole yet. Other requests may be left open on purpose."""
        return any(kind in ("Document", "Script") for kind in self.pending.values())

    def fail(self, error: FetchError) -> None:
        self.failure = self.failure or error

    async def attach(self, session: CDPSession) -> None:
        def paused(event: _Event) -> None:
            task = asyncio.create_task(self._handle(session, event))
            self.pending[task] = event["resourceType"]
            task.add_done_callback(self.pending.pop)

        self.main_frame = (await session.send("Page.getFrameTree"))["frameTree"]["frame"]["id"]
        session.on("Fetch.requestPaused", paused)
        await session.send("Fetch.enable")

    async def close(self) -> None:
        self.fail(FetchError(Fault.NETWORK, "the browser crashed"))  # stops later requests
        for task in self.pending:
            task.cancel()
        await asyncio.gather(*self.pending, return_exceptions=True)

    async def connect(self, host: str, port: int) -> Tunnel:
        """A bare connection, for a WebSocket or whatever else does not come through `Fetch`."""
        self._count_request()
        home = self._route.home
        url = links.resolve(home, f"//[{host}]:{port}" if ":" in host else f"//{host}:{port}")
        at_home = (url.raw_host, url.port) == (home.raw_host, home.port)
        access, guarded = self._route.target.access, self._must_guard(at_home)
        tunnel = await self._client.sessions.open_tunnel(url, access, guarded)
        self._has_public_parts |= await self._client.trust.is_public_peer(tunnel.peer, url)
        return tunnel

    async def _handle(self, session: CDPSession, event: _Event) -> None:
        kind, url = event["resourceType"], event["request"]["url"]
        if event["request"]["headers"].get("Accept", "").startswith("image/"):
            kind = "Image"  # the icon, whose type is "Other"
        navigates = kind == "Document" and event["frameId"] == self.main_frame
        command = "Fetch.failRequest"
        answer: _Event = {"errorReason": "BlockedByClient"}
        try:
            if kind == "EventSource":  # it has no end to wait for, so it takes a tunnel
                command, answer = "Fetch.continueRequest", {}
            elif kind not in _NO_TEXT:
                status, head, content = await self._answer(event, navigates)
                command = "Fetch.fulfillRequest"
                answer = {
                    "responseCode": status,
                    "responsePhrase": "-",
                    "responseHeaders": [{"name": name, "value": value} for name, value in head],
                    "body": b64encode(content).decode(),
                }
        except Exception as cause:
            error = failures.from_exception(cause)
            if navigates or error.fault is Fault.LIMIT:
                self.fail(error.within("the page moved on" if navigates else "a file of the page"))
        if (address := url.partition("?")[0]) not in self._urls:
            self._urls.add(address)
            self.last_news = monotonic()
        with suppress(PlaywrightError):  # the page no longer wants it
            await session.send(command, {"requestId": event["requestId"], **answer})

    async def _answer(self, event: _Event, navigates: bool) -> _Answer:
        if navigates and (first := self._first):
            self._first = None
            self._count_bytes(len(first.body))
            cookies = (
                self._route.cookies.for_browser(self._route.url) if self._route.cookies else ()
            )
            return 200, (("Content-Type", first.content_type or "text/html"), *cookies), first.body
        async with self._slots:
            self._count_request()
            request = self._request(event, navigates)
            reply = await self._client.sessions.send(request)
            try:
                if navigates and reply.status >= 400:
                    raise await answers.rejection(reply, self._client.clock())
                if await self._client.trust.is_public_peer(reply.connection.peer, request.url):
                    self._public_answers.add(event["requestId"])
                    self._has_public_parts = True
                    self._public |= navigates
                if navigates:
                    self._at_home = request.at_home
                content = await body.read_start(reply, _FILE_BYTES + 1)
            finally:
                reply.finish()
        self._count_bytes(len(content))
        head = (h for h in reply.headers.items() if h[0].lower() not in _NOT_RETURNED)
        return reply.status, tuple(h for h in head if h[1].isprintable()), content

    def _request(self, event: _Event, navigates: bool) -> HttpRequest:
        asked, route = event["request"], self._route
        url = links.resolve(route.home, asked["url"])
        at_home = links.same_origin(route.home, url)
        guarded = self._must_guard(at_home)
        guarded |= event.get("redirectedRequestId") in self._public_answers
        # A foreign frame or page must not act with the target's credentials.
        from_home = self._at_home and event["frameId"] == self.main_frame
        own = at_home and (from_home or (navigates and asked["method"] == "GET"))
        sent = {name.lower(): value for name, value in asked["headers"].items()}
        for name, value in route.branch(url).headers if own else ():
            if name.lower() == "cookie" and "cookie" in sent:
                sent["cookie"] = f"{value}; {sent['cookie']}"
            else:
                sent.setdefault(name.lower(), value)
        given = tuple(header for header in sent.items() if header[0] not in _NOT_FORWARDED)
        lines = headers.with_defaults("*/*", self.user_agent, given)
        parts = [b64decode(part.get("bytes", "")) for part in asked.get("postDataEntries", ())]
        content = b"".join(parts) if parts else None
        return HttpRequest(asked["method"], url, lines, content, route.target.access, own, guarded)

    def _must_guard(self, at_home: bool) -> bool:
        return self._public or (self._has_public_parts and not at_home)

    def _count_request(self) -> None:
        self.requests += 1
        if self.requests > _MOST_REQUESTS:
            self.fail(FetchError(Fault.LIMIT, f"the page made over {_MOST_REQUESTS:,} requests"))
        if self.failure:
            raise self.failure

    def _count_bytes(self, size: int) -> None:
        self._bytes += size
        if size > _FILE_BYTES or self._bytes > _ALL_BYTES:
            limits = f"{_FILE_BYTES >> 20} MiB a file or {_ALL_BYTES >> 20} MiB in all"
            self.fail(FetchError(Fault.LIMIT, f"the page's files are over the limit of {limits}"))
        if self.failure:
            raise self.failure

"""Make all of a rendered page's requests and connections, under the trust rule.

Chromium's `Fetch` domain pauses every HTTP request, and our own client answers it, one redirect at
a time. Playwright's routing cannot be used, because it does not show the later hops of a redirect.
Everything else, such as a WebSocket, can leave the browser only through our `socks_server`.
"""

import asyncio
import socket
from base64 import b64decode, b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from time import monotonic
from typing import Any

from playwright.async_api import CDPSession
from playwright.async_api import Error as PlaywrightError

from monitor.fetching import failures
from monitor.fetching.failures import FetchError
from monitor.fetching.http import body, headers, links
from monitor.fetching.http.client import HttpClient
from monitor.fetching.http.proxies import Tunnel
from monitor.fetching.http.route import Route
from monitor.fetching.http.sessions import HttpRequest
from monitor.fetching.http.status import error_for
from monitor.fetching.types import Fault, Response

CRASHED = "the browser crashed"

_MAX_REQUESTS, _MAX_CONCURRENT = 1000, 8
_MAX_FILE_BYTES, _MAX_TOTAL_BYTES = 16 * 2**20, 64 * 2**20
_NOT_LOADED = ("Image", "Media", "Font", "Ping", "Prefetch", "Manifest", "CSPViolationReport")
_NOT_FORWARDED = ("accept-encoding", "connection", "host")
_NOT_RETURNED = ("content-encoding", "content-length", "transfer-encoding", "alt-svc")

# SOCKS5 (RFC 1928)
_NO_LOGIN = b"\x05\x00"
_CONNECT_BY_NAME = b"\x05\x01\x00\x03"  # Chromium sends an IP address as a name too
_GRANTED, _REFUSED = (bytes([5, code, 0, 1, 0, 0, 0, 0, 0, 0]) for code in (0, 2))
_COPY_BYTES = 64 * 1024

_Event = dict[str, Any]
_Answer = tuple[int, headers.Headers, bytes]


class PageTraffic:
    """The requests and connections of one page.

    A public page may reach only public addresses. A private one may reach any, until it has loaded
    something public. After that, the only private address it may reach is the target's own origin.
    """

    def __init__(self, client: HttpClient, route: Route, page: Response, public: bool) -> None:
        self._client = client
        self._route = route
        self._first: Response | None = page  # downloaded already; answers the first navigation
        self._public = self._has_public_parts = public
        self._at_origin = route.at_origin  # the page now shown is from the target's origin
        self._public_answers: set[str] = set()  # ids of requests that public addresses answered
        self._urls: set[str] = set()
        self._bytes = 0
        self._slots = asyncio.Semaphore(_MAX_CONCURRENT)
        self.address = page.url
        self.user_agent = headers.user_agent(route.target.access)
        self.main_frame = ""
        self.requests = 0
        self.pending: dict[asyncio.Task[None], str] = {}  # with each one's resource type
        self.last_new_url_at = monotonic()  # when the page last got an answer from a new URL
        self.failure: FetchError | None = None

    @property
    def awaits_code(self) -> bool:
        """Whether a document or script is still loading. Other requests may never end."""
        return any(kind in ("Document", "Script") for kind in self.pending.values())

    def fail(self, error: FetchError) -> None:
        self.failure = self.failure or error

    async def attach(self, session: CDPSession) -> None:
        """Begin to answer the requests of the page that `session` controls."""

        def paused(event: _Event) -> None:
            task = asyncio.create_task(self._handle(session, event))
            self.pending[task] = event["resourceType"]
            task.add_done_callback(self.pending.pop)

        self.main_frame = (await session.send("Page.getFrameTree"))["frameTree"]["frame"]["id"]
        session.on("Fetch.requestPaused", paused)
        await session.send("Fetch.enable")

    async def close(self) -> None:
        self.fail(FetchError(Fault.NETWORK, CRASHED))  # stops later requests
        for task in self.pending:
            task.cancel()
        await asyncio.gather(*self.pending, return_exceptions=True)

    async def connect(self, host: str, port: int) -> Tunnel:
        """A bare connection, for a WebSocket or whatever else does not come through `Fetch`."""
        self._count_request()
        target_url = self._route.target_url
        url = links.resolve(target_url, f"//[{host}]:{port}" if ":" in host else f"//{host}:{port}")
        at_origin = (url.raw_host, url.port) == (target_url.raw_host, target_url.port)
        access, public_only = self._route.target.access, self._must_be_public(at_origin)
        tunnel = await self._client.sessions.open_tunnel(url, access, public_only)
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
            if kind == "EventSource":  # it never ends, so let it go through a tunnel
                command, answer = "Fetch.continueRequest", {}
            elif kind not in _NOT_LOADED:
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
            self.last_new_url_at = monotonic()
        with suppress(PlaywrightError):  # the page no longer wants it
            await session.send(command, {"requestId": event["requestId"], **answer})

    async def _answer(self, event: _Event, navigates: bool) -> _Answer:
        client, route = self._client, self._route
        if navigates and (first := self._first):
            self._first = None
            self._count_bytes(len(first.body))
            cookies = route.cookies.for_browser(route.url) if route.cookies else ()
            return 200, (("Content-Type", first.content_type or "text/html"), *cookies), first.body
        async with self._slots:
            self._count_request()
            request = self._request(event, navigates)
            with closing(await client.sessions.send(request)) as reply:
                if navigates and reply.status >= 400:
                    raise await error_for(reply, client.clock())
                if await client.trust.is_public_peer(reply.connection.peer, request.url):
                    self._public_answers.add(event["requestId"])
                    self._has_public_parts = True
                    self._public |= navigates
                if navigates:
                    self._at_origin = request.at_origin
                content = await body.read_start(reply, _MAX_FILE_BYTES + 1)
        self._count_bytes(len(content))
        head = (h for h in reply.headers.items() if h[0].lower() not in _NOT_RETURNED)
        return reply.status, tuple(h for h in head if h[1].isprintable()), content

    def _request(self, event: _Event, navigates: bool) -> HttpRequest:
        asked, route, access = event["request"], self._route, self._route.target.access
        url = links.resolve(route.target_url, asked["url"])
        at_origin = links.same_origin(route.target_url, url)
        public_only = self._must_be_public(at_origin)
        public_only |= event.get("redirectedRequestId") in self._public_answers
        # A foreign frame or page must not act with the target's credentials.
        from_origin = self._at_origin and event["frameId"] == self.main_frame
        own = at_origin and (from_origin or (navigates and asked["method"] == "GET"))
        sent = {name.lower(): value for name, value in asked["headers"].items()}
        for name, value in route.side_route(url).headers if own else ():
            if name.lower() == "cookie" and "cookie" in sent:
                sent["cookie"] = f"{value}; {sent['cookie']}"
            else:
                sent.setdefault(name.lower(), value)
        given = tuple(header for header in sent.items() if header[0] not in _NOT_FORWARDED)
        outgoing = headers.with_defaults("*/*", self.user_agent, given)
        parts = [b64decode(part.get("bytes", "")) for part in asked.get("postDataEntries", ())]
        content = b"".join(parts) if parts else None
        return HttpRequest(asked["method"], url, outgoing, content, access, own, public_only)

    def _must_be_public(self, at_origin: bool) -> bool:
        return self._public or (self._has_public_parts and not at_origin)

    def _count_request(self) -> None:
        self.requests += 1
        if self.requests > _MAX_REQUESTS:
            self.fail(FetchError(Fault.LIMIT, f"the page made over {_MAX_REQUESTS:,} requests"))
        if self.failure:
            raise self.failure

    def _count_bytes(self, size: int) -> None:
        self._bytes += size
        if size > _MAX_FILE_BYTES or self._bytes > _MAX_TOTAL_BYTES:
            limits = f"{_MAX_FILE_BYTES >> 20} MiB a file or {_MAX_TOTAL_BYTES >> 20} MiB in all"
            self.fail(FetchError(Fault.LIMIT, f"the page's files are over the limit of {limits}"))
        if self.failure:
            raise self.failure


@asynccontextmanager
async def socks_server(traffic: PageTraffic) -> AsyncIterator[str]:
    """Run a SOCKS5 proxy for one page, and give its URL. Its connections end with it."""
    tunnels: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_serve_tunnel(traffic, reader, writer))
        tunnels.add(task)
        task.add_done_callback(tunnels.discard)

    server = await asyncio.start_server(accept, "127.0.0.1", 0, family=socket.AF_INET)
    try:
        yield f"socks5://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for task in tunnels:
            task.cancel()
        await asyncio.gather(*tunnels, return_exceptions=True)


async def _serve_tunnel(
    traffic: PageTraffic, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with closing(writer), suppress(OSError, EOFError, UnicodeError):
        _, methods = await reader.readexactly(2)
        await reader.readexactly(methods)
        writer.write(_NO_LOGIN)
        request = await reader.readexactly(5)
        if not request.startswith(_CONNECT_BY_NAME):
            return
        address = await reader.readexactly(request[4] + 2)
        host, port = address[:-2].decode("ascii"), int.from_bytes(address[-2:])

        try:
            far = await traffic.connect(host, port)
        except (FetchError, OSError):
            writer.write(_REFUSED)
            return
        writer.write(_GRANTED)
        directions = ((reader, far.writer), (far.reader, writer))
        copies = [asyncio.create_task(_copy(source, sink)) for source, sink in directions]
        try:
            await asyncio.wait(copies, return_when=asyncio.FIRST_COMPLETED)
        finally:
            far.writer.transport.abort()
            for copy in copies:
                copy.cancel()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Pass on what one side sends, no faster than the other takes it."""
    with suppress(OSError):
        while data := await reader.read(_COPY_BYTES):
            writer.write(data)
            await writer.drain()

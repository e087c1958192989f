"""Loopback feeds that keep their own record of what they published and who asked."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from aiohttp import web


@dataclass
class Feed:
    name: str
    url: str
    window: int = 1000
    published: dict = field(default_factory=dict)  # id -> time, without the initial entries
    entries: list = field(default_factory=list)
    requests: list = field(default_factory=list)  # (monotonic time, headers)
    latency: float = 0.0
    answer: object = None  # an async handler that takes the place of the feed

    def publish(self, at=None, initial=False):
        at = at or time.time()
        id = f"urn:{self.name}:{len(self.entries)}"
        stamp = datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds")
        self.entries.append(
            f"<entry><id>{id}</id><title>{self.name} story {len(self.entries)}</title>"
            f'<link href="{self.url}/{len(self.entries)}"/>'
            f"<published>{stamp}</published><updated>{stamp}</updated></entry>"
        )
        if not initial:
            self.published[id] = at
        return id

    def response(self, request, **headers):
        headers = {"ETag": f'"{len(self.entries)}"'} | headers
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        entries = "".join(reversed(self.entries[-self.window :]))
        text = f'<feed xmlns="http://www.w3.org/2005/Atom"><title>t</title>{entries}</feed>'
        return web.Response(text=text, content_type="application/atom+xml", headers=headers)


class Publishers:
    """Each of `hosts` is a port of its own, which the daemon takes for another host."""

    def __init__(self, hosts=1):
        self.feeds = {}
        self.origins = []
        self.in_flight = self.most_in_flight = 0
        self._hosts = hosts

    async def __aenter__(self):
        app = web.Application()
        app.router.add_route("*", "/{name}", self._handle)
        self._runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1
        )
        await self._runner.setup()
        for _ in range(self._hosts):
            await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.origins = [f"http://127.0.0.1:{port}" for _, port in self._runner.addresses]
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def add(self, name, host=None, initial=2, **settings):
        origin = self.origins[len(self.feeds) % self._hosts if host is None else host]
        feed = self.feeds[name] = Feed(name, f"{origin}/{name}", **settings)
        for _ in range(initial):
            feed.publish(time.time() - 86400, initial=True)
        return feed

    def targets(self):
        return [{"name": feed.name, "url": feed.url} for feed in self.feeds.values()]

    def published(self):
        return {id: at for feed in self.feeds.values() for id, at in feed.published.items()}

    def request_times(self):
        return sorted(at for feed in self.feeds.values() for at, _ in feed.requests)

    @contextlib.asynccontextmanager
    async def publishing(self, rates, rng):
        """Poisson arrivals at `rates`, in items a second by feed name."""

        async def run():
            while True:
                await asyncio.sleep(rng.expovariate(sum(rates.values())))
                self.feeds[rng.choices(list(rates), list(rates.values()))[0]].publish()

        task = asyncio.create_task(run())
        try:
            yield
        finally:
            task.cancel()

    async def _handle(self, request):
        feed = self.feeds.get(request.match_info["name"])
        if feed is None:
            raise web.HTTPNotFound
        feed.requests.append((time.monotonic(), request.headers))
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        try:
            if feed.latency:
                await asyncio.sleep(feed.latency)
            return await feed.answer(request) if feed.answer else feed.response(request)
        finally:
            self.in_flight -= 1


def reply(status=200, text="", content_type="text/html", **headers):
    async def answer(_):
        return web.Response(status=status, text=text, content_type=content_type, headers=headers)

    return answer


async def hang(_):
    await asyncio.Event().wait()

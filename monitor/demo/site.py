"""A loopback site that publishes at known rates and counts the requests it gets."""

import asyncio
import contextlib
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Sequence
from random import Random

from aiohttp import web

from monitor.demo.scenario import Publisher
from monitor.target import Kind
from monitor.times import rfc3339

_WINDOW = 100  # entries in a feed


class DemoSite:
    def __init__(self, publishers: Sequence[Publisher], rng: Random) -> None:
        self.requests = Counter[str]()
        self.webhooks = 0
        self._publishers = {publisher.name: publisher for publisher in publishers}
        self._rng = rng
        self._published = Counter[str]()
        self._entries = {publisher.name: deque[str](maxlen=_WINDOW) for publisher in publishers}

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        """Yields the site's origin."""
        app = web.Application()
        app.add_routes([web.post("/hook", self._receive), web.get("/{name}", self._answer)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        publishing = asyncio.create_task(self._publish())
        try:
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            yield f"http://127.0.0.1:{runner.addresses[0][1]}"
        finally:
            publishing.cancel()
            await runner.cleanup()

    async def _publish(self) -> None:
        """Poisson arrivals. Each is due from the last one's time, so late wake-ups lose none."""
        rates = [publisher.rate for publisher in self._publishers.values()]
        due = time.monotonic()
        while True:
            due += self._rng.expovariate(sum(rates))
            await asyncio.sleep(due - time.monotonic())
            due = max(due, time.monotonic() - 1)  # no flood after Ctrl-Z
            (name,) = self._rng.choices(list(self._publishers), rates)
            self._published[name] += 1
            number, stamp = self._published[name], rfc3339(time.time())
            self._entries[name].appendleft(
                f"<entry><id>urn:demo:{name}:{number}</id><title>Story {number} of {name}</title>"
                f"<published>{stamp}</published><updated>{stamp}</updated></entry>"
            )

    async def _answer(self, request: web.Request) -> web.Response:
        publisher = self._publishers.get(request.match_info["name"])
        if publisher is None:
            raise web.HTTPNotFound
        self.requests[publisher.name] += 1
        version = self._published[publisher.name]
        if publisher.broken:
            return web.Response(status=500, text="This one never works.")
        if publisher.kind is Kind.HEALTH:
            return web.Response(status=502 if version % 2 else 200, text="Up and down by turns.")
        headers = {"ETag": f'"{version}"'}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        if publisher.kind is Kind.PAGE:
            page = f"<!doctype html><title>Prices</title><p>One widget: {100 + version} coins</p>"
            return web.Response(text=page, content_type="text/html", headers=headers)
        feed = (
            f'<feed xmlns="http://www.w3.org/2005/Atom"><title>{publisher.name}</title>'
            f"{''.join(self._entries[publisher.name])}</feed>"
        )
        return web.Response(text=feed, content_type="application/atom+xml", headers=headers)

    async def _receive(self, request: web.Request) -> web.Response:
        await request.read()
        self.webhooks += 1
        return web.Response(status=204)

"""Who publishes what in the demo, the config that watches them, and their site on loopback."""

import asyncio
import contextlib
import random
import time
from collections import Counter, deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from aiohttp import web

from monitor.scheduling import POLICIES
from monitor.target import Kind
from monitor.times import rfc3339

BUDGET = 4
TICK = 0.1
DELAY_GOAL = 0.5
MEAN_DELAY = 0.25  # of the one publisher that has a delay of its own
SPEND = 30  # probes a second

_FEED_LENGTH = 100


@dataclass(frozen=True, slots=True)
class Publisher:
    name: str
    group: str
    rate: float  # items a second
    kind: Kind = Kind.FEED
    broken: bool = False


PROMISED = Publisher("releases", "releases", 0.5)
_NOTABLE = (
    Publisher("newswire", "news", 12.0),
    Publisher("markets", "news", 4.0),
    Publisher("forum", "community", 1.5),
    PROMISED,
    Publisher("price-page", "vendors", 0.2, Kind.PAGE),
    Publisher("health-check", "vendors", 0.1, Kind.HEALTH),
)
# As in most real lists, most targets are quiet, and a few make nearly all the items.
_QUIET = tuple(Publisher(f"blog-{number:02}", "blogs", 0.05) for number in range(1, 31))
_BROKEN = Publisher("broken-feed", "blogs", 0.0, broken=True)

PUBLISHERS = (*_NOTABLE, *_QUIET, _BROKEN)
# The label of each row of the view, and the publishers that share it.
ROWS: dict[str, tuple[Publisher, ...]] = {
    **{publisher.name: (publisher,) for publisher in _NOTABLE},
    f"{len(_QUIET)} blogs, each": _QUIET,
    _BROKEN.name: (_BROKEN,),
}


def config_for(origin: str, policy: str) -> dict[str, object]:
    """Only the policies that cannot learn are told the rates."""
    targets = [
        {"name": each.name, "url": f"{origin}/{each.name}", "kind": each.kind, "group": each.group}
        | ({"rate": f"{each.rate or 0.001}/s"} if POLICIES[policy].needs_rates else {})
        for each in PUBLISHERS
    ]
    return {
        "budget": BUDGET,
        "tick": TICK,
        "policy": policy,
        "delay_goal": DELAY_GOAL,
        "spend": f"{SPEND}/s",
        "hosts": {"concurrency": BUDGET, "gap": 0},
        "defaults": {"min_interval": 0, "timeout": "5s"},
        "groups": {PROMISED.group: {"mean_delay": MEAN_DELAY}},
        "targets": targets,
        "notify": [{"name": "demo", "webhook": f"{origin}/hook", "groups": ["community"]}],
        # It may be left running for days, in a folder that is held in memory.
        "retention": {"items": "10m", "outbox": "1m"},
        "limits": {"identities": 500},
        "drain": "2s",
    }


class DemoSite:
    """Publishes at the known rates, and counts the requests that it gets."""

    def __init__(self) -> None:
        self.requests = Counter[str]()
        self.webhooks = 0
        self._publishers = {publisher.name: publisher for publisher in PUBLISHERS}
        self._published = Counter[str]()
        self._entries = {name: deque[str](maxlen=_FEED_LENGTH) for name in self._publishers}

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        """Yield the site's origin."""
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
        """Poisson arrivals. Gaps count from the last due time, so lag does not lower the rate."""
        rates = [publisher.rate for publisher in PUBLISHERS]
        due = time.monotonic()
        while True:
            due += random.expovariate(sum(rates))
            await asyncio.sleep(due - time.monotonic())
            due = max(due, time.monotonic() - 1)  # no flood after Ctrl-Z
            (name,) = random.choices(list(self._publishers), rates)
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

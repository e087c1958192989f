"""Compare what a daemon stored and announced with what was really published."""

from collections import Counter, defaultdict
from statistics import fmean

from aiohttp import web

from tests.support.daemon import until


class Ledger:
    def __init__(self, publishers, rng):
        self.publishers = publishers
        self.rates = {}
        self.announced = defaultdict(set)  # item id -> message ids
        self._rng = rng

    @property
    def feeds(self):
        return [self.publishers.feeds[name] for name in self.rates]

    def open(self, feeds, items_a_second, **settings):
        """Feeds whose rates fall as 1/i. Returns them as targets."""
        scale = items_a_second / sum(1 / rank for rank in range(1, feeds + 1))
        for rank in range(1, feeds + 1):
            self.rates[self.publishers.add(f"feed{rank}", **settings).name] = scale / rank
        return [{"name": feed.name, "url": feed.url} for feed in self.feeds]

    def webhook(self):
        async def receive(request):
            message = await request.json()
            self.announced[message["data"]["id"]].add(request.headers["webhook-id"])
            return web.Response()

        hook = self.publishers.add("hook", answer=receive)
        return [{"webhook": hook.url}]

    def publishing(self):
        return self.publishers.publishing(self.rates, self._rng)

    async def baselined(self, daemon):
        async def done():
            rows = await daemon.api("targets")
            return sum(bool(row["last_success"]) for row in rows) >= len(self.rates)

        await until(done, timeout=300, pause=0.3)

    async def audit(self, daemon, timeout=60):
        """No item is lost or doubled, and every count is exact. Returns the items."""
        published = self.publishers.published()
        items = await daemon.found(published, timeout)
        assert Counter(item["id"] for item in items) == Counter(list(published))
        status = await daemon.status()
        counts = {feed.name: len(feed.published) for feed in self.feeds}
        assert {name: status[name]["count"] for name in counts} == counts
        if "hook" in self.publishers.feeds:
            await self._all_announced(published, timeout)
            assert all(len(messages) == 1 for messages in self.announced.values())
        return items

    async def _all_announced(self, published, timeout):
        """Fails when the queue stands still for `timeout`, and not when it is merely long.

        On a busy machine a destination gets only a few messages a second from Postgres, since
        the lease is checked before each. The publishers are faster than that.
        """
        while (so_far := len(self.announced)) < len(published):
            await until(lambda: len(self.announced) > so_far, timeout)
        assert self.announced.keys() == published.keys()

    def mean_delay(self, items, start=0, end=float("inf")):
        published = self.publishers.published()
        return fmean(i["delay_seconds"] for i in items if start <= published[i["id"]] <= end)

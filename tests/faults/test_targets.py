import asyncio
import time
from bisect import bisect
from collections import Counter

from aiohttp import web

from tests.support.daemon import Daemon, until
from tests.support.publishers import hang, reply


async def drip(request):
    response = web.StreamResponse()
    await response.prepare(request)
    while True:
        await response.write(b" ")
        await asyncio.sleep(0.1)


async def test_a_third_of_the_targets_hanging_or_dripping(tmp_path, ledger, long, figure):
    """Two daemons watch the same healthy feeds; one has the sick ones too."""
    healthy = ledger.open(40 if long else 8, 8)
    add = ledger.publishers.add
    sick = [add(f"sick{n}", answer=(hang, drip)[n % 2]) for n in range(len(healthy) // 2)]

    def daemon(name, targets):
        defaults = {"timeout": 2 if long else 0.5, "min_interval": 0, "headers": {"X-Daemon": name}}
        return Daemon(
            tmp_path / name, targets=targets, tick=0.5 if long else 0.1, defaults=defaults
        )

    def probes_of_the_healthy():
        requests = (headers for feed in ledger.feeds for _, headers in feed.requests)
        return Counter(headers["X-Daemon"] for headers in requests)

    async with (
        daemon("control", healthy) as control,
        daemon("burdened", healthy + [feed.url for feed in sick]) as burdened,
    ):
        await ledger.baselined(control)
        await ledger.baselined(burdened)
        async with ledger.publishing():
            await asyncio.sleep(120 if long else 0)
            await until(lambda: all(len(feed.requests) >= 3 for feed in sick))
            settled, before = time.time(), probes_of_the_healthy()
            await asyncio.sleep(180 if long else 6)
            probes = probes_of_the_healthy() - before
        delays = [ledger.mean_delay(await ledger.audit(d), settled) for d in (burdened, control)]
        await burdened.reaches("monitor_targets", len(sick), state="failing")
    figure(f"mean delay {delays[0]:.2f}s against {delays[1]:.2f}s: {delays[0] / delays[1]:.2f}x")
    assert 0 < probes["control"] <= 1.5 * probes["burdened"]
    if long:  # a short run has too few items for a mean
        assert delays[0] <= 1.5 * delays[1]


async def test_every_target_failing_and_then_all_back(tmp_path, ledger, long, figure):
    budget, tick = 4, 0.05
    async with Daemon(tmp_path, budget=budget, targets=ledger.open(48, 10)) as daemon:
        await ledger.baselined(daemon)
        async with ledger.publishing():
            for feed in ledger.feeds:
                feed.answer = reply(502)
            await daemon.reaches("monitor_targets", 48, state="failing")
            await asyncio.sleep(outage := 240 if long else 5)
            for feed in ledger.feeds:
                feed.answer = None
            back = time.monotonic()
            await until(lambda: daemon.events("recovered"), timeout=outage * 2)
            first = time.monotonic() - back
            await daemon.reaches("monitor_targets", 48, state="ok")
            last = time.monotonic() - back
        items = await ledger.audit(daemon)
    times = [at for at in ledger.publishers.request_times() if at >= back]
    busiest = max(bisect(times, at + 2) - place for place, at in enumerate(times))
    assert busiest <= budget * (2 / tick + 3)
    assert ledger.publishers.most_in_flight <= budget
    figure(
        f"after {outage}s, the first was back in {first:.1f}s and all in {last:.1f}s; at most"
        f" {busiest} requests in 2s (budget {budget * 2 / tick:.0f}); {len(items)} items, each once"
    )

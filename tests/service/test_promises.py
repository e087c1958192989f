"""What real servers receive from daemons with a `mean_delay`, or with broken targets."""

import asyncio
import time
from statistics import median

import numpy as np
import pytest

from tests.support.daemon import Daemon, until
from tests.support.publishers import Publishers, hang, reply


def gaps(feed, since=0.0):
    return np.diff([at for at, _ in feed.requests if at >= since])


async def typical_gaps(feeds, count=8):
    """The median of each feed's next few gaps."""
    since = time.monotonic()
    await until(lambda: all(len(gaps(feed, since)) >= count for feed in feeds))
    return [median(gaps(feed, since)) for feed in feeds]


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
async def test_each_group_gets_its_own_delay_beside_a_busy_feed(tmp_path, publishers, policy):
    soon, later, busy = map(publishers.add, ("soon", "later", "busy"))
    targets = [each | {"group": each["name"]} for each in publishers.targets()]
    groups = {"soon": {"mean_delay": "200ms"}, "later": {"mean_delay": "500ms"}}
    async with Daemon(tmp_path, policy=policy, budget=1, groups=groups, targets=targets) as daemon:
        assert await typical_gaps([soon, later], 5) == pytest.approx([0.4, 1.0], rel=0.2)
        assert len(busy.requests) > 2 * len(soon.requests)
        status = await daemon.status()
        assert [each["mean_delay_seconds"] for each in status.values()] == [0.2, 0.5, None]
        assert 0 < status["later"]["share"] < status["soon"]["share"] < status["busy"]["share"]


async def test_a_miss_is_named_with_its_cause_until_it_is_mended(tmp_path, publishers):
    cached, _ = publishers.add("cached"), publishers.add("fine")

    async def fresh_for_long(request):
        return cached.response(request, **{"Cache-Control": "max-age=600"})

    async def notes():
        return {each["name"]: each["notes"] for each in await daemon.api("targets")}

    async def is_noted():
        return (await notes()).get("cached")

    cached.answer, defaults = fresh_for_long, {"min_interval": 0, "mean_delay": "2s"}
    async with Daemon(tmp_path, defaults=defaults, targets=publishers.targets()) as daemon:
        await daemon.reaches("monitor_targets_missing_delay", 1, limit="cache_hints")
        assert await daemon.metric("monitor_schedule_on_target") == 0
        assert "`cache_hints: false`" in (await until(is_noted, pause=0.5))[0]
        assert (await notes())["fine"] == []
        assert (
            "cannot be kept for cached. Cache hints bind" in (await daemon.command("status")).stdout
        )
        assert "cannot be kept for cached" in (await daemon.get("/"))[1]
        daemon.configure(defaults=defaults | {"cache_hints": False})
        await daemon.reaches("monitor_schedule_on_target", 1)


async def test_replicas_keep_promises_while_other_targets_want_the_budget(tmp_path, postgres):
    async with Publishers(hosts=16) as publishers:
        # They need 60% of the budget, and are on one host, so one replica must get most of it.
        promised = [publishers.add(f"promised{n}", host=0) for n in range(12)]
        others = [publishers.add(f"other{n}", host=n) for n in range(1, 16)]
        targets = [{"url": feed.url, "mean_delay": "1s"} for feed in promised]
        settings = {"database": postgres.create(), "budget": 1, "tick": "100ms"}
        settings |= {"targets": targets + [feed.url for feed in others]}
        async with Daemon(tmp_path / "a", **settings) as a, Daemon(tmp_path / "b", **settings) as b:
            for replica in (a, b):
                await replica.reaches("monitor_shards", 1)
            await asyncio.sleep(3)
            assert max(await typical_gaps(promised, 4)) <= 2 * 1.15
            await until(lambda: all(feed.requests for feed in others))


@pytest.mark.parametrize("hosts", [[0], [1, 2, 3]], ids=["on its host", "on other hosts"])
async def test_hung_endpoints_do_not_slow_a_healthy_check(tmp_path, publishers, hosts):
    """The starter's settings, fifty times faster."""
    healthy = publishers.add("healthy", host=0)
    hung = [publishers.add(f"hung{n}", hosts[n % len(hosts)], answer=hang) for n in range(15)]
    defaults = {"kind": "health", "interval": "1.2s", "timeout": "500ms"}
    settings = {"policy": "paced", "delay_goal": "18s", "tick": "200ms", "defaults": defaults}
    settings |= {"hosts": {"concurrency": 2, "gap": "20ms"}, "targets": publishers.targets()}
    async with Daemon(tmp_path, budget=4, **settings) as daemon:
        await daemon.reaches("monitor_targets", 15, state="down")
        assert await typical_gaps([healthy], 6) == pytest.approx([1.2], rel=0.1)
        assert publishers.most_in_flight <= 4
        for feed in hung:
            feed.answer = None
        await daemon.reaches("monitor_targets", 16, state="ok")
    assert "timeouts could fill the budget of 4" in (await daemon.command("check")).stderr


async def test_documents_that_take_too_long_to_read_do_not_slow_healthy_feeds(tmp_path, publishers):
    feeds = [publishers.add(f"feed{n}") for n in range(8)]
    targets = [{"url": feed.url, "interval": "500ms"} for feed in feeds]
    rows = "<dt>a</dt><dd>b</dd>" * 30_000
    slow = [publishers.add(f"slow{n}", answer=reply(text=f"<dl>{rows}</dl>")) for n in range(6)]
    endless = "xpath://dt[count(following::dd[count(preceding::dt) > 1]) > 1]"
    targets += [{"url": feed.url, "select": endless, "robots": False} for feed in slow]
    async with Daemon(tmp_path, budget=4, limits={"parse_time": "1s"}, targets=targets) as daemon:
        await until(lambda: all(feed.requests for feed in slow))
        assert await typical_gaps(feeds) == pytest.approx([0.5] * 8, rel=0.25)
        await until(lambda: len(slow[0].requests) > 1)
        assert "parse_time" in (await daemon.status())[slow[0].url]["last_error"]
    # The back-off starts after the reading, and is some times as long as that took.
    assert gaps(slow[0])[0] > 3

import asyncio
import json
import signal
from collections import Counter
from datetime import datetime
from random import Random

import pytest
from aiohttp import web

from tests.support.daemon import Daemon, until
from tests.support.needs import shared


def instant(text):
    return datetime.fromisoformat(text).timestamp()


async def test_every_item_is_found_once_across_restarts_within_the_budget(
    tmp_path, database_url, publishers
):
    rates = {f"feed{number}": 8 / 2**number for number in range(8)}
    for name in rates:
        publishers.add(name, latency=0.07)
    settings = {"budget": 3, "database": database_url, "targets": publishers.targets()}
    async with Daemon(tmp_path, **settings) as daemon:
        await daemon.reaches("monitor_targets", len(rates), state="ok")
        async with publishers.publishing(rates, Random(1)):
            await daemon.reaches("monitor_items_total", 20)
            assert await daemon.stop() == 0
            learned = await daemon.status()
            await daemon.start()
            await daemon.reaches("monitor_items_total", 20)
            await daemon.stop(signal.SIGKILL)
            await daemon.start()
        items = await daemon.found(publishers.published())
        assert await daemon.metric("monitor_probes_total", outcome="baseline") == 0
        status = await daemon.status()

    assert Counter(item["id"] for item in items) == Counter(list(publishers.published()))
    assert publishers.most_in_flight == 3
    for name, feed in publishers.feeds.items():
        assert status[name]["count"] == len(feed.published) >= learned[name]["count"]
    assert status["feed0"]["share"] > status["feed7"]["share"]


async def test_the_exported_mean_delay_is_the_true_one(tmp_path, database_url, publishers):
    first_served = {}

    def recording(feed):
        async def answer(request):
            now = datetime.now().astimezone().timestamp()
            for id in feed.published:
                first_served.setdefault(id, now)
            return feed.response(request)

        return answer

    rates = {f"feed{number}": 2 for number in range(8)}
    for name in rates:
        feed = publishers.add(name)
        feed.answer = recording(feed)
    settings = {"budget": 1, "tick": "100ms", "database": database_url}
    async with Daemon(tmp_path, targets=publishers.targets(), **settings) as daemon:
        await daemon.reaches("monitor_targets", len(rates), state="ok")
        async with publishers.publishing(rates, Random(2)):
            await daemon.reaches("monitor_items_total", 50)
        published = publishers.published()
        await daemon.reaches("monitor_items_total", len(published))
        total = await daemon.metric("monitor_detection_delay_seconds_sum", basis="published")
        count = await daemon.metric("monitor_detection_delay_seconds_count", basis="published")
        items = await daemon.records("items")

    assert count == len(published)
    true = sum(first_served[id] - at for id, at in published.items()) / count
    assert total / count == pytest.approx(true, rel=0.1)
    for item in items:
        delay = instant(item["detected"]) - published[item["id"]]
        assert item["delay_seconds"] == pytest.approx(delay, abs=0.01)


async def test_real_feeds_give_their_baseline_then_only_what_is_added(tmp_path, publishers):
    folder = shared("feeds")
    counts = json.loads((folder / "entry-counts.json").read_text())
    bodies = {name.replace("/", "-"): (folder / name).read_bytes() for name in counts}

    async def answer(request):
        # Trailing blank lines differ each time, so that every pass is really parsed.
        name = request.match_info["name"]
        return web.Response(body=bodies[name] + b"\n" * len(publishers.feeds[name].requests))

    for name in bodies:
        publishers.add(name, answer=answer)
    settings = {"budget": 8, "policy": "round-robin", "targets": publishers.targets()}
    settings["defaults"] = {"min_interval": 0, "cache_hints": False}  # some have a ttl
    async with Daemon(tmp_path, **settings) as daemon:
        feeds = publishers.feeds.values()
        await until(lambda: all(len(feed.requests) >= 3 for feed in feeds), timeout=200)
        assert await daemon.records("items") == []
        baseline = Counter(item["target"] for item in await daemon.records("items", "--all"))
        assert baseline == Counter({name.replace("/", "-"): n for name, n in counts.items()})

        entry = b"<item><guid>added</guid><title>Added</title></item><item>"
        bodies["rss-parser-guardian.rss"] = bodies["rss-parser-guardian.rss"].replace(
            b"<item>", entry, 1
        )
        changed = publishers.feeds["rss-parser-guardian.rss"]
        passes = len(changed.requests)
        await until(lambda: len(changed.requests) >= passes + 3, timeout=200)
        assert [item["title"] for item in await daemon.records("items")] == ["Added"]


async def test_a_second_daemon_on_one_sqlite_file_is_refused(tmp_path, publishers):
    async with Daemon(tmp_path, targets=[publishers.add("a").url]) as daemon:
        second = await daemon.command("run")
        assert await daemon.ready()
    assert second.returncode == 1
    assert "another running daemon" in second.stderr
    assert "Traceback" not in second.stderr


async def test_a_port_in_use_is_named(tmp_path, publishers):
    taken = publishers.origins[0].removeprefix("http://")
    done = await Daemon(tmp_path, listen=taken, targets=[]).command("run")
    assert done.returncode == 1
    assert f"cannot listen on {taken}: Address already in use" in done.stderr


async def test_a_bad_config_at_the_start_is_a_usage_error(tmp_path):
    done = await Daemon(tmp_path, budgit=3, targets=[]).command("run")
    assert done.returncode == 2
    assert "monitor.yml:1" in done.stderr
    assert "budget" in done.stderr


async def test_sigterm_commits_a_probe_under_way_and_does_not_wait_for_a_hung_one(
    tmp_path, publishers
):
    slow, hung = publishers.add("slow"), publishers.add("hung", latency=1000)
    asked, stopping = asyncio.Event(), asyncio.Event()

    async def answer(request):
        asked.set()
        await stopping.wait()
        slow.publish()
        return slow.response(request)

    defaults = {"timeout": "10m", "min_interval": 0}
    async with Daemon(tmp_path, targets=publishers.targets(), defaults=defaults, drain=4) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        slow.answer = answer
        await asked.wait()
        daemon.process.terminate()
        await until(lambda: daemon.events("stopping"))
        stopping.set()
        await until(lambda: daemon.process.poll() is not None)
        assert daemon.process.returncode == 0
        assert len(hung.requests) == 1
        assert [item["id"] for item in await daemon.records("items")] == list(slow.published)

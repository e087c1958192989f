import asyncio
import signal
import time
from itertools import pairwise

from tests.support.daemon import Daemon, until
from tests.support.publishers import hang, reply


async def test_no_more_than_the_budget_starts_in_a_tick_and_missed_ticks_are_not_made_up(
    tmp_path, publishers
):
    for number in range(20):
        publishers.add(f"feed{number}")
    daemon = Daemon(tmp_path, budget=3, tick="200ms", targets=publishers.targets())
    async with daemon:
        await until(lambda: len(publishers.request_times()) >= 12)
        daemon.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2)
        before, woken = len(publishers.request_times()), time.monotonic()
        daemon.process.send_signal(signal.SIGCONT)
        await until(lambda: len(publishers.request_times()) >= before + 15)
        since = len(publishers.request_times()) - before
        assert since <= 3 * ((time.monotonic() - woken) / 0.2 + 3)
        requests = len(publishers.request_times())
        assert requests <= 3 * await daemon.metric("monitor_ticks_total")


async def test_a_hung_target_costs_one_slot_until_its_timeout(tmp_path, publishers):
    hung, healthy = publishers.add("hung", answer=hang), publishers.add("healthy")
    defaults = {"timeout": "4s", "min_interval": 0}
    async with Daemon(
        tmp_path, budget=2, defaults=defaults, targets=publishers.targets()
    ) as daemon:
        await daemon.reaches("monitor_probes_total", 1, outcome="timeout")
        assert len(hung.requests) == 1
        assert len(healthy.requests) > 10
        assert await daemon.metric("monitor_target_up", target="hung") == 0
        assert "4s" in (await daemon.status())["hung"]["last_error"]


async def test_a_busy_host_leaves_its_slots_to_others(tmp_path, publishers):
    stuck = [publishers.add(f"stuck{number}", host=0, answer=hang) for number in range(10)]
    others = [publishers.add(f"other{number}", host=1 + number) for number in range(3)]
    hosts = {"concurrency": 1, "gap": 0}
    async with Daemon(tmp_path, budget=3, hosts=hosts, targets=publishers.targets()):
        await until(lambda: all(len(feed.requests) > 10 for feed in others))
        assert sum(len(feed.requests) for feed in stuck) == 1


async def test_one_host_takes_several_probes_in_a_long_tick_a_gap_apart(tmp_path, publishers):
    for number in range(4):
        publishers.add(f"feed{number}", host=0)
    settings = {"tick": "1h", "budget": 4, "hosts": {"concurrency": 4, "gap": "500ms"}}
    async with Daemon(tmp_path, targets=publishers.targets(), **settings) as daemon:
        await daemon.reaches("monitor_targets", 4, state="ok")
        assert (await daemon.get("/-/healthy"))[0] == 200
    assert min(b - a for a, b in pairwise(publishers.request_times()[1:])) > 0.3


async def test_min_interval_holds_across_a_restart(tmp_path, publishers):
    rare, busy = publishers.add("rare"), publishers.add("busy")
    targets = [{"url": rare.url, "min_interval": "1h"}, busy.url]
    async with Daemon(tmp_path, targets=targets) as daemon:
        await daemon.reaches("monitor_targets", 2, state="ok")
        await daemon.stop()
        busy.requests.clear()
        await daemon.start()
        await until(lambda: len(busy.requests) > 5)
    assert len(rare.requests) == 1


async def test_retry_after_cools_the_whole_host_even_across_a_restart(tmp_path, publishers):
    limited, sibling = publishers.add("limited", host=0), publishers.add("sibling", host=0)
    elsewhere = publishers.add("elsewhere", host=1)
    limited.answer = reply(429, **{"Retry-After": "3600"})
    async with Daemon(tmp_path, targets=publishers.targets()) as daemon:
        await daemon.reaches("monitor_probes_total", 1, outcome="throttled")
        await daemon.stop()
        asked = len(sibling.requests)
        elsewhere.requests.clear()
        await daemon.start()
        await until(lambda: len(elsewhere.requests) > 10)
    assert (len(limited.requests), len(sibling.requests)) == (1, asked)


async def test_spend_holds_probes_below_the_budget(tmp_path, publishers):
    """The budget alone would allow 80 probes a second."""
    for number in range(12):
        publishers.add(f"feed{number}")
    async with Daemon(tmp_path, targets=publishers.targets(), spend="10/s") as daemon:
        await daemon.reaches("monitor_targets", 12, state="ok")
        probes, start = len(publishers.request_times()), time.monotonic()
        await daemon.reaches("monitor_probes_total", probes + 30)
        assert (len(publishers.request_times()) - probes) / (time.monotonic() - start) < 20
        assert await daemon.metric("monitor_spend_limit_probes_per_second") == 10
        assert await daemon.metric("monitor_schedule_binding", limit="spend") == 1


async def test_a_restart_does_not_spend_again_what_was_spent(tmp_path, publishers):
    for number in range(12):
        publishers.add(f"feed{number}")
    defaults = {"max_interval": "off"}
    daemon = Daemon(tmp_path, targets=publishers.targets(), spend="8/day", defaults=defaults)
    requests = []
    for _ in range(2):
        async with daemon:
            await daemon.reaches("monitor_ticks_total", 10)
            assert await daemon.stop() == 0
        requests.append(len(publishers.request_times()))
    assert 0 < requests[0] == requests[1] < 12

"""Several real processes on one Postgres."""

import asyncio
import contextlib
import signal
import time
from bisect import bisect

import aiohttp
import pytest

from tests.support.daemon import Daemon, until
from tests.support.publishers import Publishers


@contextlib.asynccontextmanager
async def fleet_of(size, folder, **settings):
    fleet = [Daemon(folder / f"replica{number}", **settings) for number in range(size)]
    async with contextlib.AsyncExitStack() as stack:
        for replica in fleet:
            stack.push_async_exit(replica)
        await asyncio.gather(*(replica.start() for replica in fleet))
        yield fleet


async def total(fleet, name, **labels):
    return sum([await replica.metric(name, **labels) for replica in fleet])


async def shared_out(fleet, targets, budget, timeout=60):
    """Wait until each has a part, and the parts make the whole. Returns how long that took."""

    async def settled():
        shards = [await replica.metric("monitor_shards") for replica in fleet]
        return (
            min(shards) > 0
            and sum(shards) == 256
            and await total(fleet, "monitor_targets") == len(targets)
            and await total(fleet, "monitor_budget") == pytest.approx(budget, rel=0.02)
        )

    start = time.monotonic()
    await until(settled, timeout, pause=0.2)
    return time.monotonic() - start


async def test_three_replicas_under_faults(tmp_path, own_postgres, ledger, long, figure):
    """A lone daemon with the same budget, on a database of its own, watches the same feeds."""
    budget, tick, pause = (6, 1.0, 90) if long else (6, 0.1, 0.5)
    targets = ledger.open(240 if long else 48, 10, latency=0.02)
    settings = {"targets": targets, "budget": budget, "tick": tick, "policy": "paced"}
    ours = {"database": own_postgres.create(), "notify": ledger.webhook()}
    ours |= {"defaults": {"min_interval": 0, "headers": {"X-Fleet": "1"}}}
    ours |= {} if long else {"lease": "4s"}
    took = {}
    async with (
        fleet_of(3, tmp_path, **settings, **ours) as fleet,
        Daemon(tmp_path / "alone", database=own_postgres.create(), **settings) as alone,
    ):
        first, second, third = fleet
        await shared_out(fleet, targets, budget)
        await ledger.baselined(first)
        await ledger.baselined(alone)
        async with ledger.publishing():
            await asyncio.sleep(2 * pause)
            began = time.time()

            await first.stop(signal.SIGKILL)
            took["kill -9"] = await shared_out([second, third], targets, budget)
            await first.start()
            took["joining"] = await shared_out(fleet, targets, budget)
            await asyncio.sleep(pause)

            second.process.send_signal(signal.SIGSTOP)
            took["SIGSTOP"] = await shared_out([first, third], targets, budget)
            second.process.send_signal(signal.SIGCONT)
            await until(lambda: second.events("joining again"))
            await shared_out(fleet, targets, budget)
            await asyncio.sleep(pause)

            for replica in fleet:
                assert await replica.stop() == 0
                others = [other for other in fleet if other is not replica]
                took["clean stop"] = await shared_out(others, targets, budget)
                await replica.start()
                await shared_out(fleet, targets, budget)
            await asyncio.sleep(pause)

            await asyncio.to_thread(own_postgres.stop)
            await asyncio.to_thread(own_postgres.start)
            await shared_out(fleet, targets, budget)
            await asyncio.sleep(2 * pause)
        items = await ledger.audit(first, timeout=400 if long else 60)
        control = await ledger.audit(alone, timeout=400 if long else 60)

    times = sorted(at for f in ledger.feeds for at, headers in f.requests if "X-Fleet" in headers)
    window = 30 * tick
    busiest = max(bisect(times, at + window) - place for place, at in enumerate(times))
    assert busiest <= budget * 32 + len(fleet)
    assert len(times) <= budget * ((times[-1] - times[0]) / tick + 1) + len(fleet)
    delays = [ledger.mean_delay(each, began) for each in (items, control)]
    figure(
        f"{len(items)} items, each once; mean delay {delays[0]:.2f}s against {delays[1]:.2f}s alone"
        f" ({delays[0] / delays[1]:.3f}x); at most {busiest} requests in 30 ticks (budget"
        f" {30 * budget}); settled after " + ", ".join(f"{k} {v:.1f}s" for k, v in took.items())
    )
    assert not long or (delays[0] <= 1.1 * delays[1] and max(took.values()) < 30)


async def test_replicas_work_through_pgbouncer_within_host_limits(tmp_path, postgres, ledger):
    targets = ledger.open(72, 20)
    busy, crowded = set(), []

    def one_at_a_time(feed):
        async def answer(request):
            crowded.append(request.host in busy)
            busy.add(request.host)
            await asyncio.sleep(0.02)
            busy.discard(request.host)
            return feed.response(request)

        return answer

    for feed in ledger.feeds:
        feed.answer = one_at_a_time(feed)
    settings = {"targets": targets, "budget": 9, "hosts": {"concurrency": 1, "gap": 0}}
    with postgres.bouncer(postgres.create()) as url:
        async with fleet_of(3, tmp_path, database=url, **settings) as fleet:
            await shared_out(fleet, targets, 9)
            await ledger.baselined(fleet[0])
            async with ledger.publishing():
                await asyncio.sleep(3)
            items = await ledger.audit(fleet[0])
            assert await total(fleet, "monitor_items_total") == len(items)
            assert await total(fleet, "monitor_database_errors_total") == 0
            assert await total(fleet, "monitor_target_probe_share") == pytest.approx(1, abs=0.2)
            assert len({row["owner"] for row in (await fleet[0].status()).values()}) == 3
    assert not any(crowded)
    assert ledger.publishers.most_in_flight <= 9 + 2


async def test_replicas_whose_configs_differ_do_no_harm(tmp_path, postgres, ledger):
    targets = ledger.open(24, 20)
    # The same feeds, moved to the next host; and with some missing, and other settings.
    origins = ledger.publishers.origins
    moved = [
        {"name": target["name"], "url": f"{origins[(place + 1) % 24]}/{target['name']}"}
        for place, target in enumerate(targets)
    ]
    async with fleet_of(2, tmp_path, database=postgres.create(), targets=targets) as fleet:
        await shared_out(fleet, targets, 4)
        await ledger.baselined(fleet[0])
        async with ledger.publishing():
            fleet[0].configure(targets=moved[:20], policy="paced")
            await until(lambda: fleet[0].events("config reloaded"))
            await asyncio.sleep(3)
            for replica in fleet:
                replica.configure(targets=moved, policy="paced")
            await until(lambda: fleet[1].events("config reloaded"))
            await shared_out(fleet, targets, 4)
        await ledger.audit(fleet[1])


async def test_a_lone_daemon_does_not_wait_for_its_own_old_lease(tmp_path, postgres, ledger):
    settings = {"database": postgres.create(), "lease": "10m", "targets": ledger.open(4, 1)}
    async with Daemon(tmp_path, **settings) as daemon:
        await ledger.baselined(daemon)
        await daemon.stop(signal.SIGKILL)
        await daemon.start()
        assert await daemon.found([feed.publish() for feed in ledger.feeds])


async def test_a_replica_with_almost_no_budget_still_serves_refreshes(tmp_path, postgres):
    async with Publishers(hosts=24) as publishers:
        feeds = {f"feed{n}": publishers.add(f"feed{n}") for n in range(24)}
        targets = publishers.targets()
        settings = {"database": postgres.create(), "targets": targets, "budget": 2, "tick": 0.1}
        async with fleet_of(2, tmp_path, **settings) as fleet:
            await shared_out(fleet, targets, 2)
            await until(lambda: all(feed.requests for feed in feeds.values()))
            quiet, busy = fleet
            its_own = [n for n in feeds if await quiet.metric("monitor_target_info", target=n)]
            quiet.configure(defaults={"interval": "1h"})

            async def starved():
                return await quiet.metric("monitor_budget") < 0.01

            await until(starved)
            for _ in range(2):  # the second finds nothing left to borrow
                published = feeds[its_own[0]].publish()
                async with aiohttp.request(
                    "POST", f"{busy.url}/api/v1/refresh?target={its_own[0]}"
                ):
                    await busy.found([published], timeout=20)

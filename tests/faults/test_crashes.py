import asyncio
import contextlib
import signal
import time

import psutil
import pytest

from tests.support.daemon import WITH_CLOCK_OFFSET, Daemon, set_clock_offset, until

YEAR = 365 * 86400


async def test_kill_9_at_random_moments(tmp_path, database_url, ledger, rng, long, figure):
    kills = 200 if long else 5
    # Down most of the time, it could not keep up with a feed that drops its old entries.
    targets = ledger.open(60, 15, window=10**6)
    settings = {"targets": targets, "notify": ledger.webhook(), "tick": "20ms"}
    async with Daemon(tmp_path, database=database_url, budget=8, **settings) as daemon:
        await ledger.baselined(daemon)
        async with ledger.publishing():
            for kill in range(kills):
                await asyncio.sleep(rng.uniform(0, 1))
                await daemon.stop(signal.SIGKILL)
                if kill % 10 == 1:  # the next one comes during start-up
                    daemon.spawn()
                    await asyncio.sleep(rng.uniform(0, 1.5))
                else:
                    await daemon.start()
        figure(f"{kills} kills, {len(await ledger.audit(daemon, 240))} items, each once")


async def test_reloads_during_probes(tmp_path, database_url, ledger, rng, long, figure):
    reloads = 60 if long else 4
    targets = ledger.open(20, 25, latency=0.1)
    async with Daemon(tmp_path, database=database_url, budget=10, targets=targets) as daemon:
        await ledger.baselined(daemon)
        async with ledger.publishing():
            for done in range(reloads):
                edited = [
                    target
                    | {"weight": rng.randint(1, 2), "name": target["name"] + rng.choice("ab")}
                    for target in rng.sample(targets, 16)
                ]
                daemon.configure(targets=edited, policy=rng.choice(["adaptive", "paced"]))
                await until(lambda: len(daemon.events("config reloaded")) > done)  # noqa: B023
            daemon.configure(targets=targets)

        async def restored():
            return (await daemon.status()).keys() == ledger.rates.keys()

        await until(restored)
        figure(f"{reloads} reloads, {len(await ledger.audit(daemon))} items, each once")


async def test_parser_workers_dying(tmp_path, ledger, rng, long, figure):
    targets = ledger.open(6, 10, initial=1500, window=5000)  # too big to read on the event loop
    kills = 0
    async with Daemon(tmp_path, targets=targets) as daemon:
        await ledger.baselined(daemon)
        main = psutil.Process(daemon.process.pid)
        async with ledger.publishing():
            while kills < (50 if long else 3) or not daemon.events("probe failed"):
                await asyncio.sleep(rng.uniform(0, 1.5))
                with contextlib.suppress(psutil.NoSuchProcess):
                    rng.choice(await until(main.children)).kill()
                    kills += 1
        assert "died" in daemon.events("probe failed")[0]["error"]
        figure(f"{kills} workers killed, {len(await ledger.audit(daemon))} items, each once")


@pytest.mark.parametrize("step", [YEAR, -YEAR])
async def test_the_wall_clock_stepping(tmp_path, ledger, step, long, figure):
    set_clock_offset(tmp_path, 0)
    program, began = WITH_CLOCK_OFFSET, time.monotonic()
    async with Daemon(tmp_path, program, policy="paced", targets=ledger.open(10, 20)) as daemon:
        await ledger.baselined(daemon)
        async with ledger.publishing():
            for steps, offset in enumerate([step, 0, step] * (5 if long else 1)):
                set_clock_offset(tmp_path, offset + steps * 200)
                await until(lambda: len(daemon.events("stepped")) > steps)  # noqa: B023
                await daemon.reaches("monitor_items_total", 20 * (steps + 1))
        items = await ledger.audit(daemon)
        status = await daemon.status()
    elapsed = time.monotonic() - began
    assert all(0 <= item["delay_seconds"] < elapsed for item in items)
    # A year taken for watched time would leave no rate at all.
    assert all(row["pi_hat"] >= max(1, row["count"]) * 0.05 / elapsed for row in status.values())
    figure(f"{len(items)} items, each once")

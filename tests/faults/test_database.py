"""The daemon stays up, turns not-ready, holds its memory, and recovers by itself."""

import asyncio
import contextlib
import os
import sqlite3
import subprocess
import time

import psutil
import pytest

from tests.support.daemon import Daemon, until
from tests.support.postgres import Postgres
from tests.support.relay import Relay

CUT = (
    "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity"
    " WHERE datname LIKE 'db_%' AND pid <> pg_backend_pid()"
)


@pytest.fixture
def ride_out(ledger, long, figure):
    async def ride(daemon, outage):
        await ledger.baselined(daemon)
        async with ledger.publishing():
            await daemon.reaches("monitor_items_total", 10)
            async with outage():
                await until(daemon.unready)
                before = daemon.resident()
                await asyncio.sleep(60 if long else 2)
                growth = daemon.resident() - before
                assert (await daemon.get("/-/healthy"))[0] == 200
                assert await daemon.metric("monitor_database_errors_total") > 0
            ended = time.monotonic()
            await until(daemon.ready)
            recovery = time.monotonic() - ended
        items = await ledger.audit(daemon)
        assert growth < 10 * 2**20
        assert await daemon.metric("monitor_items_total") == len(items)
        figure(f"{len(items)} items, each once; {growth / 1e6:+.1f} MB; ready in {recovery:.1f}s")

    return ride


@pytest.mark.parametrize("mode", ["fast", "immediate"])
async def test_postgres_stopping(tmp_path, own_postgres, ledger, ride_out, mode):
    @contextlib.asynccontextmanager
    async def outage():
        await asyncio.to_thread(own_postgres.stop, mode)
        yield
        await asyncio.to_thread(own_postgres.start)

    settings = {"targets": ledger.open(20, 20), "notify": ledger.webhook()}
    async with Daemon(tmp_path, database=own_postgres.create(), **settings) as daemon:
        await ride_out(daemon, outage)


async def test_a_locked_sqlite_file(tmp_path, ledger, ride_out):
    @contextlib.asynccontextmanager
    async def outage():
        with contextlib.closing(sqlite3.connect(tmp_path / "monitor.db", timeout=30)) as other:
            other.execute("BEGIN EXCLUSIVE")
            yield

    async with Daemon(tmp_path, targets=ledger.open(20, 20), notify=ledger.webhook()) as daemon:
        await ride_out(daemon, outage)


@pytest.fixture
def small_disk(tmp_path):
    """A small file system of its own, or None where mounting is not allowed."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder]
    mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0
    yield folder if mounted else None
    if mounted:
        subprocess.run(["umount", folder], check=True)


async def test_a_full_disk(tmp_path, small_disk, ledger, ride_out):
    @contextlib.asynccontextmanager
    async def filled():
        with contextlib.suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))
        yield
        (small_disk / "filler").unlink()

    @contextlib.asynccontextmanager
    async def limited():
        process = psutil.Process(daemon.process.pid)
        soft, hard = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (0, hard))
        yield
        process.rlimit(psutil.RLIMIT_FSIZE, (soft, hard))

    database = f"sqlite:///{small_disk or tmp_path}/monitor.db"
    async with Daemon(tmp_path, database=database, targets=ledger.open(20, 20)) as daemon:
        await ride_out(daemon, filled if small_disk else limited)


async def test_connections_cut(tmp_path, own_postgres, ledger, rng, long, figure):
    settings = {"targets": ledger.open(20, 30), "notify": ledger.webhook(), "tick": "20ms"}
    async with Daemon(tmp_path, database=own_postgres.create(), **settings) as daemon:
        await ledger.baselined(daemon)
        cuts = 0
        async with ledger.publishing():
            for _ in range(100 if long else 6):
                await asyncio.sleep(rng.uniform(0, 1))
                cuts += int(await asyncio.to_thread(own_postgres.sql, CUT))
        items = await ledger.audit(daemon)
        assert await daemon.metric("monitor_items_total") == len(items)
    assert cuts
    figure(f"{cuts} connections cut, {len(items)} items, each once")


async def test_commits_whose_reply_is_lost(tmp_path, postgres, ledger, long, figure):
    losses = 50 if long else 4
    settings = {"targets": ledger.open(20, 30), "notify": ledger.webhook()}
    async with Relay(postgres.port) as relay:
        url = postgres.create().replace(f":{postgres.port}/", f":{relay.port}/")
        async with Daemon(tmp_path, database=url, **settings) as daemon:
            await ledger.baselined(daemon)
            async with ledger.publishing():
                for _ in range(losses):
                    # An item's title: a prepared statement's text crosses the wire only once.
                    await relay.lose_reply_to_commit_after(b" story ")
            items = await ledger.audit(daemon)
            assert await daemon.metric("monitor_items_total") == len(items)
            assert await daemon.metric("monitor_database_errors_total") >= losses
    figure(f"{losses} replies lost, {len(items)} items, each once")


async def test_a_standby_at_the_address_and_then_connections_that_die_in_silence(
    tmp_path, own_postgres, ledger, long, figure
):
    async def seconds_to_next_item():
        start = time.monotonic()
        await daemon.reaches("monitor_items_total", await daemon.metric("monitor_items_total") + 10)
        await until(daemon.ready)
        return time.monotonic() - start

    settings = {"targets": ledger.open(20, 20), "notify": ledger.webhook()}
    url = own_postgres.create()
    with Postgres(standby_of=own_postgres) as standby:
        async with Relay(own_postgres.port) as relay:
            url = url.replace(f":{own_postgres.port}/", f":{relay.port}/")
            async with Daemon(tmp_path, database=url, **settings) as daemon:
                await ledger.baselined(daemon)
                async with ledger.publishing():
                    relay.upstream = standby.port
                    relay.cut()
                    await until(daemon.unready)
                    await asyncio.sleep(5 if long else 1.5)
                    relay.upstream = own_postgres.port  # those to the standby stay open
                    after_standby = await seconds_to_next_item()
                    relay.silence_open_connections()
                    after_silence = await seconds_to_next_item()
                items = await ledger.audit(daemon)
    assert max(after_standby, after_silence) < 20
    figure(f"{len(items)} items, each once; back in {after_standby:.1f}s and {after_silence:.1f}s")


async def test_a_stop_is_bounded_while_postgres_is_silent(tmp_path, postgres, ledger, figure):
    async with Relay(postgres.port) as relay:
        url = postgres.create().replace(f":{postgres.port}/", f":{relay.port}/")
        settings = {"targets": ledger.open(5, 20), "lease": "3s", "drain": "2s"}
        async with Daemon(tmp_path, database=url, **settings) as daemon:
            await ledger.baselined(daemon)
            async with ledger.publishing():
                relay.flowing.clear()
                await until(daemon.unready)
                daemon.process.terminate()
                start = time.monotonic()
                await until(lambda: daemon.process.poll() is not None, timeout=25)
                assert daemon.process.returncode == 0
                figure(f"stopped in {time.monotonic() - start:.1f}s")
                relay.flowing.set()
            await daemon.start()
            await ledger.audit(daemon)

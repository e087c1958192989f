"""Feeds a second: the whole daemon beside a bare aiohttp loop and the `reader` library.

python -m benchmarks.throughput [--feeds N] [--rounds N] [--no-reader]
"""

import argparse
import asyncio
import contextlib
import signal
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import aiohttp
import psutil

from benchmarks.nginx import Site
from monitor.cli.output import print_table
from tests.support.daemon import Daemon, until
from tests.support.postgres import Postgres

SECONDS = 8
BARE_SECONDS = 2
CONCURRENCIES = (10, 25, 50, 100, 200)
FLAT_OUT = {"budget": 200, "tick": "10ms", "hosts": {"concurrency": 200, "gap": 0}}
# A pass visits each feed once, as `reader`'s does. What is learned is the same under any policy.
ONE_PASS = {"policy": "round-robin", "defaults": {"min_interval": SECONDS}, "lease": "5m"}
UNCHANGED, ONE_NEW, FIRST = "unchanged", "one new entry", "first fetch"


async def bare_loop(urls):
    """Conditional requests and nothing else, at its best concurrency."""
    rates = {at_once: await bare_rate(urls, at_once) for at_once in CONCURRENCIES}
    print("  bare loop by concurrency:", {at_once: round(rate) for at_once, rate in rates.items()})
    return {UNCHANGED: max(rates.values())}


async def bare_rate(urls, at_once):
    etags, done = {}, 0

    async def ask(session, some, until):
        nonlocal done
        while True:
            for url in some:
                async with session.get(url, headers=etags.get(url)) as response:
                    await response.read()
                    etags[url] = {"If-None-Match": response.headers["ETag"]}
                done += 1
            if time.monotonic() >= until:
                return

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        for seconds in (0, BARE_SECONDS):
            done, start = 0, time.monotonic()
            asking = (ask(session, urls[n::at_once], start + seconds) for n in range(at_once))
            await asyncio.gather(*asking)
    return done / (time.monotonic() - start)


def reader_library(site, folder):
    import reader

    def update():
        start = time.monotonic()
        library.update_feeds(workers=8, scheduled=False)
        return site.feeds / (time.monotonic() - start)

    with contextlib.closing(reader.make_reader(str(folder / "reader.db"))) as library:
        for url in site.urls():
            library.add_feed(url)
        rates = {FIRST: update(), UNCHANGED: update()}
        site.publish()
        rates[ONE_NEW] = update()
        assert library.get_entry_counts().total == site.feeds * 21
    return rates


async def monitor(site, folder, database, server=None):
    # No series per target: they would make the polling below part of the load.
    settings = FLAT_OUT | ONE_PASS | {"max_target_series": 0}
    async with Daemon(folder, database=database, targets=site.urls(), **settings) as daemon:
        rates = {FIRST: await time_all(daemon, site, "baseline")}

        daemon.process.send_signal(signal.SIGSTOP)
        site.publish()
        await asyncio.sleep(SECONDS)
        work = server_work(server, database)
        daemon.process.send_signal(signal.SIGCONT)
        rates[ONE_NEW] = await time_all(daemon, site, "new_items")
        report_work(ONE_NEW, work, server_work(server, database), site.feeds)
        assert await daemon.metric("monitor_items_total") == site.feeds

        daemon.configure(policy="paced", defaults={"min_interval": 0})
        await until(lambda: len(daemon.events("watching")) == 2)
        work, start = server_work(server, database), time.monotonic()
        probes = await daemon.metric("monitor_probes_total")
        await asyncio.sleep(SECONDS)
        probes = await daemon.metric("monitor_probes_total") - probes
        rates[UNCHANGED] = probes / (time.monotonic() - start)
        report_work(UNCHANGED, work, server_work(server, database), probes)
    return rates


async def time_all(daemon, site, outcome):
    start = time.monotonic()
    await daemon.reaches("monitor_probes_total", site.feeds, outcome=outcome)
    return site.feeds / (time.monotonic() - start)


def server_work(server, url):
    """Postgres's CPU seconds, transactions and bytes of log so far."""
    if server is None:
        return None
    main = psutil.Process(int((server.folder / "data/postmaster.pid").read_text().split()[0]))
    cpu = sum(main.cpu_times()[:4])
    for child in main.children():
        with contextlib.suppress(psutil.NoSuchProcess):
            cpu += sum(child.cpu_times()[:2])
    query = "SELECT pg_snapshot_xmax(pg_current_snapshot()), pg_current_wal_lsn() - '0/0'"
    return cpu, *map(int, server.sql(query, url).split("|"))


def report_work(load, before, after, probes):
    if before:
        cpu, commits, log = ((b - a) / probes for a, b in zip(before, after, strict=True))
        print(
            f"  Postgres, a probe, {load}: {cpu * 1e6:.0f} µs, {commits:.3f} commits, {log:.0f} B"
        )


async def main(args):
    rates = defaultdict(lambda: defaultdict(list))

    def keep(name, measured):
        print(name, {load: round(rate) for load, rate in measured.items()}, flush=True)
        for load, rate in measured.items():
            rates[name][load].append(rate)

    with Site(args.feeds) as site, Postgres() as server, tempfile.TemporaryDirectory() as scratch:
        for number in range(args.rounds):
            folder = Path(scratch, str(number))
            keep("bare loop", await bare_loop(site.urls()))
            keep("SQLite", await monitor(site, folder, "sqlite:///monitor.db"))
            keep("Postgres", await monitor(site, folder, server.create(), server))
        if not args.no_reader:
            keep("reader", await asyncio.to_thread(reader_library, site, Path(scratch)))

    rows = []
    for load, peer in ((UNCHANGED, "bare loop"), (ONE_NEW, "reader"), (FIRST, "reader")):
        if rates[peer][load]:
            theirs = median(rates[peer][load])
            ours = (median(rates[name][load]) for name in ("SQLite", "Postgres"))
            cells = (f"{rate:.0f} ({rate / theirs:.2f}x)" for rate in ours)
            rows.append((load, f"{peer} {theirs:.0f}", *cells))
    print_table(("feeds a second", "peer", "SQLite", "Postgres"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeds", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-reader", action="store_true")
    asyncio.run(main(parser.parse_args()))

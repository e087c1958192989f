"""The daemon's footprint from 100 targets to 100,000.

python -m benchmarks.scale [SIZE ...] [--spend RATE] [--mean-delay D] [--idle SECONDS]
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil

from benchmarks.nginx import Site
from benchmarks.throughput import FLAT_OUT
from monitor.cli.output import print_table
from tests.support.daemon import Daemon, until


async def timed(job):
    start = time.monotonic()
    await job
    return time.monotonic() - start


def write_config(daemon, urls, settings, edited=False):
    daemon.configure(**settings)
    lines = [f"- name: feed {n}\n  url: {url}\n  group: g{n % 10}\n" for n, url in enumerate(urls)]
    lines[len(lines) // 2] += "  weight: 2\n" if edited else ""
    with daemon.config.open("a") as file:
        file.write("targets:\n" + "".join(lines))


async def at_size(site, folder, size, aims):
    """Every target gets its baseline; then the daemon restarts, at 100 probes a second."""
    urls, daemon, figures = site.urls(size), Daemon(folder, policy="paced"), {}
    write_config(daemon, urls, FLAT_OUT | {key: aims[key] for key in aims.keys() - {"spend"}})
    start = time.monotonic()
    async with daemon:
        figures["first start, s"] = time.monotonic() - start
        while await daemon.metric("monitor_targets", state="ok") < size:
            await asyncio.sleep(2)
        figures["resident after all baselines, MB"] = daemon.resident() / 1e6
        await daemon.stop()
        write_config(daemon, urls, {"budget": 50, "tick": "500ms"} | aims)
        figures["restart, s"] = await timed(daemon.start())
        await asyncio.sleep(15)
        figures["resident after restart, MB"] = daemon.resident() / 1e6
        seconds = await daemon.metric("monitor_choice_duration_seconds_sum")
        choices = await daemon.metric("monitor_choice_duration_seconds_count")
        figures["choosing a tick's probes, mean, ms"] = 1e3 * seconds / choices
        figures["  probes a tick meanwhile"] = await daemon.metric("monitor_probes_total") / choices
        figures["scrape, median, ms"] = 1e3 * median(
            [await timed(daemon.get("/metrics")) for _ in range(9)]
        )
        write_config(daemon, urls, {}, edited=True)
        start, waits, peak = time.monotonic(), [], 0
        while len(daemon.events("watching")) < 2:
            waits.append(await timed(daemon.get("/-/healthy")))
            peak = max(peak, daemon.resident())
            await asyncio.sleep(0.005)
        figures["one-line edit applied, s"] = time.monotonic() - start
        figures["  slowest health check meanwhile, ms"] = 1e3 * max(waits)
        figures["  peak resident meanwhile, MB"] = peak / 1e6
    return figures


async def idle(site, folder, seconds):
    daemon = Daemon(folder)
    daemon.settings = {"listen": "127.0.0.1:0"}
    daemon.configure(targets=site.urls(100))
    async with daemon:
        process, peak = psutil.Process(daemon.process.pid), 0
        cpu, start = sum(process.cpu_times()[:4]), time.monotonic()
        for _ in range(seconds // 15):
            await asyncio.sleep(15)
            await daemon.get("/metrics")
            peak = max(peak, daemon.resident())
        share = (sum(process.cpu_times()[:4]) - cpu) / (time.monotonic() - start)
        await until(daemon.ready)
    print(f"100 targets, default settings: {peak / 1e6:.0f} MB, {share:.2%} of a core")


async def main(sizes, aims, idle_seconds):
    command = [Path(sys.executable).with_name("monitor"), "--help"]
    helps = [
        await timed(asyncio.to_thread(subprocess.run, command, capture_output=True, check=True))
        for _ in range(9)
    ]
    print(f"monitor --help: {median(helps):.3f} s")
    with Site(2000) as site, tempfile.TemporaryDirectory() as scratch:
        if 100 in sizes:
            sizes.remove(100)
            await idle(site, Path(scratch, "idle"), idle_seconds)
        columns = [await at_size(site, Path(scratch, str(size)), size, aims) for size in sizes]
    if columns:
        rows = [(name, *(f"{column[name]:.1f}" for column in columns)) for name in columns[0]]
        header = [f"{size:,}" for size in sizes]
        print_table(("targets", *header), rows, right=header)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000, 10_000, 100_000])
    parser.add_argument("--spend", help="such as 50/s; it is set from the restart on")
    parser.add_argument("--mean-delay", help="such as 15m, for every target")
    parser.add_argument("--idle", type=int, default=180, help="seconds to watch 100 targets")
    args = parser.parse_args()
    aims = {"spend": args.spend} if args.spend else {}
    if args.mean_delay:
        aims["defaults"] = {"min_interval": 0, "mean_delay": args.mean_delay}
    asyncio.run(main(args.sizes, aims, args.idle))

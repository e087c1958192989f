"""Start the publishers and the daemon, and keep a view up to date until it is time to stop."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable
from random import Random
from time import monotonic

from monitor.demo.daemon_process import DaemonProcess, running
from monitor.demo.scenario import PUBLISHERS, config_for
from monitor.demo.scores import Progress, Sample, Scorer
from monitor.demo.site import DemoSite

DemoView = Callable[[str, str], contextlib.AbstractContextManager[Callable[[Progress], None]]]

_REFRESH = 0.5


async def show(view: DemoView, policy: str, listen: str, duration: float) -> None:
    """`duration` counts from the daemon's first tick."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    site = DemoSite(PUBLISHERS, Random())
    async with site.serving() as origin, running(config_for(origin, policy), listen) as child:
        if not await _started(child, stop):
            return
        for warning in child.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        scorer, began = Scorer(), monotonic()
        with view(policy, child.url) as update:
            while True:
                metrics, elapsed = await child.metrics(), monotonic() - began
                if metrics:
                    requests, webhooks = site.requests, site.webhooks
                    scorer.add(Sample.of(elapsed, metrics, requests, webhooks))
                update(scorer.score())
                if stop.is_set() or elapsed >= duration:
                    break
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(_REFRESH, duration - elapsed)):
                        await stop.wait()


async def _started(child: DaemonProcess, stop: asyncio.Event) -> bool:
    started, stopped = asyncio.create_task(child.started()), asyncio.create_task(stop.wait())
    await asyncio.wait([started, stopped], return_when=asyncio.FIRST_COMPLETED)
    stopped.cancel()
    if started.cancel():
        return False
    started.result()
    return True

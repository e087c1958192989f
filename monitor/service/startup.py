"""The daemon's process: its signals and its limits."""

import asyncio
import contextlib
import gc
import importlib
import logging
import resource
import signal
from pathlib import Path

from monitor.service.garbage import pause_collection
from monitor.service.reloader import Reloader

log = logging.getLogger("monitor")


async def serve(path: Path) -> None:
    """Run the daemon until SIGTERM or SIGINT."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    stop, running = asyncio.Event(), asyncio.Event()

    def on_stop() -> None:
        stop.set()
        if not running.is_set():  # there is nothing to drain yet
            task.cancel()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, on_stop)
    _raise_file_limit()
    pause_collection()  # until the targets are loaded
    with contextlib.suppress(asyncio.CancelledError):
        async with contextlib.AsyncExitStack() as stack:
            # The libraries load here while the config is read in its own process.
            reloader = Reloader(path)
            importing = asyncio.to_thread(importlib.import_module, "monitor.service.assembly")
            config, _ = await asyncio.gather(reloader.load(), importing)
            from monitor.service.assembly import assemble

            daemon = await assemble(config, reloader, stack)
            loop.add_signal_handler(signal.SIGHUP, daemon.reload_asked.set)
            gc.collect()  # what importing and migrating left
            running.set()
            await daemon.run(stop)
    log.info("stopped")


def _raise_file_limit() -> None:
    """systemd starts services with 1,024 files, fewer than a large budget has sockets."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))

"""Start the daemon's process: set its signal handlers and limits, then assemble and run it."""

import asyncio
import contextlib
import gc
import importlib
import logging
import resource
import signal
from pathlib import Path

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
    gc.disable()  # start-up keeps nearly all that it allocates; the daemon enables it again
    with contextlib.suppress(asyncio.CancelledError):
        async with contextlib.AsyncExitStack() as stack:
            # Import the heavy libraries in a thread while a worker process reads the config.
            reloader = Reloader(path)
            importing = asyncio.to_thread(importlib.import_module, "monitor.service.daemon")
            config, _ = await asyncio.gather(reloader.load(), importing)
            from monitor.service.daemon import assemble

            daemon = await assemble(config, reloader, stack)
            loop.add_signal_handler(signal.SIGHUP, reloader.asked.set)
            gc.collect()  # the garbage of importing and migrating, before the daemon freezes it
            running.set()
            await daemon.run(stop)
    log.info("stopped")


def _raise_file_limit() -> None:
    """systemd allows a service 1,024 open files, too few for the sockets of a large budget."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))

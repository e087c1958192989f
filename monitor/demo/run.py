"""Start the publishers and the daemon, and keep a view up to date until it is time to stop."""

import asyncio
import contextlib
import json
import os
import signal
import sys
import tempfile
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from time import monotonic

from aiohttp import ClientError, ClientSession, ClientTimeout

from monitor.clock import wait_for_event
from monitor.demo import daemon_main
from monitor.demo.progress import Sample, Tracker
from monitor.demo.publishers import DemoSite, config_for
from monitor.demo.views import View
from monitor.errors import MonitorError, UsageError

_REFRESH = 0.5
_WILDCARDS = {"//0.0.0.0:": "//127.0.0.1:", "//[::]:": "//[::1]:"}


async def run_demo(view: View, policy: str, listen: str, duration: float) -> None:
    """`duration` counts from the daemon's first tick."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    site = DemoSite()
    async with site.serving() as origin, _running(config_for(origin, policy), listen) as child:
        if not await child.started(stop):
            return
        for warning in child.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        tracker, began = Tracker(), monotonic()
        with view(policy, child.url) as update:
            while True:
                metrics, elapsed = await child.metrics(), monotonic() - began
                if metrics:
                    tracker.add(Sample.of(elapsed, metrics, site.requests, site.webhooks))
                update(tracker.progress())
                if stop.is_set() or elapsed >= duration:
                    break
                await wait_for_event(stop, min(_REFRESH, duration - elapsed))


class DaemonProcess:
    """The daemon as a child process. All that we know of it comes from its log and /metrics."""

    def __init__(self, process: asyncio.subprocess.Process, client: ClientSession) -> None:
        self.url = ""
        self.warnings: list[str] = []  # from before it began to watch
        self._process = process
        self._client = client
        self._last_lines = deque[str](maxlen=10)
        self._watching = asyncio.Event()
        self._reader = asyncio.create_task(self._read_log())

    async def started(self, stop: asyncio.Event) -> bool:
        """Wait until it watches its targets. Return False if `stop` is set first."""
        watching, stopped = (asyncio.create_task(each.wait()) for each in (self._watching, stop))
        await asyncio.wait([watching, stopped], return_when=asyncio.FIRST_COMPLETED)
        stopped.cancel()
        if watching.cancel():
            return False
        await self._check()
        return True

    async def metrics(self) -> str | None:
        """None when the daemon is running but did not answer in time."""
        await self._check()
        try:
            async with self._client.get(f"{self.url}metrics", raise_for_status=True) as response:
                return await response.text()
        except (ClientError, TimeoutError):
            return None

    async def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        await asyncio.wait([self._reader], timeout=daemon_main.STOP_TIMEOUT)
        if not self._reader.done():
            self._process.kill()
        await self._process.wait()

    async def _check(self) -> None:
        if self._reader.done():
            code = await self._process.wait()
            error = UsageError if code == UsageError.exit_code else MonitorError
            cause = "\n".join(self._last_lines)
            raise error(cause or f"the daemon ended unexpectedly, with status {code}")

    async def _read_log(self) -> None:
        assert self._process.stderr
        async for line in self._process.stderr:
            if line.startswith(b'{"time"'):
                self._note(json.loads(line))
            else:
                self._last_lines.append(line.decode(errors="replace").rstrip())
        self._watching.set()

    def _note(self, event: Mapping[str, str]) -> None:
        if event["event"] == "started":
            self.url = event["url"]
            for wildcard, loopback in _WILDCARDS.items():
                self.url = self.url.replace(wildcard, loopback)
        elif event["event"] == "watching":
            self._watching.set()
        elif event["level"] == "warning" and not self._watching.is_set():
            self.warnings.append(event["event"])


@contextlib.asynccontextmanager
async def _running(config: Mapping[str, object], listen: str) -> AsyncIterator[DaemonProcess]:
    token = os.environ.get("MONITOR_TOKEN", "").strip()
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with _new_folder() as folder:
        Path(folder, daemon_main.CONFIG).write_text(json.dumps(config))
        async with ClientSession(headers=headers, timeout=ClientTimeout(total=2)) as client:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", daemon_main.__name__, folder),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.PIPE,
                env=_environment() | {"MONITOR_LISTEN": listen, "MONITOR_TOKEN": token},
                start_new_session=True,  # Ctrl-C is for the demo, which then stops the daemon
            )
            child = DaemonProcess(process, client)
            try:
                yield child
            finally:
                await child.stop()


def _new_folder() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix=daemon_main.PREFIX, ignore_cleanup_errors=True)
    except OSError as error:
        raise MonitorError(f"cannot make a temporary folder: {error.strerror}") from None


def _environment() -> dict[str, str]:
    """Our environment, without what points to the user's own config, database or proxy."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("MONITOR_") and not name.lower().endswith("_proxy")
    }
    return kept | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}

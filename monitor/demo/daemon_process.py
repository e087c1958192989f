"""Run the daemon as a child process in a temporary folder, and read it as Prometheus would."""

import asyncio
import contextlib
import json
import os
import sys
import tempfile
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

import aiohttp

from monitor.demo import daemon_main
from monitor.errors import MonitorError, UsageError

_WILDCARDS = {"//0.0.0.0:": "//127.0.0.1:", "//[::]:": "//[::1]:"}


class DaemonProcess:
    def __init__(self, process: asyncio.subprocess.Process, client: aiohttp.ClientSession) -> None:
        self.url = ""
        self.warnings: list[str] = []  # from before it began to watch
        self._process = process
        self._client = client
        self._last_lines = deque[str](maxlen=10)
        self._watching = asyncio.Event()
        self._reader = asyncio.create_task(self._read_log())

    async def started(self) -> None:
        await self._watching.wait()
        await self._check()

    async def metrics(self) -> str | None:
        """None when the daemon is running but did not answer in time."""
        await self._check()
        try:
            async with self._client.get(f"{self.url}metrics", raise_for_status=True) as response:
                return await response.text()
        except (aiohttp.ClientError, TimeoutError):
            return None

    async def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        await asyncio.wait([self._reader], timeout=daemon_main.PATIENCE)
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
async def running(config: Mapping[str, object], listen: str) -> AsyncIterator[DaemonProcess]:
    token = os.environ.get("MONITOR_TOKEN", "").strip()
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with _new_folder() as folder:
        Path(folder, daemon_main.CONFIG).write_text(json.dumps(config))
        async with aiohttp.ClientSession(
            headers=headers, timeout=aiohttp.ClientTimeout(total=2)
        ) as client:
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
    """Ours, less whatever would lead the daemon to the user's own config, database or proxy."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("MONITOR_") and not name.lower().endswith("_proxy")
    }
    return kept | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}

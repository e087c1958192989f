"""Run Chromium: start it on demand, limit its memory, and close it when it is idle."""

import asyncio
import logging
import os
import re
import shutil
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from playwright.async_api import Browser, Playwright, async_playwright
from playwright.async_api import Error as PlaywrightError

from monitor.fetching.failures import FetchError
from monitor.fetching.types import Fault
from monitor.times import span

log = logging.getLogger("monitor")

_MAX_MEMORY = 512 * 2**20
_IDLE_SECONDS = 30.0
_MAX_WAIT = 60.0  # for the browser; limited because a waiting probe uses a slot of the budget

_START_SECONDS, _STOP_SECONDS, _WATCH_EVERY = 30.0, 3.0, 0.1
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    # It can resolve no name and dial no address, other than that of our proxy.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--webrtc-ip-handling-policy=disable_non_proxied_udp",
]
# The only environment variables that the browser gets, because others may hold secrets.
_PASSED_ON = ("PATH", "HOME", "TMPDIR", "TZ", "LANG", "LD_LIBRARY_PATH")
_RESIDENT_MEMORY = re.compile(r"^Rss(?:Anon|Shmem):\s+(\d+) kB", re.MULTILINE)


class Chromium:
    """One page is rendered at a time, so that a crash or too much memory fails only that page."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._playwright: Playwright | None = None
        self._browser: Browser | None = None
        self._pid: int | None = None
        self._idle_timer: asyncio.Task[None] | None = None
        self._sandbox = os.geteuid() != 0  # Chromium's sandbox does not run as root

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[Browser]:
        """Lend the browser to one page. If the browser itself fails, the next gets a new one."""
        try:
            async with asyncio.timeout(_MAX_WAIT):
                await self._lock.acquire()
        except TimeoutError:
            message = f"other pages kept the browser busy for {span(_MAX_WAIT)}"
            raise FetchError(Fault.LIMIT, message) from None
        if self._idle_timer:
            self._idle_timer.cancel()
        watchdog = None
        try:
            browser = await self._running()
            watchdog = asyncio.create_task(self._kill_past_memory())
            yield browser
        except BaseException as error:
            over_memory = watchdog is not None and watchdog.done()
            if over_memory or not isinstance(error, FetchError) or watchdog is None:
                await self._stop()
            if over_memory and isinstance(error, Exception):
                message = f"the page took the browser over its limit of {_MAX_MEMORY >> 20} MiB"
                raise FetchError(Fault.LIMIT, message) from None
            raise
        finally:
            if watchdog:
                watchdog.cancel()
            self._idle_timer = asyncio.create_task(self._stop_when_idle())
            self._lock.release()

    async def close(self) -> None:
        async with self._lock:
            if self._idle_timer:
                self._idle_timer.cancel()
            await self._stop()

    async def _running(self) -> Browser:
        if self._browser and self._browser.is_connected() and _is_alive(self._pid):
            return self._browser
        await self._stop()
        try:
            async with asyncio.timeout(_START_SECONDS):
                self._playwright = await async_playwright().start()
                self._browser = await self._launch(self._playwright)
                session = await self._browser.new_browser_cdp_session()
                processes = (await session.send("SystemInfo.getProcessInfo"))["processInfo"]
        except (PlaywrightError, TimeoutError) as error:
            cause = str(error).partition("\n")[0] or "it took too long"
            if "Executable doesn't exist" in cause:
                cause = "none is installed; install Chromium, or run `playwright install chromium`"
            raise FetchError(Fault.NETWORK, f"cannot start the browser: {cause}") from None
        self._pid = next(each["id"] for each in processes if each["type"] == "browser")
        return self._browser

    async def _launch(self, playwright: Playwright) -> Browser:
        try:
            return await playwright.chromium.launch(
                executable_path=next(filter(None, map(shutil.which, _PROGRAMS)), None),
                args=_FLAGS,
                env={name: os.environ[name] for name in _PASSED_ON if name in os.environ},
                chromium_sandbox=self._sandbox,
                handle_sigint=False,
                handle_sigterm=False,
                handle_sighup=False,
            )
        except PlaywrightError as error:
            if not (self._sandbox and "sandbox" in str(error).lower()):
                raise
        self._sandbox = False
        log.warning("the browser runs without its sandbox, which this system does not allow")
        return await self._launch(playwright)

    async def _kill_past_memory(self) -> None:
        while await asyncio.to_thread(_memory_of, self._pid or 0) <= _MAX_MEMORY:
            await asyncio.sleep(_WATCH_EVERY)
        self._kill()

    async def _stop_when_idle(self) -> None:
        await asyncio.sleep(_IDLE_SECONDS)
        async with self._lock:
            await self._stop()

    async def _stop(self) -> None:
        """Kill it: it holds nothing worth saving, and a hung browser would not close if asked."""
        self._kill()
        playwright, self._playwright, self._browser = self._playwright, None, None
        if playwright:
            with suppress(Exception):  # its driver may be what died
                await asyncio.wait_for(playwright.stop(), _STOP_SECONDS)

    def _kill(self) -> None:
        pid, self._pid = self._pid, None
        # Only while it is connected: after it has exited, another process may have its pid.
        if pid and self._browser and self._browser.is_connected():
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)  # Playwright starts it as the leader of a group


def _is_alive(pid: int | None) -> bool:
    try:
        return pid is not None and os.getpgid(pid) > 0
    except OSError:
        return False


def _memory_of(pid: int) -> int:
    """Bytes that a process and its descendants hold, not counting mapped files. Linux only."""
    folder, total = Path(f"/proc/{pid}"), 0
    with suppress(OSError):
        total = 1024 * sum(map(int, _RESIDENT_MEMORY.findall((folder / "status").read_text())))
        for children in folder.glob("task/*/children"):
            with suppress(OSError):  # that thread has just ended
                total += sum(_memory_of(int(child)) for child in children.read_text().split())
    return total

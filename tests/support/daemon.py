"""The real `monitor run` process, driven as an operator would."""

import asyncio
import contextlib
import inspect
import json
import os
import signal
import subprocess
import sys
import time

import aiohttp
import psutil
import yaml
from prometheus_client.parser import text_string_to_metric_families

MONITOR = (sys.executable, "-m", "monitor")
_OFFSET_CLOCK = """
import pathlib, sys, time
real = time.time
time.time = lambda: real() + float(pathlib.Path("offset").read_text())
from monitor.cli import main
sys.exit(main())
"""
WITH_CLOCK_OFFSET = (sys.executable, "-c", _OFFSET_CLOCK)  # see `set_clock_offset`
FAST = {
    "tick": "50ms",
    "listen": "127.0.0.1:0",
    "hosts": {"concurrency": 16, "gap": 0},
    "defaults": {"min_interval": 0},
}


def set_clock_offset(folder, seconds):
    """Put the wall clock of the daemon in `folder` this far ahead, even while it runs."""
    (folder / "new").write_text(str(seconds))
    (folder / "new").rename(folder / "offset")


async def until(condition, timeout=60, pause=0.05):
    """The first true value of `condition()`, which may be a coroutine."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"timed out: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(pause)


class Daemon:
    def __init__(self, folder, program=MONITOR, environ=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.program, self.environ = folder, program, environ or {}
        self.config, self.log = folder / "monitor.yml", folder / "log"
        self.settings = dict(FAST)
        self.process = self.url = None
        self.configure(**settings)

    async def __aenter__(self):
        try:
            return await self.start()
        except BaseException as failure:
            await self.__aexit__(failure)
            raise

    async def __aexit__(self, failure, *_):
        if self.process and self.process.poll() is None:
            await self.stop(signal.SIGKILL)
        if failure:
            print(self.log.read_text()[-5000:])

    def configure(self, **settings):
        self.settings |= settings
        draft = self.folder / "draft"
        draft.write_text(yaml.safe_dump(self.settings))
        draft.rename(self.config)

    def spawn(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*self.program, "run", "--log-format", "json"],
                cwd=self.folder,
                env=os.environ | self.environ,
                stderr=log,
            )

    async def start(self):
        self.spawn()
        await until(lambda: self.events("watching") or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.url = self.events("started")[0]["url"].rstrip("/")
        return self

    async def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        await until(lambda: self.process.poll() is not None, pause=0.01)
        return self.process.returncode

    def events(self, containing=""):
        lines = self.log.read_text().split("\n")[:-1]
        events = (json.loads(line) for line in lines if line.startswith("{"))
        return [event for event in events if containing in event["event"]]

    async def get(self, path):
        async with aiohttp.request("GET", self.url + path) as response:
            return response.status, await response.text()

    async def ready(self):
        return (await self.get("/-/ready"))[0] == 200

    async def unready(self):
        return not await self.ready()

    def resident(self):
        """Bytes in memory, with the worker processes."""
        main, total = psutil.Process(self.process.pid), 0
        for process in (main, *main.children()):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
        return total

    async def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families((await self.get("/metrics"))[1])
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    async def reaches(self, name, value, **labels):
        async def reached():
            return await self.metric(name, **labels) >= value

        await until(reached, pause=0.1)

    async def command(self, *words):
        return await asyncio.to_thread(
            subprocess.run,
            [*self.program, *words],
            cwd=self.folder,
            env=os.environ | self.environ,
            capture_output=True,
            text=True,
            timeout=120,
        )

    async def records(self, *words):
        done = await self.command(*words, "--json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    async def status(self):
        return {record["name"]: record for record in await self.records("status")}

    async def api(self, name):
        """Every record of a route; none while the database is away."""
        records, page = [], {"more": True, "next_cursor": 0}
        while page["more"]:
            path = f"/api/v1/{name}?limit=5000&cursor={page['next_cursor']}"
            try:
                status, text = await self.get(path)
            except aiohttp.ClientPayloadError:  # it went away in the middle of the answer
                return []
            if status == 503:
                return []
            page = json.loads(text)
            records += page[name]
        return records

    async def found(self, ids, timeout=60):
        """Every stored item, once these are among them."""

        async def all_there():
            items = await self.api("items")
            return set(ids) <= {item["id"] for item in items} and items

        return await until(all_there, timeout, pause=0.3)

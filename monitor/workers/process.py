"""One worker process, as its parent sees it."""

import asyncio
import contextlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Self, TypeVar, cast

from monitor.workers.child import HEADER

T = TypeVar("T")
_PEAK = re.compile(rb"VmHWM:\s*(\d+) kB")
_CHECK_MEMORY_EVERY = 0.02
_WRITE = 2**20  # bytes at a time


class WorkerDied(Exception):
    """The process ended before it answered."""


class Worker:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._process, self._requests, self._replies = process, process.stdin, process.stdout
        self._killed = False
        self._outgrown = False
        self._next_check: asyncio.TimerHandle | None = None

    @classmethod
    async def start(cls) -> Self:
        try:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "monitor.workers.child"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the daemon, which then ends its workers
            )
        except OSError as error:
            raise WorkerDied from error
        return cls(process)

    @property
    def is_usable(self) -> bool:
        return not self._killed and self._process.returncode is None

    def peak_memory(self) -> int:
        """The most bytes that have been resident; 0 where the system does not say."""
        with contextlib.suppress(OSError):
            if found := _PEAK.search(Path(f"/proc/{self._process.pid}/status").read_bytes()):
                return int(found[1]) * 1024
        return 0

    async def call(
        self, function: Callable[..., T], args: object, timeout: float, memory: int | None
    ) -> T:
        """As `Workers.call`. A call that is cut short kills the process."""
        try:
            self._limit_memory(memory)
            async with asyncio.timeout(timeout):
                await self._send((function, args, timeout, memory))
                (size,) = HEADER.unpack(await self._replies.readexactly(HEADER.size))
                reply = await self._replies.readexactly(size)
            # A parser that is short of memory may return half a document, so check once more.
            self._limit_memory(memory)
        except BaseException as error:
            self.kill()
            if not isinstance(error, EOFError | ConnectionError):
                raise
            raise MemoryError if self._outgrown else WorkerDied from error
        finally:
            self._limit_memory(None)
        if self._outgrown:
            raise MemoryError
        succeeded, result = pickle.loads(reply)
        if succeeded:
            return cast(T, result)
        try:
            raise result
        finally:
            del result  # or the error's traceback would keep `args` until the next collection

    def kill(self) -> None:
        self._killed = True
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()

    async def reap(self) -> None:
        """Close a killed worker's pipes, which would otherwise outlive it."""
        self._requests.close()
        await self._replies.read()
        await self._process.wait()

    async def _send(self, request: object) -> None:
        parts: list[bytes] = []  # pickle hands over a large body as it is, without a copy
        pickle.dump(request, SimpleNamespace(write=parts.append), pickle.HIGHEST_PROTOCOL)
        for part in parts:
            for start in range(0, len(part), _WRITE):
                self._requests.write(part[start : start + _WRITE])
                await self._requests.drain()

    def _limit_memory(self, memory: int | None) -> None:
        """Kill the process if it is past `memory`, now or later. None lifts the limit."""
        if self._next_check:
            self._next_check.cancel()
        if memory and self.peak_memory() > memory:
            self._outgrown = True
            self.kill()
        elif memory:
            loop = asyncio.get_running_loop()
            self._next_check = loop.call_later(_CHECK_MEMORY_EVERY, self._limit_memory, memory)

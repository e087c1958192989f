"""Run slow or untrusted work in processes that can be killed.

Workers start when needed and end when idle, so a quiet daemon is a single process.
"""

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

from monitor.clock import wait_for_event
from monitor.workers.child import HEADER

T = TypeVar("T")
_WAIT_FOR_BUSY = 0.5  # seconds to wait for a busy worker before another is started
_IDLE_SECONDS = 60.0  # after which an unused worker is ended
_MOST_KEPT_MEMORY = 200 * 2**20  # a worker that has grown past this is ended, to free the memory
_CHECK_MEMORY_EVERY = 0.02  # seconds
_WRITE_SIZE = 2**20  # bytes
_PEAK_MEMORY = re.compile(rb"VmHWM:\s*(\d+) kB")


class WorkerDied(Exception):
    """The process ended before it answered."""


class Workers:
    """A pool of up to `most` processes."""

    def __init__(self, most: int = 3) -> None:
        self._most = most
        self._all: set[_Worker] = set()
        self._idle: dict[_Worker, asyncio.TimerHandle] = {}
        self._reaping: set[asyncio.Task[None]] = set()
        self._acquiring = asyncio.Lock()
        self._freed = asyncio.Event()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for worker in list(self._all):
            self._end(worker)
        await asyncio.gather(*self._reaping, return_exceptions=True)

    async def call(
        self, function: Callable[..., T], *args: object, timeout: float, memory: int | None = None
    ) -> T:
        """Call `function(*args)` in a worker, and return its result or raise its exception.

        Raises TimeoutError, WorkerDied, or MemoryError if the process grows past `memory` bytes.
        """
        worker = await self._acquire()
        try:
            return await worker.call(function, args, timeout, memory)
        finally:
            if worker.is_usable and worker.peak_memory() < _MOST_KEPT_MEMORY:
                loop = asyncio.get_running_loop()
                self._idle[worker] = loop.call_later(_IDLE_SECONDS, self._end, worker)
                self._freed.set()
            else:
                self._end(worker)

    async def _acquire(self) -> "_Worker":
        """Take an idle worker. Starting one is slow, so first wait a little for a busy one."""
        async with self._acquiring:
            waited = False
            while True:
                while self._idle:
                    worker, timer = self._idle.popitem()
                    timer.cancel()
                    if worker.is_usable:
                        return worker
                    self._end(worker)
                if not self._all or (waited and len(self._all) < self._most):
                    worker = await _Worker.start()
                    self._all.add(worker)
                    return worker
                self._freed.clear()
                await wait_for_event(self._freed, _WAIT_FOR_BUSY)
                waited = waited or not self._freed.is_set()

    def _end(self, worker: "_Worker") -> None:
        if timer := self._idle.pop(worker, None):
            timer.cancel()
        self._all.discard(worker)
        worker.kill()
        reaping = asyncio.create_task(worker.reap())
        self._reaping.add(reaping)
        reaping.add_done_callback(self._reaping.discard)
        self._freed.set()


class _Worker:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._process, self._requests, self._replies = process, process.stdin, process.stdout
        self._killed = self._over_memory = False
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
        """The peak resident size in bytes, or 0 on a system that does not report it."""
        with contextlib.suppress(OSError):
            status = Path(f"/proc/{self._process.pid}/status").read_bytes()
            if found := _PEAK_MEMORY.search(status):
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
            raise MemoryError if self._over_memory else WorkerDied from error
        finally:
            self._limit_memory(None)
        if self._over_memory:
            raise MemoryError
        succeeded, result = pickle.loads(reply)
        if succeeded:
            return cast(T, result)
        try:
            raise result
        finally:
            del result  # break the cycle through the traceback, which keeps `args` in memory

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
            for start in range(0, len(part), _WRITE_SIZE):
                self._requests.write(part[start : start + _WRITE_SIZE])
                await self._requests.drain()

    def _limit_memory(self, memory: int | None) -> None:
        """Kill the process if it is past `memory`, now or later. None lifts the limit."""
        if self._next_check:
            self._next_check.cancel()
        if memory and self.peak_memory() > memory:
            self._over_memory = True
            self.kill()
        elif memory:
            loop = asyncio.get_running_loop()
            self._next_check = loop.call_later(_CHECK_MEMORY_EVERY, self._limit_memory, memory)

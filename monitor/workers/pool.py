"""Run slow or untrusted work in processes that can be killed.

Workers start when needed and leave when idle, so a quiet daemon is a single process.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Self, TypeVar

from monitor.workers.process import Worker

T = TypeVar("T")
_WAIT_FOR_BUSY = 0.5  # seconds, before another worker is started
_IDLE = 60.0
_BLOATED = 200 * 2**20  # a worker that has grown past this leaves, to give the memory back


class Workers:
    def __init__(self, most: int = 3) -> None:
        self._most = most
        self._all: set[Worker] = set()
        self._idle: dict[Worker, asyncio.TimerHandle] = {}
        self._reaping: set[asyncio.Task[None]] = set()
        self._turn = asyncio.Lock()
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
        """`function(*args)`, with its result or exception.

        Raises TimeoutError, WorkerDied, or MemoryError if the process grows past `memory` bytes.
        """
        worker = await self._acquire()
        try:
            return await worker.call(function, args, timeout, memory)
        finally:
            if worker.is_usable and worker.peak_memory() < _BLOATED:
                self._idle[worker] = asyncio.get_running_loop().call_later(_IDLE, self._end, worker)
                self._freed.set()
            else:
                self._end(worker)

    async def _acquire(self) -> Worker:
        async with self._turn:
            waited = False
            while True:
                while self._idle:
                    worker, timer = self._idle.popitem()
                    timer.cancel()
                    if worker.is_usable:
                        return worker
                    self._end(worker)
                if not self._all or (waited and len(self._all) < self._most):
                    worker = await Worker.start()
                    self._all.add(worker)
                    return worker
                self._freed.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_WAIT_FOR_BUSY):
                        await self._freed.wait()
                waited = waited or not self._freed.is_set()

    def _end(self, worker: Worker) -> None:
        if timer := self._idle.pop(worker, None):
            timer.cancel()
        self._all.discard(worker)
        worker.kill()
        reaping = asyncio.create_task(worker.reap())
        self._reaping.add(reaping)
        reaping.add_done_callback(self._reaping.discard)
        self._freed.set()

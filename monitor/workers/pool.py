"""Run slow or untrusted work in processes that can be killed.

Workers start when needed and leave when idle, so a quiet daemon is a single process.
"""

import asyncio
import contextlib
import os
import pickle
import sys
from collections.abc import Callable
from typing import Self, TypeVar, cast

from monitor.workers.child import HEADER

T = TypeVar("T")
_PATIENCE = 0.5  # seconds to wait for a busy worker before starting another
_IDLE = 60.0


class WorkerDied(Exception):
    """The process ended before it answered."""


class Workers:
    def __init__(self, most: int | None = None) -> None:
        self._most = most or min(max(os.cpu_count() or 1, 3), 8)
        self._all: set[asyncio.subprocess.Process] = set()
        self._idle: dict[asyncio.subprocess.Process, asyncio.TimerHandle] = {}
        self._reaping: set[asyncio.Task[None]] = set()
        self._turn = asyncio.Lock()
        self._freed = asyncio.Event()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for process in list(self._all):
            self._end(process)
        await asyncio.gather(*self._reaping, return_exceptions=True)

    async def call(self, function: Callable[..., T], *args: object, timeout: float) -> T:
        """`function(*args)`, with its result or exception; or TimeoutError, or WorkerDied."""
        request = pickle.dumps((function, args, timeout), pickle.HIGHEST_PROTOCOL)
        process = await self._acquire()
        assert process.stdin and process.stdout
        try:
            async with asyncio.timeout(timeout):
                process.stdin.write(HEADER.pack(len(request)))
                process.stdin.write(request)
                await process.stdin.drain()
                (size,) = HEADER.unpack(await process.stdout.readexactly(HEADER.size))
                reply = await process.stdout.readexactly(size)
        except BaseException as error:
            self._end(process)
            # uvloop reports a write to a closed pipe as a RuntimeError.
            if isinstance(error, EOFError | ConnectionError | RuntimeError):
                raise WorkerDied from error
            raise
        self._idle[process] = asyncio.get_running_loop().call_later(_IDLE, self._end, process)
        self._freed.set()
        succeeded, result = pickle.loads(reply)
        if not succeeded:
            raise result
        return cast(T, result)

    async def _acquire(self) -> asyncio.subprocess.Process:
        async with self._turn:
            impatient = False
            while True:
                while self._idle:
                    process, timer = self._idle.popitem()
                    timer.cancel()
                    if process.returncode is None:
                        return process
                    self._end(process)
                if not self._all or (impatient and len(self._all) < self._most):
                    return await self._start()
                self._freed.clear()
                try:
                    async with asyncio.timeout(_PATIENCE):
                        await self._freed.wait()
                except TimeoutError:
                    impatient = True

    async def _start(self) -> asyncio.subprocess.Process:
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
        self._all.add(process)
        return process

    def _end(self, process: asyncio.subprocess.Process) -> None:
        if timer := self._idle.pop(process, None):
            timer.cancel()
        self._all.discard(process)
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        reaping = asyncio.create_task(_reap(process))
        self._reaping.add(reaping)
        reaping.add_done_callback(self._reaping.discard)
        self._freed.set()


async def _reap(process: asyncio.subprocess.Process) -> None:
    """Close a killed worker's pipes, which would otherwise outlive it."""
    assert process.stdin and process.stdout
    process.stdin.close()
    await process.stdout.read()
    await process.wait()

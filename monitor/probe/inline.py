"""Parse small documents on the event loop, which is cheaper than sending them to a worker.

When many wait, batches of them go to one worker as well, to use a second core.
"""

import asyncio
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Self

from monitor.detection import DetectionError, Document, Finding, Past, examine_quickly
from monitor.probe.isolated import SMALL_WORKER
from monitor.target import Limits, Reading
from monitor.workers.pool import Workers

Job = tuple[Reading, Document, Past, Limits]
Result = Finding | DetectionError | None  # None: it is not quick after all

_SLICE = 0.005  # seconds of reading in one turn of the event loop
_BACKLOG = 32  # waiting documents that are worth a second core
_BATCH = 64  # documents that go to the worker at once
_BATCH_SECONDS = 10.0


class InlineParser:
    def __init__(self) -> None:
        self._worker = Workers(most=1)  # its own, so that it never queues behind a slow document
        self._waiting: deque[tuple[Job, asyncio.Future[Result]]] = deque()
        self._offloading: asyncio.Task[None] | None = None
        self._scheduled = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._offloading:
            self._offloading.cancel()
            await asyncio.gather(self._offloading, return_exceptions=True)
        await self._worker.__aexit__()

    async def read(self, job: Job) -> Finding | None:
        """As `examine_quickly`."""
        answer: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((job, answer))
        self._schedule()
        result = await answer
        if isinstance(result, DetectionError):
            raise result
        return result

    def _has_work(self) -> bool:
        """Whether the event loop has any to read. One batch is kept back for a busy worker."""
        return len(self._waiting) > (_BATCH if self._offloading else 0)

    def _schedule(self) -> None:
        if self._has_work() and not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._turn)

    def _turn(self) -> None:
        self._scheduled = False
        if len(self._waiting) >= _BACKLOG and not self._offloading:
            self._offloading = asyncio.create_task(self._offload())
        end = monotonic() + _SLICE
        while self._has_work() and monotonic() < end:
            job, answer = self._waiting.popleft()
            if not answer.done():
                answer.set_result(_read(job))
        self._schedule()

    async def _offload(self) -> None:
        while len(self._waiting) >= _BACKLOG // 2:
            batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            jobs = [job for job, _ in batch]
            try:
                results = await self._worker.call(
                    _read_all, jobs, timeout=_BATCH_SECONDS, memory=SMALL_WORKER
                )
            except Exception:  # each is then read apart, so that only a culprit fails
                results = [None] * len(jobs)
            for (_, answer), result in zip(batch, results, strict=True):
                if not answer.done():
                    answer.set_result(result)
        self._offloading = None
        self._schedule()


def _read(job: Job) -> Result:
    try:
        return examine_quickly(*job)
    except DetectionError as error:
        return error


def _read_all(jobs: Sequence[Job]) -> list[Result]:
    return [_read(job) for job in jobs]

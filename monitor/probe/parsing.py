"""Run detection on a fetched answer, without stalling the event loop.

A document that is sure to be quick is read on the event loop, which costs less than sending it to
a worker. Any other goes to a worker process, under `limits.parse_time` and `limits.parse_memory`.
Three small workers read ordinary documents side by side. A large document, or one that needs more
memory than a small worker may take, waits for the one large worker.

A worker imports this module, so it must not import the database or the HTTP client.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Self, TypeVar

from monitor import detection
from monitor.detection import (
    DetectionError,
    Document,
    Explanation,
    Finding,
    LimitExceeded,
    PreviousState,
)
from monitor.fetching.types import NO_VALIDATORS, Failure, Fault, Response
from monitor.target import TRAITS, Kind, Limits, Reading, Target
from monitor.times import span
from monitor.workers.pool import WorkerDied, Workers

T = TypeVar("T")
_Job = tuple[Reading, Document, PreviousState, Limits]
_QuickResult = Finding | DetectionError | None  # None: it needs a worker of its own

_MIB = 2**20
_SMALL_WORKER_MEMORY = 100 * _MIB
_LARGE_BODY = 4 * _MIB  # a body of this size goes straight to the large worker

_TURN_SECONDS = 0.005  # of reading in one turn of the event loop
_BACKLOG = 32  # with this many quick documents waiting, a second core is worth using
_BATCH = 64  # quick documents that go to the worker at once


def readable(answer: Response | Failure, url: str, kind: Kind) -> Response | Failure:
    """For a health target, no answer is a result too, so make it a response with status 0."""
    unanswered = isinstance(answer, Failure) and answer.fault in (Fault.TIMEOUT, Fault.NETWORK)
    if unanswered and TRAITS[kind].any_answer:
        expires = answer.certificate_expires
        return Response(url, 0, b"", "", NO_VALIDATORS, certificate_expires=expires)
    return answer


def document_of(
    target: Target, url: str, answer: Response | Failure, response: Response, received: float
) -> Document:
    """`url` is the address that was asked for, and `response` is the `readable` answer."""
    return Document(
        url=url,
        base_url=response.url,
        body=response.body,
        received=received,
        status=response.status,
        content_type=response.content_type,
        clock_offset=response.clock_offset,
        etag=response.validators.etag,
        last_modified=response.validators.last_modified,
        error=answer.message if isinstance(answer, Failure) else None,
        links=response.links,
        secrets=target.secrets,
    )


class Parser:
    """Calls detection's functions, each where it is safe to run. Raises DetectionError."""

    def __init__(self) -> None:
        self._inline = InlineParser()
        self._small, self._large = Workers(most=3), Workers(most=1)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for part in (self._inline, self._small, self._large):
            await part.__aexit__()

    async def examine(
        self, reading: Reading, document: Document, previous: PreviousState, limits: Limits
    ) -> Finding:
        job = (reading, document, previous, limits)
        if finding := await self._inline.read(job):
            return finding
        return await self._in_worker(detection.examine, job, len(document.body), limits)

    async def explain(self, reading: Reading, document: Document, limits: Limits) -> Explanation:
        args = (reading, document, limits)
        return await self._in_worker(detection.explain, args, len(document.body), limits)

    async def _in_worker(
        self, function: Callable[..., T], args: Sequence[object], body_size: int, limits: Limits
    ) -> T:
        seconds, memory = limits.parse_time, limits.parse_memory
        try:
            if body_size < _LARGE_BODY:
                with contextlib.suppress(MemoryError):
                    return await self._small.call(
                        function, *args, timeout=seconds, memory=_SMALL_WORKER_MEMORY
                    )
            return await self._large.call(function, *args, timeout=seconds, memory=memory)
        except TimeoutError:
            message = f"reading took longer than limits.parse_time ({span(seconds)})"
            raise LimitExceeded(message) from None
        except MemoryError:
            message = f"reading took more memory than limits.parse_memory ({memory // _MIB} MiB)"
            raise LimitExceeded(message) from None
        except WorkerDied:
            raise DetectionError("the parser process died while reading the document") from None


class InlineParser:
    """Reads quick documents on the event loop, a few milliseconds at a time.

    When many wait, a worker reads batches of them as well. Parsing is a large part of the loop's
    work when most probes find a change, and the loop's one core is what limits the daemon.
    """

    def __init__(self) -> None:
        self._worker = Workers(most=1)  # not shared, so a batch never waits for a slow document
        self._waiting: deque[tuple[_Job, asyncio.Future[_QuickResult]]] = deque()
        self._offloading: asyncio.Task[None] | None = None
        self._turn_is_scheduled = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._offloading:
            self._offloading.cancel()
            await asyncio.gather(self._offloading, return_exceptions=True)
        await self._worker.__aexit__()

    async def read(self, job: _Job) -> Finding | None:
        """The finding, or None if the document may be slow to read. Raises DetectionError."""
        future: asyncio.Future[_QuickResult] = asyncio.get_running_loop().create_future()
        self._waiting.append((job, future))
        self._schedule_turn()
        result = await future
        if isinstance(result, DetectionError):
            raise result
        return result

    def _loop_has_work(self) -> bool:
        """While the worker is in use, the event loop leaves it one batch to go on with."""
        return len(self._waiting) > (_BATCH if self._offloading else 0)

    def _schedule_turn(self) -> None:
        if self._loop_has_work() and not self._turn_is_scheduled:
            self._turn_is_scheduled = True
            asyncio.get_running_loop().call_soon(self._take_turn)

    def _take_turn(self) -> None:
        self._turn_is_scheduled = False
        if len(self._waiting) >= _BACKLOG and not self._offloading:
            self._offloading = asyncio.create_task(self._offload())
        end = monotonic() + _TURN_SECONDS
        while self._loop_has_work() and monotonic() < end:
            job, future = self._waiting.popleft()
            if not future.done():
                future.set_result(_read_quickly(job))
        self._schedule_turn()

    async def _offload(self) -> None:
        while len(self._waiting) >= _BACKLOG // 2:
            batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            jobs = [job for job, _ in batch]
            try:
                results = await self._worker.call(
                    _read_batch, jobs, timeout=10.0, memory=_SMALL_WORKER_MEMORY
                )
            except Exception:  # have each read by itself, so that only the one at fault fails
                results = [None] * len(jobs)
            for (_, future), result in zip(batch, results, strict=True):
                if not future.done():
                    future.set_result(result)
        self._offloading = None
        self._schedule_turn()


def _read_quickly(job: _Job) -> _QuickResult:
    try:
        return detection.examine_quickly(*job)
    except DetectionError as error:
        return error


def _read_batch(jobs: Sequence[_Job]) -> list[_QuickResult]:
    return [_read_quickly(job) for job in jobs]

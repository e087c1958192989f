"""Run detection without stalling the event loop."""

import asyncio
import hashlib

from monitor.detection import (
    DetectionError,
    Document,
    Finding,
    LimitExceeded,
    Past,
    examine,
)
from monitor.service.quick import QuickReader
from monitor.service.workers import WorkerDied, Workers
from monitor.storage.database import Database
from monitor.storage.probes import read_memories
from monitor.storage.values import TargetState
from monitor.target import Kind, Limits, Reading
from monitor.times import span

_BIG_BODY = 2**20
_MOST_READS = 500


async def digest_of(body: bytes) -> int:
    big = len(body) > _BIG_BODY
    hashed = await asyncio.to_thread(hashlib.sha256, body) if big else hashlib.sha256(body)
    return int.from_bytes(hashed.digest()[:8], signed=True)


class Examiner:
    """Memories stay in the database, and are read only for a document that has changed."""

    def __init__(self, database: Database, quick: QuickReader, workers: Workers) -> None:
        self._database = database
        self._workers = workers
        self._wanted: list[tuple[int, asyncio.Future[bytes | None]]] = []
        self._reader: asyncio.Task[None] | None = None
        self._quick = quick

    async def examine(
        self,
        target_id: int,
        reading: Reading,
        state: TargetState,
        document: Document,
        limits: Limits,
    ) -> Finding:
        """Raises DetectionError for the document, and DatabaseError for us."""
        memory = await self._recall(target_id) if state.kind or state.edited else None
        last_success = state.last_success and min(state.last_success, document.received)
        past = Past(memory, Kind(state.kind) if state.kind else None, last_success, state.edited)
        arguments = (reading, document, past, limits)
        if finding := await self._quick.read(arguments):
            return finding
        try:
            return await self._workers.call(examine, *arguments, timeout=limits.parse_time)
        except TimeoutError:
            raise LimitExceeded(
                f"reading took longer than limits.parse_time ({span(limits.parse_time)})"
            ) from None
        except WorkerDied:
            raise DetectionError("the parser process died while reading the document") from None

    def _recall(self, target_id: int) -> asyncio.Future[bytes | None]:
        memory: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._wanted.append((target_id, memory))
        if self._reader is None or self._reader.done():
            self._reader = asyncio.create_task(self._read())
        return memory

    async def _read(self) -> None:
        """One query serves every probe that asked while the last one ran."""
        while wanted := self._wanted[:_MOST_READS]:
            del self._wanted[:_MOST_READS]
            try:
                memories = await read_memories(self._database, [each for each, _ in wanted])
            except Exception as error:
                for _, memory in wanted:
                    if not memory.done():
                        memory.set_exception(error)
            else:
                for target_id, memory in wanted:
                    if not memory.done():
                        memory.set_result(memories.get(target_id))

"""Run detection without stalling the event loop."""

import asyncio

from monitor.detection import (
    Document,
    Finding,
    Past,
    examine,
)
from monitor.probe.inline import InlineParser
from monitor.probe.isolated import IsolatedParser
from monitor.storage.database import Database
from monitor.storage.probes import read_memories
from monitor.storage.values import TargetState
from monitor.target import Kind, Limits, Reading

_MOST_READS = 500


class Parser:
    """Memories stay in the database, and are read only for a document that has changed."""

    def __init__(self, database: Database, inline: InlineParser, isolated: IsolatedParser) -> None:
        self._database = database
        self._isolated = isolated
        self._wanted: list[tuple[int, asyncio.Future[bytes | None]]] = []
        self._reader: asyncio.Task[None] | None = None
        self._inline = inline

    async def examine(
        self,
        target_id: int,
        reading: Reading,
        state: TargetState,
        document: Document,
        limits: Limits,
    ) -> Finding:
        """Raises DetectionError if the document is at fault, and DatabaseError if we are."""
        memory = await self._load_memory(target_id) if state.kind or state.edited else None
        last_success = state.last_success and min(state.last_success, document.received)
        past = Past(memory, Kind(state.kind) if state.kind else None, last_success, state.edited)
        arguments = (reading, document, past, limits)
        if finding := await self._inline.read(arguments):
            return finding
        return await self._isolated.run(examine, *arguments, size=len(document.body), limits=limits)

    def _load_memory(self, target_id: int) -> asyncio.Future[bytes | None]:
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

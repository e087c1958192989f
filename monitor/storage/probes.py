"""Commit what probes found, and read back what they need."""

from collections.abc import Collection, Sequence

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import LONG_PATIENCE, PATIENCE, Database, Lock, Unanswered
from monitor.storage.lease import Lease
from monitor.storage.refreshes import clear_refreshes
from monitor.storage.tables import cooldowns, items, memories, models, outbox, targets
from monitor.storage.values import CooldownRow, ItemRow, MessageRow, ProbeWrite, TargetState


class Batch:
    """Several probes in one transaction. `commit` may be repeated until it succeeds.

    The batch's number is stored with it, so a try after a lost reply sees that it has committed.
    """

    def __init__(self, lease: Lease, records: Sequence[ProbeWrite]) -> None:
        self._lease = lease
        self._records = records
        self._number = lease.batch + 1
        self._refused: set[object] = set()
        self._patience = PATIENCE

    async def commit(self) -> set[object]:
        """Returns the targets left out because another replica has redefined them."""
        try:
            async with self._lease.database.write(self._patience) as connection:
                if await self._lease.claim(connection, self._number):
                    await self._write(connection)
        except Unanswered:
            self._patience = min(2 * self._patience, LONG_PATIENCE)  # it may only be slow
            raise
        self._lease.batch = self._number
        return self._refused

    async def _write(self, connection: AsyncConnection) -> None:
        states = [(*record.state, record.target_id) for record in self._records]
        self._refused = await bulk.update(connection, targets, TargetState._fields, states)
        kept = [record for record in self._records if record.target_id not in self._refused]
        seen = [(each.target_id, each.memory) for each in kept if each.memory is not None]
        learned = [(each.target_id, each.model) for each in kept if each.model is not None]
        rests = [rest for record in kept for rest in record.cooldowns]
        await bulk.upsert(connection, memories, seen)
        await bulk.upsert(connection, models, learned)
        longest = {rest.host: rest for rest in sorted(rests)}
        await bulk.upsert(connection, cooldowns, list(longest.values()))
        await clear_refreshes(connection, [record.refresh for record in kept if record.refresh])
        found = [item for record in kept for item in record.items]
        messages = [message for record in kept for message in record.messages]
        if found or messages:
            # One writer at a time, so that items commit in the order of their `seq`. Otherwise a
            # reader's cursor could pass an item that has yet to commit.
            await self._lease.database.lock(connection, Lock.ITEM_ORDER)
            await bulk.insert(connection, items, ItemRow._fields, found)
            await bulk.insert(connection, outbox, MessageRow._fields, messages)


async def read_memories(database: Database, target_ids: Collection[int]) -> dict[int, bytes]:
    ids, found = list(target_ids), {}
    async with database.read() as connection:
        for start in range(0, len(ids), bulk.MOST_PARAMETERS):
            among = memories.c.target_id.in_(ids[start : start + bulk.MOST_PARAMETERS])
            for target_id, data in await connection.execute(select(memories).where(among)):
                found[target_id] = data
    return found


async def read_rests(database: Database, now: float) -> list[CooldownRow]:
    """The hosts that still rest, and those with a learned gap."""
    query = select(cooldowns).where((cooldowns.c.until > now) | (cooldowns.c.gap > 0))
    async with database.read() as connection:
        return [CooldownRow._make(row) for row in await connection.execute(query)]

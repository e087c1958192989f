"""Commit what probes found, and read what they need: memories, cooldowns and refresh requests.

Anyone may request a refresh, and the replica that owns the target serves it. A target has at most
one request, so repeats merge. The request is deleted in the commit of the probe that served it.
So it survives a crash, and one that is repeated during that probe leads to another probe.
"""

from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import LONG_TIMEOUT, TIMEOUT, Database, Lock, Unanswered
from monitor.storage.replicas import Lease
from monitor.storage.rows import (
    CooldownRow,
    FoundBy,
    ItemRow,
    MessageRow,
    ProbeWrite,
    RefreshRow,
    TargetState,
)
from monitor.storage.tables import cooldowns, items, memories, models, outbox, refreshes, targets

# Matches a request only if it has not been repeated since it was read.
_DELETE_REFRESH = refreshes.delete().where(
    *(column.is_not_distinct_from(bindparam(column.name)) for column in refreshes.c[1:]),
    refreshes.c.target_id == bindparam("target_id"),
)


class Batch:
    """Several probes in one transaction. `commit` may be repeated until it succeeds.

    The batch's number is stored with it, so a retry after a lost reply sees that it has committed.
    """

    def __init__(self, lease: Lease, records: Sequence[ProbeWrite]) -> None:
        self._lease = lease
        self._records = records
        self._number = lease.batch + 1
        self._refused: set[object] = set()
        self._timeout = TIMEOUT

    async def commit(self) -> set[object]:
        """Returns the ids of the targets left out because another replica has taken them over."""
        try:
            async with self._lease.database.write(self._timeout) as connection:
                if await self._lease.claim(connection, self._number):
                    await self._write(connection)
        except Unanswered:
            self._timeout = min(2 * self._timeout, LONG_TIMEOUT)  # the server may only be slow
            raise
        self._lease.batch = self._number
        return self._refused

    async def _write(self, connection: AsyncConnection) -> None:
        states = [(*record.state, record.target_id) for record in self._records]
        self._refused = await bulk.update(connection, targets, TargetState._fields, states)
        kept = [record for record in self._records if record.target_id not in self._refused]
        seen = [(each.target_id, each.memory) for each in kept if each.memory is not None]
        learned = [(each.target_id, each.model) for each in kept if each.model is not None]
        waits = sorted(cooldown for record in kept for cooldown in record.cooldowns)
        longest = {cooldown.host: cooldown for cooldown in waits}
        await bulk.upsert(connection, memories, seen)
        await bulk.upsert(connection, models, learned)
        await bulk.upsert(connection, cooldowns, list(longest.values()))
        if served := [record.refresh._asdict() for record in kept if record.refresh]:
            await connection.execute(_DELETE_REFRESH, served)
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


async def read_cooldowns(database: Database, now: float) -> list[CooldownRow]:
    """The hosts that are still in a cooldown, and those with a learned gap."""
    query = select(cooldowns).where((cooldowns.c.until > now) | (cooldowns.c.gap > 0))
    return [CooldownRow._make(row) for row in await database.rows(query)]


async def request_refresh(database: Database, target_id: int, by: FoundBy, now: float) -> None:
    """Ask for a probe now, with no lease. `by` is `REFRESH` for a user and `PUSH` for a hub."""
    column = "pinged" if by == FoundBy.PUSH else "requested"
    merge = f"ON CONFLICT (target_id) DO UPDATE SET {column} = excluded.{column}"
    async with database.write() as connection:
        await bulk.insert(connection, refreshes, ("target_id", column), [(target_id, now)], merge)


async def read_refreshes(database: Database, shards: Collection[int]) -> list[RefreshRow]:
    """The requests that wait for targets in `shards`, those being served included."""
    # A subquery, since SQLite might start a join from the large table.
    shard = select(targets.c.shard).where(targets.c.id == refreshes.c.target_id).scalar_subquery()
    rows = await database.rows(select(refreshes, shard))
    return [RefreshRow._make(row[:-1]) for row in rows if row[-1] in shards]


async def is_refresh_pending(database: Database, target_id: int) -> bool:
    """True until a probe that started after the last request has committed."""
    return bool(await database.rows(select(refreshes).where(refreshes.c.target_id == target_id)))

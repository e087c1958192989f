"""Requests to probe a target now. Anyone may write one; the replica that owns the target serves it.

A target has at most one row, so repeats merge. The row goes in the commit of the probe that served
it, so a request survives a crash, and one that is repeated during that probe gets another.
"""

from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import Database
from monitor.storage.tables import refreshes, targets
from monitor.storage.values import FoundBy, RefreshRow

_CLEAR = refreshes.delete().where(
    *(column.is_not_distinct_from(bindparam(column.name)) for column in refreshes.c[1:]),
    refreshes.c.target_id == bindparam("target_id"),
)


async def request_refresh(database: Database, target_id: int, by: FoundBy, now: float) -> None:
    """`by` is `REFRESH` for a user and `PUSH` for a hub. Needs no lease."""
    column = "pinged" if by == FoundBy.PUSH else "requested"
    merge = f"ON CONFLICT (target_id) DO UPDATE SET {column} = excluded.{column}"
    async with database.write() as connection:
        await bulk.insert(connection, refreshes, ("target_id", column), [(target_id, now)], merge)


async def read_refreshes(database: Database, shards: Collection[int]) -> list[RefreshRow]:
    """The requests that wait for targets in `shards`, those being served included."""
    # A subquery, since SQLite might start a join from the large table.
    shard = select(targets.c.shard).where(targets.c.id == refreshes.c.target_id).scalar_subquery()
    async with database.read() as connection:
        rows = await connection.execute(select(refreshes, shard))
        return [RefreshRow._make(row[:-1]) for row in rows if row[-1] in shards]


async def is_refresh_pending(database: Database, target_id: int) -> bool:
    """True until a probe that started after the last request has committed."""
    query = select(refreshes.c.target_id).where(refreshes.c.target_id == target_id)
    async with database.read() as connection:
        return await connection.scalar(query) is not None


async def clear_refreshes(connection: AsyncConnection, served: Sequence[RefreshRow]) -> None:
    if served:
        await connection.execute(_CLEAR, [row._asdict() for row in served])

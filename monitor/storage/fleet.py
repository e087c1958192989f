"""The statements by which replicas share one Postgres. Times are by the database's clock."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.lease import Lease, LeaseLost, client_name, database_now
from monitor.storage.tables import leases, replicas

_DISCONNECT = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
    " WHERE application_name = :name AND usename = current_user AND xact_start IS NOT NULL"
)


class Member(NamedTuple):
    """A replica, as the others see it."""

    id: str
    machine: str
    pid: int
    listen: str
    demand: float
    capacity: float
    share: float
    expired: bool


async def renew(connection: AsyncConnection, lease: Lease, demand: float, capacity: float) -> None:
    """An expired lease can be renewed for as long as no other replica has removed it."""
    expires = database_now(lease.database) + lease.seconds
    mine = replicas.update().where(replicas.c.id == lease.id)
    result = await connection.execute(
        mine.values(expires=expires, demand=demand, capacity=capacity)
    )
    if not result.rowcount:
        raise LeaseLost(f"replica {lease.id} has lost its lease")


async def members(connection: AsyncConnection, lease: Lease) -> list[Member]:
    columns = (replicas.c[name] for name in Member._fields[:-1])
    query = select(*columns, replicas.c.expires < database_now(lease.database))
    return [Member._make(row) for row in await connection.execute(query)]


async def evict(connection: AsyncConnection, replica: str) -> bool:
    """Remove a replica, freeing its shards and its share. False while it is in a transaction."""
    idle = select(replicas.c.id).where(replicas.c.id == replica).with_for_update(skip_locked=True)
    if await connection.scalar(idle) is None:
        await disconnect(connection, replica)
        return False
    await connection.execute(replicas.delete().where(replicas.c.id == replica))
    return True


async def disconnect(connection: AsyncConnection, replica: str) -> None:
    """End its transactions. The server's idle timeout misses one frozen within a statement."""
    await connection.execute(_DISCONNECT, {"name": client_name(replica)})


async def set_share(connection: AsyncConnection, lease: Lease, share: float) -> None:
    await connection.execute(replicas.update().where(replicas.c.id == lease.id).values(share=share))


async def trade(
    connection: AsyncConnection, lease: Lease, wanted: Collection[int], busy: Collection[int]
) -> frozenset[int]:
    """Take the free shards among `wanted`; free the rest of ours, but for `busy`. Returns ours."""
    owners = {row[0]: row[1] for row in await connection.execute(select(leases))}
    ours = {shard for shard, owner in owners.items() if owner == lease.id}
    if spare := ours.difference(wanted, busy):
        await connection.execute(leases.delete().where(leases.c.shard.in_(spare)))
    free = [shard for shard in wanted if shard not in owners]
    await bulk.insert(connection, leases, ("shard", "owner"), [(shard, lease.id) for shard in free])
    return frozenset((ours - spare).union(free))

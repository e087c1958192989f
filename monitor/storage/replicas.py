"""The running daemons: each one's lease, shards, share of the budget, and status.

A lease is a daemon's right to write. On Postgres it is the daemon's row in `replicas`, which
expires unless it is renewed, and which every write checks. Times are by the database's clock.
On SQLite a file lock keeps out other daemons, and the row never expires.
"""

import contextlib
import json
import os
import secrets
import socket
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import NamedTuple

from sqlalchemy import ColumnElement, Double, Update, literal, literal_column, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor import __version__
from monitor.errors import MonitorError
from monitor.storage import bulk
from monitor.storage.database import Database, DatabaseError
from monitor.storage.file_lock import is_locked
from monitor.storage.tables import leases, replicas

_DISCONNECT = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
    " WHERE application_name = :name AND usename = current_user AND xact_start IS NOT NULL"
)


class LeaseLost(MonitorError):
    """Another replica has taken over this one's targets. Whatever it holds in memory is stale."""


class Lease:
    """A daemon's row in `replicas`. A daemon that loses it joins again with a new one."""

    def __init__(self, database: Database, listen: str, seconds: float) -> None:
        self.database = database
        self.machine = socket.gethostname()
        self.id = f"{self.machine}-{secrets.token_hex(3)}"
        self.listen = listen
        self.seconds = seconds
        self.batch = 0  # the number of the last batch of probes that is known to have committed
        database.serve_daemon(client_name(self.id), idle_limit=seconds / 3)

    async def take(self) -> None:
        now = database_now(self.database)
        postgres = self.database.postgres
        async with self.database.write() as connection:
            # On SQLite the file lock is ours, so any other row was left by a crash.
            stale = replicas.c.id == self.id if postgres else literal(True)
            await connection.execute(replicas.delete().where(stale))
            await connection.execute(
                replicas.insert().values(
                    id=self.id,
                    machine=self.machine,
                    pid=os.getpid(),
                    listen=self.listen,
                    version=__version__,
                    configured=now,
                    expires=now + self.seconds if postgres else None,
                    batch=0,
                    demand=0.0,
                    capacity=0.0,
                    share=0.0 if postgres else 1.0,
                )
            )

    async def give_up(self) -> None:
        await self.database.execute(replicas.delete().where(replicas.c.id == self.id))

    async def mark_reconfigured(self) -> None:
        """Note the time of a reload. Where replicas disagree, the most recent config wins."""
        async with self.write() as connection:
            await connection.execute(_update(self, configured=database_now(self.database)))

    @contextlib.asynccontextmanager
    async def write(self) -> AsyncIterator[AsyncConnection]:
        """A transaction that commits before any other replica can take over, or not at all."""
        async with self.database.write() as connection:
            if self.database.postgres:
                await self.check(connection)
            yield connection

    async def claim(self, connection: AsyncConnection, batch: int) -> bool:
        """Check the lease and store the batch's number. False if it has committed already."""
        row = replicas.c
        current = row.expires.is_(None) | (row.expires >= database_now(self.database))
        claim = _update(self, batch=batch).where(row.batch < batch, current)
        # This waits for an earlier attempt that the server is still finishing.
        if (await connection.execute(claim)).rowcount:
            return True
        if await self.check(connection) < batch:
            raise DatabaseError(f"the lease of replica {self.id} had expired")
        return False

    async def check(self, connection: AsyncConnection) -> int:
        """Raise unless the lease is valid, and lock it. Returns the last committed batch."""
        expired = replicas.c.expires < database_now(self.database)
        query = select(replicas.c.batch, expired).where(replicas.c.id == self.id)
        # A takeover must delete this row, which the lock forbids; renewals may still update it.
        row = (await connection.execute(query.with_for_update(read=True, key_share=True))).first()
        if row is None:
            raise LeaseLost(f"replica {self.id} has lost its lease")
        if row[1]:
            raise DatabaseError(f"the lease of replica {self.id} has expired and awaits renewal")
        return int(row[0])


class Member(NamedTuple):
    """A replica, as the others see it."""

    id: str
    machine: str
    pid: int
    listen: str
    demand: float
    capacity: float
    share: float
    reserved: float
    expired: bool


async def renew(
    connection: AsyncConnection, lease: Lease, demand: float, capacity: float, reserved: float = 0.0
) -> None:
    """Extend the lease. Even an expired one can be, unless another replica has removed it."""
    expires = database_now(lease.database) + lease.seconds
    renewal = _update(lease, expires=expires, demand=demand, capacity=capacity, reserved=reserved)
    if not (await connection.execute(renewal)).rowcount:
        raise LeaseLost(f"replica {lease.id} has lost its lease")


async def read_members(connection: AsyncConnection, lease: Lease) -> list[Member]:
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
    """End a replica's transactions. The server's idle timeout misses one frozen mid-statement."""
    await connection.execute(_DISCONNECT, {"name": client_name(replica)})


async def set_share(connection: AsyncConnection, lease: Lease, share: float) -> None:
    await connection.execute(_update(lease, share=share))


async def exchange_shards(
    connection: AsyncConnection, lease: Lease, wanted: Collection[int], busy: Collection[int]
) -> frozenset[int]:
    """Take the wanted shards that are free, and give up those that are neither wanted nor busy.

    Returns the shards that this replica now holds.
    """
    owners = {row[0]: row[1] for row in await connection.execute(select(leases))}
    ours = {shard for shard, owner in owners.items() if owner == lease.id}
    if spare := ours.difference(wanted, busy):
        await connection.execute(leases.delete().where(leases.c.shard.in_(spare)))
    free = [shard for shard in wanted if shard not in owners]
    await bulk.insert(connection, leases, ("shard", "owner"), [(shard, lease.id) for shard in free])
    return frozenset((ours - spare).union(free))


@dataclass(frozen=True, slots=True)
class ReplicaStatus:
    """What a daemon stores about itself for all to show. Rates are its own probes a second."""

    warnings: tuple[str, ...] = ()  # about the config, such as a cadence that cannot be kept
    failed_tasks: tuple[str, ...] = ()  # "task: cause", for each that is failing now
    reload_error: str | None = None  # why the config file was last refused
    spend: float | None = None  # measured
    planned_spend: float | None = None
    expected_delay: float | None = None  # seconds
    binding: str | None = None  # what limits the delay, as the scheduler names it
    explanation: str | None = None  # the same in a sentence
    on_target: bool = True  # False while a delay is missed or `spend` is exceeded
    baseline_seconds: float | None = None  # until every target has had its first probe
    # For each limit: how many targets miss their `mean_delay` because of it, and some of their ids.
    missed: Mapping[str, tuple[int, Sequence[int]]] = field(default_factory=dict)

    def encode(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def decode(cls, text: str | None) -> "ReplicaStatus":
        """Skips unknown keys, which a replica of a later release may write."""
        stored = json.loads(text or "{}")
        known = {each.name: stored[each.name] for each in fields(cls) if each.name in stored}
        for name, value in known.items():
            known[name] = tuple(value) if isinstance(value, list) else value
        return cls(**known)


async def write_status(lease: Lease, status: ReplicaStatus) -> None:
    await lease.database.execute(_update(lease, status=status.encode()))


async def has_daemon(database: Database) -> bool:
    if database.path:
        return is_locked(database.path)
    live = select(replicas.c.id).where(replicas.c.expires > database_now(database))
    return bool(await database.rows(live.limit(1)))


def database_now(database: Database) -> ColumnElement[float]:
    """The time in Unix seconds, on the one clock that all replicas share."""
    if database.postgres:
        return literal_column("extract(epoch FROM clock_timestamp())::float8", Double)
    return literal(time.time())


def client_name(replica: str) -> str:
    """The name of a replica's transactions in pg_stat_activity, which keeps 63 bytes of it."""
    return f"monitor {replica[-50:]}"


def _update(lease: Lease, **values: object) -> Update:
    return replicas.update().where(replicas.c.id == lease.id).values(**values)

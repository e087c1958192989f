"""The right to write. On SQLite it is a file lock; on Postgres, a row that expires."""

import contextlib
import os
import secrets
import socket
import time
from collections.abc import AsyncIterator

from sqlalchemy import ColumnElement, Double, literal, literal_column, select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor import __version__
from monitor.errors import MonitorError
from monitor.storage.database import Database, DatabaseError
from monitor.storage.file_lock import is_locked
from monitor.storage.tables import replicas


class LeaseLost(MonitorError):
    """Another replica has taken over this one's targets. Whatever it holds in memory is stale."""


def database_now(database: Database) -> ColumnElement[float]:
    """Unix seconds on the one clock that all replicas share."""
    if database.postgres:
        return literal_column("extract(epoch FROM clock_timestamp())::float8", Double)
    return literal(time.time())


class Lease:
    """A daemon's row in `replicas`. A daemon that loses it joins again with a new one."""

    def __init__(self, database: Database, listen: str, seconds: float) -> None:
        self.database = database
        self.machine = socket.gethostname()
        self.id = f"{self.machine}-{secrets.token_hex(3)}"
        self.listen = listen
        self.seconds = seconds
        self.batch = 0  # the last one known to have committed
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
        async with self.database.write() as connection:
            await connection.execute(replicas.delete().where(replicas.c.id == self.id))

    async def mark_reconfigured(self) -> None:
        """Where replicas disagree about a target, the most recent config wins."""
        async with self.write() as connection:
            mine = replicas.update().where(replicas.c.id == self.id)
            await connection.execute(mine.values(configured=database_now(self.database)))

    @contextlib.asynccontextmanager
    async def write(self) -> AsyncIterator[AsyncConnection]:
        """A transaction that commits before any other replica can take over, or not at all."""
        async with self.database.write() as connection:
            if self.database.postgres:
                await self.check(connection)
            yield connection

    async def claim(self, connection: AsyncConnection, batch: int) -> bool:
        """Check the lease and store the batch's number. False if an earlier try has committed."""
        row = replicas.c
        current = row.expires.is_(None) | (row.expires >= database_now(self.database))
        claim = replicas.update().where(row.id == self.id, row.batch < batch, current)
        # This waits for an earlier try that the server is still finishing.
        if (await connection.execute(claim.values(batch=batch))).rowcount:
            return True
        if await self.check(connection) < batch:
            raise DatabaseError(f"the lease of replica {self.id} had expired")
        return False

    async def check(self, connection: AsyncConnection) -> int:
        """Keep the lease from being taken in this transaction. Returns the last committed batch."""
        expired = replicas.c.expires < database_now(self.database)
        query = select(replicas.c.batch, expired).where(replicas.c.id == self.id)
        # A takeover must delete this row, which the lock forbids; renewals may still update it.
        row = (await connection.execute(query.with_for_update(read=True, key_share=True))).first()
        if row is None:
            raise LeaseLost(f"replica {self.id} has lost its lease")
        if row[1]:
            raise DatabaseError(f"the lease of replica {self.id} has expired and awaits renewal")
        return int(row[0])


def client_name(replica: str) -> str:
    """How a replica's transactions show in pg_stat_activity, which keeps 63 bytes."""
    return f"monitor {replica[-50:]}"


async def has_daemon(database: Database) -> bool:
    """Whether a daemon is running on this database."""
    if database.path:
        return is_locked(database.path)
    live = select(replicas.c.id).where(replicas.c.expires > database_now(database))
    async with database.read() as connection:
        return await connection.scalar(live.limit(1)) is not None

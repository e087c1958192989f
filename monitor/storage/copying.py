"""Copy everything stored into an empty database of either kind, in one transaction."""

import contextlib
from collections.abc import AsyncIterator

from sqlalchemy import Table, func, inspect, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.errors import MonitorError, UsageError
from monitor.storage import bulk
from monitor.storage.database import Database
from monitor.storage.file_lock import exclusive, is_locked
from monitor.storage.migrate import migrate, require_current
from monitor.storage.replicas import has_daemon
from monitor.storage.tables import leases, memories, metadata, replicas

# In the order of their foreign keys. The two that are left out describe running daemons.
TABLES = [table for table in metadata.sorted_tables if table not in (replicas, leases)]
PAGE = 1000  # rows in memory at once
_LARGE_PAGE = 16  # for memories, each of which can be megabytes
_SNAPSHOT = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"


async def copy_state(source: Database, destination: Database) -> dict[str, int]:
    """Copy every table, and return the number of rows in each. The source is not changed."""
    if _identity(source) == _identity(destination):
        raise UsageError(f"database {source.name} is both the source and the destination")
    await require_current(source)
    async with _without_daemon(source), _without_daemon(destination):
        async with destination.read(timeout=None) as connection:
            await _require_empty(destination, connection)  # before a migration changes it
        await migrate(destination)
        async with destination.write(timeout=None) as connection:
            if destination.postgres:
                names = ", ".join(table.name for table in metadata.sorted_tables)
                await connection.exec_driver_sql(f"LOCK TABLE {names} IN EXCLUSIVE MODE")
            await _require_empty(destination, connection)
            counts = {}
            async with source.read(timeout=None) as reading:
                await reading.exec_driver_sql(_SNAPSHOT if source.postgres else "BEGIN")
                for table in TABLES:
                    counts[table.name] = await _copy_table(table, reading, connection, destination)
            await _require_no_replica(source)  # one may have started meanwhile
        return counts


async def _copy_table(
    table: Table, reading: AsyncConnection, writing: AsyncConnection, destination: Database
) -> int:
    """Errors of `writing` are translated here, or else they would name the source."""
    (key,) = table.primary_key
    query = first = select(table).order_by(key).limit(_LARGE_PAGE if table is memories else PAGE)
    last = None
    while rows := (await reading.execute(query)).all():
        with destination.translating_errors():
            await bulk.insert(writing, table, table.columns.keys(), [tuple(row) for row in rows])
        last = getattr(rows[-1], key.name)
        query = first.where(key > last)
    count = await _count(reading, table)
    last_serial = 0  # the highest ever given out, pruned rows included
    if table.autoincrement_column is not None:
        last_serial = max(last or 0, await _last_serial(reading, table))
    with destination.translating_errors():
        if (copied := await _count(writing, table)) != count:
            raise MonitorError(f"{table.name}: {copied} of {count} rows arrived; none is kept")
        if last_serial and last_serial > await _last_serial(writing, table):
            await _continue_after(writing, table, last_serial)
    return count


async def _count(connection: AsyncConnection, table: Table) -> int:
    return await connection.scalar(select(func.count()).select_from(table)) or 0


async def _last_serial(connection: AsyncConnection, table: Table) -> int:
    if connection.dialect.name == "sqlite":
        query = "SELECT seq FROM sqlite_sequence WHERE name = :table"
    else:
        query = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :key))"
    return await connection.scalar(text(query), _names(table)) or 0


async def _continue_after(connection: AsyncConnection, table: Table, last_serial: int) -> None:
    """Make the table's serial numbers go on from `last_serial`.

    A number that is used again would hide its item from a script whose cursor is past it.
    """
    if connection.dialect.name == "sqlite":
        statements = [
            "DELETE FROM sqlite_sequence WHERE name = :table",
            "INSERT INTO sqlite_sequence VALUES (:table, :last_serial)",
        ]
    else:
        statements = ["SELECT setval(pg_get_serial_sequence(:table, :key), :last_serial)"]
    for statement in statements:
        await connection.execute(text(statement), {**_names(table), "last_serial": last_serial})


def _names(table: Table) -> dict[str, str]:
    (key,) = table.primary_key
    return {"table": table.name, "key": key.name}


def _identity(database: Database) -> object:
    return database.path.resolve() if database.path else database.name


@contextlib.asynccontextmanager
async def _without_daemon(database: Database) -> AsyncIterator[None]:
    if database.path and is_locked(database.path):
        raise _running(database)
    with exclusive(database):
        await _require_no_replica(database)
        yield


async def _require_no_replica(database: Database) -> None:
    if database.postgres:
        async with database.read() as connection:
            has_schema = await _exists(connection, replicas)
        if has_schema and await has_daemon(database):
            raise _running(database)


def _running(database: Database) -> MonitorError:
    return MonitorError(f"a daemon is running on database {database.name}: stop it first")


async def _require_empty(database: Database, connection: AsyncConnection) -> None:
    for table in TABLES:
        if await _exists(connection, table) and await _count(connection, table):
            raise MonitorError(
                f"database {database.name} is not empty (it has {table.name}): nothing was copied"
            )


async def _exists(connection: AsyncConnection, table: Table) -> bool:
    return await connection.run_sync(lambda sync: inspect(sync).has_table(table.name))

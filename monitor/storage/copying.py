"""Copy everything stored into an empty database of either kind, in one transaction."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass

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


@dataclass(frozen=True, slots=True)
class _Page:
    table: Table
    rows: bulk.Rows


@dataclass(frozen=True, slots=True)
class _End:
    """Follows the last page of a table."""

    table: Table
    count: int
    last_serial: int  # the highest serial number ever given out, pruned rows included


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
            counts = await _fill(connection, source)
            await _require_no_replica(source)  # one may have started meanwhile
        return counts


async def _fill(connection: AsyncConnection, source: Database) -> dict[str, int]:
    counts = {}
    async with contextlib.aclosing(_read(source)) as parts:
        async for part in parts:
            table = part.table
            if isinstance(part, _Page):
                await bulk.insert(connection, table, table.columns.keys(), part.rows)
                continue
            copied = counts[table.name] = await _count(connection, table)
            if copied != part.count:
                raise MonitorError(
                    f"{table.name}: {copied} of {part.count} rows arrived; none is kept"
                )
            if part.last_serial and part.last_serial > await _last_serial(connection, table):
                await _continue_after(connection, table, part.last_serial)
    return counts


async def _read(source: Database) -> AsyncGenerator[_Page | _End]:
    """Yield all rows from one snapshot of the source.

    As a generator it keeps the caller's writes outside `source.read`, which would name the source
    in their errors.
    """
    async with source.read(timeout=None) as connection:
        snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
        await connection.exec_driver_sql(snapshot if source.postgres else "BEGIN")
        for table in TABLES:
            (key,) = table.primary_key
            size = _LARGE_PAGE if table is memories else PAGE
            query = first = select(table).order_by(key).limit(size)
            last = None
            while rows := (await connection.execute(query)).all():
                yield _Page(table, [tuple(row) for row in rows])
                last = getattr(rows[-1], key.name)
                query = first.where(key > last)
            last_serial = 0
            if table.autoincrement_column is not None:
                last_serial = max(last or 0, await _last_serial(connection, table))
            yield _End(table, await _count(connection, table), last_serial)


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

"""Write many rows in one statement, from plain tuples.

SQLAlchemy's own bulk forms process every value in Python, which would cost more than the probe
that made the row. Only names from the tables reach the SQL text; values are always parameters.
"""

import sqlite3
from collections.abc import Sequence
from itertools import chain

from sqlalchemy import Table
from sqlalchemy.ext.asyncio import AsyncConnection

Rows = Sequence[tuple[object, ...]]
MOST_PARAMETERS = 32_766 if sqlite3.sqlite_version_info >= (3, 32) else 999  # in one statement
_UPDATE_FROM = sqlite3.sqlite_version_info >= (3, 33)
_CHUNK = 5000  # rows that asyncpg encodes between two turns of the event loop
_BLOCKS = (128, 12, 1)  # few sizes, so that SQLite can keep the compiled statements


async def insert(
    connection: AsyncConnection, table: Table, names: Sequence[str], rows: Rows, suffix: str = ""
) -> None:
    """Rows get their serial numbers in the order given."""
    if not rows:
        return
    head = f"INSERT INTO {table.name} ({', '.join(names)})"
    if connection.dialect.name == "sqlite":
        await _in_blocks(connection, f"{head} VALUES {{}} {suffix}", rows)
        return
    statement = f"{head} SELECT * FROM {_unnest(connection, table, names)} {suffix}"
    for start in range(0, len(rows), _CHUNK):
        await connection.exec_driver_sql(statement, _columns(rows[start : start + _CHUNK]))


async def upsert(connection: AsyncConnection, table: Table, rows: Rows) -> None:
    """Insert or replace whole rows of a table whose first column is its key."""
    key, *others = names = table.columns.keys()
    settings = ", ".join(f"{name} = excluded.{name}" for name in others)
    await insert(connection, table, names, rows, f"ON CONFLICT ({key}) DO UPDATE SET {settings}")


async def revise(
    connection: AsyncConnection, table: Table, names: Sequence[str], rows: Rows
) -> set[object]:
    """Update rows given as (*values, id), each only if it follows the stored revision.

    Returns the ids that were refused. On SQLite there is no other writer, so there are none.
    """
    if not rows:
        return set()
    if connection.dialect.name == "sqlite" and not _UPDATE_FROM:
        settings = ", ".join(f"{name} = ?" for name in names)
        await connection.exec_driver_sql(
            f"UPDATE {table.name} SET {settings} WHERE id = ?", [*rows]
        )
        return set()
    if connection.dialect.name == "sqlite":
        settings = ", ".join(f"{name} = column{place}" for place, name in enumerate(names, 1))
        source = f"FROM (VALUES {{}}) WHERE id = column{len(names) + 1}"
        await _in_blocks(connection, f"UPDATE {table.name} SET {settings} {source}", rows)
        return set()
    settings = ", ".join(f"{name} = new.{name}" for name in names)
    names = (*names, "id")
    result = await connection.exec_driver_sql(
        f"UPDATE {table.name} AS old SET {settings}"
        f" FROM {_unnest(connection, table, names)} AS new ({', '.join(names)})"
        " WHERE old.id = new.id AND old.revision = new.revision - 1 RETURNING old.id",
        _columns(rows),
    )
    return {row[-1] for row in rows}.difference(result.scalars().all())


async def _in_blocks(connection: AsyncConnection, statement: str, rows: Rows) -> None:
    """Many rows to a statement, because SQLite's thread must regain the GIL after each one."""
    marks = f"({', '.join('?' * len(rows[0]))})"
    start = 0
    for block in _BLOCKS:
        size = min(block, MOST_PARAMETERS // len(rows[0]))
        starts = range(start, len(rows) - size + 1, size)
        if blocks := [tuple(chain.from_iterable(rows[at : at + size])) for at in starts]:
            await connection.exec_driver_sql(statement.format(", ".join([marks] * size)), blocks)
            start += size * len(blocks)


def _unnest(connection: AsyncConnection, table: Table, names: Sequence[str]) -> str:
    types = (table.c[name].type.compile(connection.dialect) for name in names)
    return f"unnest({', '.join(f'${place}::{kind}[]' for place, kind in enumerate(types, 1))})"


def _columns(rows: Rows) -> list[tuple[object, ...]]:
    return [tuple(zip(*rows, strict=True))]

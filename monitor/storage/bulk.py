"""Write many rows at once, from plain tuples.

SQLAlchemy's own bulk statements process every value in Python, which would cost more than the
probe that made the row. SQLite gets the rows through `executemany`, and Postgres as one array for
each column. Only the names of tables and columns go into the SQL text; values are parameters.
"""

import sqlite3
from collections.abc import Sequence

from sqlalchemy import Table
from sqlalchemy.ext.asyncio import AsyncConnection

Rows = Sequence[tuple[object, ...]]
MOST_PARAMETERS = 32_766 if sqlite3.sqlite_version_info >= (3, 32) else 999  # in one statement
_CHUNK = 5000  # rows in one statement on Postgres, whose driver encodes them on the event loop


async def insert(
    connection: AsyncConnection, table: Table, names: Sequence[str], rows: Rows, suffix: str = ""
) -> None:
    """Insert rows, which get their serial numbers in the order given."""
    if not rows:
        return
    head = f"INSERT INTO {table.name} ({', '.join(names)})"
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(names))
        await connection.exec_driver_sql(f"{head} VALUES ({marks}) {suffix}", list(rows))
        return
    statement = f"{head} SELECT * FROM {_unnest(connection, table, names)} {suffix}"
    for start in range(0, len(rows), _CHUNK):
        arrays = _arrays(table, names, rows[start : start + _CHUNK])
        await connection.exec_driver_sql(statement, arrays)


async def upsert(connection: AsyncConnection, table: Table, rows: Rows) -> None:
    """Insert or replace whole rows of a table whose first column is its key."""
    key, *others = names = table.columns.keys()
    settings = ", ".join(f"{name} = excluded.{name}" for name in others)
    await insert(connection, table, names, rows, f"ON CONFLICT ({key}) DO UPDATE SET {settings}")


async def update(
    connection: AsyncConnection, table: Table, names: Sequence[str], rows: Rows
) -> set[object]:
    """Update rows given as (*values, id), each only if its revision is the stored one plus 1.

    Returns the ids that were refused. SQLite has only one writer, so it need not check.
    """
    if not rows:
        return set()
    if connection.dialect.name == "sqlite":
        settings = ", ".join(f"{name} = ?" for name in names)
        statement = f"UPDATE {table.name} SET {settings} WHERE id = ?"
        await connection.exec_driver_sql(statement, list(rows))
        return set()
    settings = ", ".join(f"{name} = new.{name}" for name in names)
    names = (*names, "id")
    result = await connection.exec_driver_sql(
        f"UPDATE {table.name} AS old SET {settings}"
        f" FROM {_unnest(connection, table, names)} AS new ({', '.join(names)})"
        " WHERE old.id = new.id AND old.revision = new.revision - 1 RETURNING old.id",
        _arrays(table, names, rows),
    )
    return {row[-1] for row in rows}.difference(result.scalars().all())


def _unnest(connection: AsyncConnection, table: Table, names: Sequence[str]) -> str:
    """The SQL that turns one array parameter for each column back into rows."""
    types = (table.c[name].type.compile(connection.dialect) for name in names)
    return f"unnest({', '.join(f'%b::{kind}[]' for kind in types)})"  # %b is a binary parameter


def _arrays(table: Table, names: Sequence[str], rows: Rows) -> tuple[list[object], ...]:
    """One list for each column, all in the column's type: psycopg refuses a mix like [0, 0.5]."""
    types = (table.c[name].type.python_type for name in names)
    return tuple(
        [None if value is None else kind(value) for value in column]
        for kind, column in zip(types, zip(*rows, strict=True), strict=True)
    )

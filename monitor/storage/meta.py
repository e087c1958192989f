"""Single values that belong to the whole installation, such as its id and the scheduler's price."""

import uuid

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import Database
from monitor.storage.tables import meta

_INSTALLATION = "installation"


async def read_meta(database: Database, key: str) -> bytes | None:
    rows = await database.rows(select(meta.c.value).where(meta.c.key == key))
    return rows[0][0] if rows else None


async def write_meta(connection: AsyncConnection, key: str, value: bytes) -> None:
    """Set a value within the caller's transaction."""
    await bulk.upsert(connection, meta, [(key, value)])


async def installation_id(database: Database) -> uuid.UUID:
    """A random id, made at the first call. All replicas share it, and `copy-state` keeps it."""
    while (stored := await read_meta(database, _INSTALLATION)) is None:
        row = (_INSTALLATION, uuid.uuid4().bytes)
        async with database.write() as connection:
            await bulk.insert(connection, meta, ("key", "value"), [row], "ON CONFLICT DO NOTHING")
    return uuid.UUID(bytes=stored)

"""Single values that belong to the whole installation, such as its id and the scheduler's price."""

import uuid

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import Database
from monitor.storage.tables import meta

_INSTALLATION = "installation"


async def read_meta(database: Database, key: str) -> bytes | None:
    async with database.read() as connection:
        value: bytes | None = await connection.scalar(select(meta.c.value).where(meta.c.key == key))
    return value


async def write_meta(connection: AsyncConnection, key: str, value: bytes) -> None:
    """Set a value within the caller's transaction."""
    await bulk.upsert(connection, meta, [(key, value)])


async def installation_id(database: Database) -> uuid.UUID:
    """Made at the first call. All replicas share it, and it moves with the data."""
    while (stored := await read_meta(database, _INSTALLATION)) is None:
        row = (_INSTALLATION, uuid.uuid4().bytes)
        async with database.write() as connection:
            await bulk.insert(connection, meta, ("key", "value"), [row], "ON CONFLICT DO NOTHING")
    return uuid.UUID(bytes=stored)


async def last_seq_before_upgrade(database: Database) -> int:
    """The last item that the first release stored here; 0 if there is none."""
    return int(await read_meta(database, "upgraded") or 0)

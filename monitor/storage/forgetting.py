"""Find and delete one target's rows at a user's request, with or without a running daemon."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import select

from monitor.storage.database import Database
from monitor.storage.keys import key_of
from monitor.storage.lease import database_now
from monitor.storage.retention import delete_targets
from monitor.storage.tables import targets


class NamedRow(NamedTuple):
    id: int
    name: str
    url_key: int
    active: bool  # it was in the config that a daemon last ran


async def find_rows(database: Database, text: str) -> list[NamedRow]:
    """Those with this name, or else with this URL, as it is sent or as it is shown."""
    query = select(*(targets.c[name] for name in NamedRow._fields))
    key = key_of(text)
    shown = text.encode(errors="replace").decode()
    async with database.read() as connection:
        for which in (targets.c.name_key == key, targets.c.url_key == key, targets.c.url == shown):
            if rows := (await connection.execute(query.where(which))).all():
                return [NamedRow._make(row) for row in rows]
    return []


async def read_all_names(database: Database) -> list[str]:
    async with database.read() as connection:
        return list(await connection.scalars(select(targets.c.name)))


async def forget(database: Database, ids: Collection[int]) -> tuple[int, int]:
    """Returns how many targets and items were deleted. Messages about them are still delivered."""
    among = targets.c.id.in_(ids)
    async with database.write() as connection:
        retire = targets.update().where(among, targets.c.active)
        await connection.execute(retire.values(active=False, retired_at=database_now(database)))
    return await delete_targets(database, among)

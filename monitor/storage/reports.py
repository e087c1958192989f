"""Read what is stored, for commands and pages. Works whether or not a daemon is running."""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass

from sqlalchemy import select

from monitor.storage.database import Database
from monitor.storage.schema import require_current
from monitor.storage.tables import items, targets
from monitor.storage.values import Definition, State


@dataclass(frozen=True, slots=True)
class TargetReport:
    id: int
    definition: Definition
    state: State


class Reports:
    def __init__(self, database: Database) -> None:
        self.database = database

    async def targets(self) -> list[TargetReport]:
        """Every target in the config that the daemon last ran, in the order they were added."""
        columns = (targets.c[name] for name in (*Definition._fields, *State._fields))
        query = select(targets.c.id, *columns).where(targets.c.active).order_by(targets.c.id)
        split = 1 + len(Definition._fields)
        async with self.database.read() as connection:
            return [
                TargetReport(row[0], Definition._make(row[1:split]), State._make(row[split:]))
                for row in await connection.execute(query)
            ]

    async def history(self) -> list[tuple[str, float]]:
        """Each detected item's target, and the best guess of when it appeared."""
        appeared = items.c.detected - items.c.delay
        query = select(targets.c.name, appeared).join_from(items, targets).order_by(appeared)
        async with self.database.read() as connection:
            rows = await connection.execute(query.where(targets.c.active, ~items.c.baseline))
            return [(row[0], row[1]) for row in rows]


@contextlib.asynccontextmanager
async def open_reports(url: str) -> AsyncIterator[Reports]:
    async with Database(url) as database:
        await require_current(database)
        yield Reports(database)

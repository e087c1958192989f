"""Read what is stored, for commands and pages. Works whether or not a daemon is running.

`listing`, `item_log` and `totals` hold the other queries.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Executable, Row, case, func, select

from monitor.storage.database import LONG_PATIENCE, Database
from monitor.storage.schema import require_current
from monitor.storage.tables import cooldowns, items, subscriptions, targets
from monitor.storage.values import TargetConfigRow, TargetState
from monitor.target import Kind

# However many people are looking, the rest of the pool is left to the daemon's commits.
_READERS = 2
_SPLIT = 1 + len(TargetConfigRow._fields)
# A health check goes on through some of its host's rests, such as one after a 503.
_OBEYS_REST = cooldowns.c.holds_health | (targets.c.configured_kind != Kind.HEALTH.value)

TARGET_ROWS = select(
    targets.c.id,
    *(targets.c[name] for name in (*TargetConfigRow._fields, *TargetState._fields)),
    case((_OBEYS_REST, cooldowns.c.until)),
    *(
        select(func.max(column))
        .where(subscriptions.c.target_id == targets.c.id, subscriptions.c.wanted)
        .scalar_subquery()
        for column in (subscriptions.c.expires, subscriptions.c.last_error)
    ),
).outerjoin(cooldowns, cooldowns.c.host == targets.c.host)


@dataclass(frozen=True, slots=True)
class TargetReport:
    id: int
    definition: TargetConfigRow
    state: TargetState
    cooldown: float | None = None  # its host's rest holds it until then
    subscribed_until: float | None = None  # when its hub's lease ends, or ended
    subscription_error: str | None = None

    @property
    def title(self) -> str | None:
        """A feed's own title, if the config gives the target no name."""
        return None if self.definition.named else self.state.title

    @property
    def rate(self) -> float | None:
        """Items a second. Before the first item the scheduler has only a guess, which is hidden."""
        return self.state.rate if self.state.count else None

    @property
    def probe_rate(self) -> float | None:
        """Planned probes a second. There is no plan while it is paused or backing off."""
        return None if self.definition.paused or self.state.failures else self.state.probe_rate

    @classmethod
    def of(cls, row: Row[*tuple[Any, ...]]) -> "TargetReport":
        """From a row of `TARGET_ROWS`."""
        definition, state = TargetConfigRow._make(row[1:_SPLIT]), TargetState._make(row[_SPLIT:-3])
        return cls(row[0], definition, state, *row[-3:])


class Reports:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._readers = asyncio.Semaphore(_READERS)

    async def rows(self, query: Executable) -> list[Row[*tuple[Any, ...]]]:
        """A whole answer. No connection or snapshot is held while the caller uses it."""
        async with self._readers, self.database.read(LONG_PATIENCE) as connection:
            return list((await connection.execute(query)).all())

    async def value(self, query: Executable) -> Any:
        """The answer of a query that gives exactly one value."""
        return (await self.rows(query))[0][0]

    async def targets(self) -> list[TargetReport]:
        """Every target in the config that the daemon last ran, in the order they were added."""
        query = TARGET_ROWS.where(targets.c.active).order_by(targets.c.id)
        return [TargetReport.of(row) for row in await self.rows(query)]

    async def history(self) -> list[tuple[str, float]]:
        """Each detected item's target, and the best guess of when it appeared."""
        appeared = items.c.detected - items.c.delay
        query = select(targets.c.name, appeared).join_from(items, targets).order_by(appeared)
        rows = await self.rows(query.where(targets.c.active, ~items.c.baseline))
        return [(row[0], row[1]) for row in rows]


@contextlib.asynccontextmanager
async def open_reports(url: str) -> AsyncIterator[Reports]:
    async with Database(url) as database:
        await require_current(database)
        yield Reports(database)

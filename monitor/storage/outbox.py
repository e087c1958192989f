"""A destination's queue. A row that is not delivered is in one of three states.

waiting     `next_attempt` is null or past
claimed     `next_attempt` is when the send in flight must have ended (Postgres only)
set aside   `last_error` starts with a mark, and `next_attempt` is the time of the next offer

A claimed row holds back those behind it, which keeps the order. One that is set aside does not.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, func, select

from monitor.storage.database import Database
from monitor.storage.lease import Lease, database_now
from monitor.storage.tables import outbox

_MARK = "set aside: "
_ASIDE = func.coalesce(outbox.c.last_error, "").startswith(_MARK)
_UNDELIVERED = outbox.c.delivered.is_(None)


@dataclass(frozen=True, slots=True)
class QueuedMessage:
    seq: int
    message_id: str
    payload: str
    created: float
    aside: bool


@dataclass(frozen=True, slots=True)
class Backlog:
    depth: int = 0
    oldest_created: float | None = None
    aside: int = 0  # not part of the other two


class Outbox:
    def __init__(self, lease: Lease, destination: str) -> None:
        self.lease = lease
        self._mine = _UNDELIVERED & (outbox.c.destination == destination)
        self._in_doubt: set[float] = set()  # expiries of our claims whose commit was not answered

    async def front(self, limit: int) -> list[QueuedMessage]:
        """The oldest rows, but for those that are set aside until later."""
        columns = (outbox.c.seq, outbox.c.message_id, outbox.c.payload, outbox.c.created, _ASIDE)
        query = select(*columns).where(self._mine, ~_ASIDE | self._due())
        # Postgres uses the index for the order only if all of its columns are named.
        query = query.order_by(outbox.c.delivered, outbox.c.destination, outbox.c.seq)
        async with self.lease.database.read() as connection:
            rows = await connection.execute(query.limit(limit))
            return [QueuedMessage(*row) for row in rows]

    async def next_offer(self) -> float | None:
        """Seconds until a row that is set aside is due."""
        query = select(func.min(outbox.c.next_attempt) - self._now()).where(self._mine)
        async with self.lease.database.read() as connection:
            seconds: float | None = await connection.scalar(query)
        return seconds

    async def claim(self, rows: Sequence[QueuedMessage], seconds: float) -> bool:
        """Check the lease and keep every other sender off these rows: all of them, or none.

        A lease alone is not enough, since it can run out while a send is in flight.
        """
        if not self.lease.database.postgres:
            return True
        unclaimed = self._due() | outbox.c.next_attempt.in_(self._in_doubt)
        free = select(outbox.c.seq).where(_among(rows), _UNDELIVERED, unclaimed)
        claim = outbox.update().where(outbox.c.seq.in_(free.with_for_update(skip_locked=True)))
        claim = claim.values(next_attempt=self._now() + seconds)
        async with self.lease.write() as connection:
            expiries = (await connection.scalars(claim.returning(outbox.c.next_attempt))).all()
            if len(expiries) < len(rows):
                await connection.rollback()
                return False
            self._in_doubt.update(expiries)
        self._in_doubt.clear()
        return True

    async def check_lease(self) -> None:
        if self.lease.database.postgres:
            async with self.lease.database.read() as connection:
                await self.lease.check(connection)

    async def release(self, rows: Sequence[QueuedMessage]) -> None:
        if self.lease.database.postgres:
            await self._set(_among(rows), next_attempt=None)

    async def mark_delivered(self, rows: Sequence[QueuedMessage]) -> None:
        await self._attempted(rows, delivered=self._now(), next_attempt=None, last_error=None)

    async def mark_failed(self, rows: Sequence[QueuedMessage], error: str, release: bool) -> None:
        mark = _MARK if rows[0].aside else ""
        claim = None if release else outbox.c.next_attempt
        await self._attempted(rows, next_attempt=claim, last_error=mark + error)

    async def set_aside(self, rows: Sequence[QueuedMessage], error: str, seconds: float) -> None:
        await self._attempted(rows, next_attempt=self._now() + seconds, last_error=_MARK + error)

    async def offer_again(self, beyond: float) -> None:
        """Make due what is set aside for longer than any claim lasts."""
        await self._set(_ASIDE & (outbox.c.next_attempt > self._now() + beyond), next_attempt=None)

    async def _attempted(self, rows: Sequence[QueuedMessage], **values: object) -> None:
        await self._set(_among(rows), attempts=outbox.c.attempts + 1, **values)

    async def _set(self, which: ColumnElement[bool], **values: object) -> None:
        async with self.lease.write() as connection:
            await connection.execute(outbox.update().where(self._mine, which).values(**values))

    def _due(self) -> ColumnElement[bool]:
        return outbox.c.next_attempt.is_(None) | (outbox.c.next_attempt <= self._now())

    def _now(self) -> ColumnElement[float]:
        return database_now(self.lease.database)


async def read_backlogs(database: Database, destinations: Collection[str]) -> dict[str, Backlog]:
    """Destinations with nothing undelivered are left out."""
    query = (
        select(
            outbox.c.destination,
            func.count().filter(~_ASIDE),
            func.min(outbox.c.created).filter(~_ASIDE),
            func.count().filter(_ASIDE),
        )
        .where(_UNDELIVERED, outbox.c.destination.in_(destinations))
        .group_by(outbox.c.destination)
    )
    async with database.read() as connection:
        return {name: Backlog(*rest) for name, *rest in await connection.execute(query)}


def _among(rows: Sequence[QueuedMessage]) -> ColumnElement[bool]:
    return outbox.c.seq.in_([row.seq for row in rows])

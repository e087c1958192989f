"""Each destination's queue of messages. An undelivered row is in one of three states.

waiting     `next_attempt` is null or in the past
claimed     a replica is sending it, and must be done by `next_attempt` (Postgres only)
set aside   it keeps failing: `last_error` starts with a mark, and it is retried at `next_attempt`

A claimed row holds back those behind it, which keeps the order. One that is set aside does not.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, case, func, select

from monitor.storage.database import Database
from monitor.storage.replicas import Lease, database_now
from monitor.storage.tables import outbox

_MARK = "set aside: "
IS_SET_ASIDE = func.coalesce(outbox.c.last_error, "").startswith(_MARK)
_UNDELIVERED = outbox.c.delivered.is_(None)
_WAITING_COUNT = func.count(case((~IS_SET_ASIDE, 1)))
_ASIDE_COUNT = func.count(case((IS_SET_ASIDE, 1)))
# Postgres uses the index for the order only if all of its columns are named.
_QUEUE_ORDER = (outbox.c.delivered, outbox.c.destination, outbox.c.seq)


@dataclass(frozen=True, slots=True)
class QueuedMessage:
    seq: int
    message_id: str
    payload: str
    created: float
    aside: bool
    accepted_by: frozenset[str]  # the recipients of an Apprise URL that have it already


@dataclass(frozen=True, slots=True)
class Backlog:
    """The messages that wait for one destination."""

    depth: int = 0
    oldest_created: float | None = None
    aside: int = 0  # those that are set aside, which `depth` and `oldest_created` leave out


@dataclass(frozen=True, slots=True)
class StuckMessages:
    """A destination with messages that it has failed to take."""

    destination: str
    waiting: int
    set_aside: int
    oldest_created: float
    error: str  # the latest


class Outbox:
    """The queue of one destination, as its sender uses it."""

    def __init__(self, lease: Lease, destination: str) -> None:
        self.lease = lease
        self._mine = _UNDELIVERED & (outbox.c.destination == destination)
        # The expiry times of our own claims whose commit got no reply. We may claim those again.
        self._unconfirmed: set[float] = set()

    async def front(self, limit: int) -> list[QueuedMessage]:
        """The oldest rows, except those that are set aside and not yet due."""
        return await self._read(~IS_SET_ASIDE | self._due(), _QUEUE_ORDER, limit)

    async def both_ends(self, limit: int) -> list[QueuedMessage]:
        """The oldest `limit` rows that are not set aside, followed by the newest one."""
        oldest = await self._read(~IS_SET_ASIDE, _QUEUE_ORDER, limit)
        newest = await self._read(~IS_SET_ASIDE, [column.desc() for column in _QUEUE_ORDER], 1)
        return oldest + [row for row in newest if row not in oldest]

    async def next_offer(self) -> float | None:
        """Seconds until a row that is set aside is due."""
        query = select(func.min(outbox.c.next_attempt) - self._now()).where(self._mine)
        seconds: float | None = (await self.lease.database.rows(query))[0][0]
        return seconds

    async def claim(self, rows: Sequence[QueuedMessage], seconds: float) -> bool:
        """Check the lease and keep every other sender off these rows: all of them, or none.

        A lease alone is not enough, since it can run out while a send is in flight.
        """
        if not self.lease.database.postgres:
            return True
        unclaimed = self._due() | outbox.c.next_attempt.in_(self._unconfirmed)
        free = select(outbox.c.seq).where(_among(rows), _UNDELIVERED, unclaimed)
        claim = outbox.update().where(outbox.c.seq.in_(free.with_for_update(skip_locked=True)))
        claim = claim.values(next_attempt=self._now() + seconds)
        async with self.lease.write() as connection:
            expiries = (await connection.scalars(claim.returning(outbox.c.next_attempt))).all()
            if len(expiries) < len(rows):
                await connection.rollback()
                return False
            self._unconfirmed.update(expiries)
        self._unconfirmed.clear()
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

    async def set_aside(
        self,
        rows: Sequence[QueuedMessage],
        error: str,
        seconds: float,
        accepted_by: Collection[str] = (),
    ) -> None:
        await self._attempted(
            rows,
            next_attempt=self._now() + seconds,
            last_error=_MARK + error,
            accepted_by=" ".join(sorted(accepted_by)) or outbox.c.accepted_by,
        )

    async def offer_again(self, beyond: float) -> None:
        """Make set-aside rows due now, except any due within `beyond` s, which may be claimed."""
        later = outbox.c.next_attempt > self._now() + beyond
        await self._set(IS_SET_ASIDE & later, next_attempt=None)

    async def _read(
        self, which: ColumnElement[bool], order: Sequence[ColumnElement[Any]], limit: int
    ) -> list[QueuedMessage]:
        columns = outbox.c["seq", "message_id", "payload", "created"]
        query = select(*columns, IS_SET_ASIDE, outbox.c.accepted_by).where(self._mine, which)
        found = await self.lease.database.rows(query.order_by(*order).limit(limit))
        return [
            QueuedMessage(seq, message_id, payload, created, aside, frozenset((by or "").split()))
            for seq, message_id, payload, created, aside, by in found
        ]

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
    oldest = func.min(case((~IS_SET_ASIDE, outbox.c.created)))
    query = select(outbox.c.destination, _WAITING_COUNT, oldest, _ASIDE_COUNT)
    query = query.where(_UNDELIVERED, outbox.c.destination.in_(destinations))
    rows = await database.rows(query.group_by(outbox.c.destination))
    return {name: Backlog(*rest) for name, *rest in rows}


async def read_stuck(database: Database) -> list[StuckMessages]:
    """Every destination whose undelivered messages include one that has failed."""
    last_failed = func.max(case((outbox.c.last_error.is_not(None), outbox.c.seq))).label("seq")
    oldest = func.min(outbox.c.created)
    sums = select(outbox.c.destination, _WAITING_COUNT, _ASIDE_COUNT, oldest, last_failed)
    totals = sums.where(_UNDELIVERED).group_by(outbox.c.destination).subquery()
    query = select(totals, outbox.c.last_error).where(outbox.c.seq == totals.c.seq)
    rows = await database.rows(query.order_by(totals.c.destination))
    return [
        StuckMessages(name, waiting, aside, created, error.removeprefix(_MARK))
        for name, waiting, aside, created, _, error in rows
    ]


def _among(rows: Sequence[QueuedMessage]) -> ColumnElement[bool]:
    return outbox.c.seq.in_([row.seq for row in rows])

"""WebSub subscriptions. A callback may reach any replica, so none of this needs a lease."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

from sqlalchemy import ColumnElement, select

from monitor.storage.database import Database
from monitor.storage.tables import subscriptions, targets

_CHUNK = 500
_columns = subscriptions.c


class SubscriptionRow(NamedTuple):
    token: str  # the unguessable end of the callback
    target_id: int
    source: str  # the target's URL
    hub: str
    topic: str
    callback: str
    secret: str
    wanted: bool = True  # False while it is being unsubscribed
    requested: float | None = None  # when the hub was asked, until it has verified the request
    expires: float | None = None  # None until it is verified
    next_attempt: float = 0.0  # when to ask the hub again
    failures: int = 0  # requests since the last verified one, including one that is under way
    last_error: str | None = None
    last_ping: float | None = None

    def is_live(self, now: float) -> bool:
        return self.wanted and self.expires is not None and self.expires > now


async def read_subscription(database: Database, token: str) -> SubscriptionRow | None:
    rows = await database.rows(select(subscriptions).where(_columns.token == token))
    return SubscriptionRow._make(rows[0]) if rows else None


async def read_subscriptions(database: Database) -> list[tuple[SubscriptionRow, bool]]:
    """Every row, and whether its target is still in the config and not paused."""
    joined = subscriptions.outerjoin(targets, targets.c.id == _columns.target_id)
    query = select(subscriptions, targets.c.active & ~targets.c.paused).select_from(joined)
    rows = await database.rows(query.order_by(_columns.token))
    return [(SubscriptionRow._make(row[:-1]), bool(row[-1])) for row in rows]


async def add_subscriptions(database: Database, rows: Sequence[SubscriptionRow]) -> None:
    async with database.write() as connection:
        await connection.execute(subscriptions.insert(), [row._asdict() for row in rows])


async def end_subscriptions(database: Database, tokens: Collection[str]) -> None:
    """Mark these subscriptions as unwanted, so that their hubs are told at once."""
    ending = subscriptions.update().values(wanted=False, requested=None, next_attempt=0, failures=0)
    rest = iter(tokens)
    async with database.write() as connection:
        while chunk := list(islice(rest, _CHUNK)):
            await connection.execute(ending.where(_columns.token.in_(chunk), _columns.wanted))


async def delete_subscription(database: Database, token: str) -> None:
    await database.execute(subscriptions.delete().where(_columns.token == token))


async def claim_request(database: Database, row: SubscriptionRow, now: float, retry: float) -> bool:
    """Note that the hub is being asked. False if the row has changed, or another replica asks.

    The request counts as failed until it is verified, so that a crash needs no clean-up.
    """
    unchanged = _still_as(row) & (_columns.next_attempt == row.next_attempt)
    values = {"requested": now, "next_attempt": retry, "failures": row.failures + 1}
    return await _update(database, unchanged, **values)


async def record_refusal(
    database: Database, row: SubscriptionRow, error: str, retry: float
) -> bool:
    """Store why a request failed. False if the hub has verified it all the same."""
    unverified = _still_as(row) & _columns.requested.is_not(None)
    return await _update(database, unverified, last_error=error, next_attempt=retry)


async def record_lease(
    database: Database, row: SubscriptionRow, expires: float, renew: float
) -> bool:
    """Store the lease that the hub granted. False if the subscription has just been ended."""
    cleared = {"requested": None, "failures": 0, "last_error": None}
    return await _update(database, _still_as(row), expires=expires, next_attempt=renew, **cleared)


async def record_denial(database: Database, row: SubscriptionRow, error: str, retry: float) -> None:
    values = {"requested": None, "expires": None, "last_error": error, "next_attempt": retry}
    await _update(database, _still_as(row), **values)


async def record_ping(database: Database, token: str, now: float) -> None:
    await _update(database, _columns.token == token, last_ping=now)


def _still_as(row: SubscriptionRow) -> ColumnElement[bool]:
    """Matches the row, unless it has been ended since it was read."""
    return (_columns.token == row.token) & (_columns.wanted == row.wanted)


async def _update(database: Database, which: ColumnElement[bool], **values: object) -> bool:
    return bool(await database.execute(subscriptions.update().where(which).values(**values)))

"""Delete old rows, and the targets that a user asks to forget.

Rows go a few at a time, so that probes can commit in between. Detection never reads the log of
items, so a deleted item is not found again.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, ColumnElement, case, select

from monitor.settings import Retention
from monitor.storage.bulk import MOST_PARAMETERS
from monitor.storage.database import LONG_TIMEOUT, Database, Lock
from monitor.storage.meta import read_meta, write_meta
from monitor.storage.outbox import IS_SET_ASIDE
from monitor.storage.replicas import Lease, database_now
from monitor.storage.tables import (
    cooldowns,
    items,
    memories,
    models,
    outbox,
    refreshes,
    subscriptions,
    targets,
)
from monitor.times import DAY, HOUR, span

log = logging.getLogger("monitor")

CHUNK = min(1000, MOST_PARAMETERS // 2)  # rows in one transaction
_GAP_KEPT = 7 * DAY  # a host's learned gap is kept for this long after its cooldown ends

_CLOCK_KEY = "retention_clock"  # in `meta`: the trusted time, and how long a jump has lasted
_SMALL_JUMP = HOUR  # the wall clock may jump this far and still be trusted
_LONGEST_WAIT = 7 * DAY  # a larger jump is accepted once it has lasted this long

_Writer = Lease | Database  # a command writes with no lease


@dataclass(frozen=True, slots=True)
class Pruned:
    """How many rows of each kind were deleted."""

    items: int = 0
    delivered: int = 0
    undelivered: int = 0
    cooldowns: int = 0
    targets: int = 0


async def prune(
    lease: Lease, retention: Retention, destinations: Collection[str], now: float
) -> Pruned:
    """Several replicas may prune at once. `destinations` names all that are configured."""
    old_items = old_messages = undelivered = old_targets = 0
    if math.isfinite(retention.items):
        old_items = await _delete(lease, items.c.seq, items.c.detected < now - retention.items)
        undelivered = await _drop_undelivered(lease, retention.items, destinations, now)
        old_targets, _ = await _delete_targets(lease, targets.c.retired_at < now - retention.items)
    if math.isfinite(retention.outbox):
        sent_long_ago = outbox.c.delivered < now - retention.outbox
        old_messages = await _delete(lease, outbox.c.seq, sent_long_ago)
    kept_until = cooldowns.c.until + case((cooldowns.c.gap > 0, _GAP_KEPT), else_=0.0)
    expired = await _delete(lease, cooldowns.c.host, kept_until < now)
    # A refresh request would wait for ever if its target is paused or gone.
    probed = (targets.c.id == refreshes.c.target_id, targets.c.active, ~targets.c.paused)
    await _delete(lease, refreshes.c.target_id, ~select(targets.c.id).where(*probed).exists())
    return Pruned(old_items, old_messages, undelivered, expired, old_targets)


async def forget(database: Database, ids: Collection[int]) -> tuple[int, int]:
    """Delete targets now, whether or not a daemon runs. Messages about them are still delivered.

    Returns how many targets and items were deleted.
    """
    among = targets.c.id.in_(ids)
    retire = targets.update().where(among, targets.c.active)
    await database.execute(retire.values(active=False, retired_at=database_now(database)))
    return await _delete_targets(database, among)


class RetentionClock:
    """The time by which rows count as old. A wall clock that jumps ahead does not move it.

    The last trusted time is stored. If the wall clock is far ahead of it, either the clock is
    wrong or the daemon was stopped for long. The two look alike, so at first only running time
    counts. That may keep rows a little longer, whereas trusting a wrong clock would delete all.
    """

    def __init__(self, now: float, steady: Callable[[], float] = time.monotonic) -> None:
        """`now` is trusted if the database has no time yet."""
        self._steady = steady
        self._started = now
        self._last_read = steady()
        self._warned = False

    async def read(self, lease: Lease, retention: Retention, now: float) -> float:
        """The time to prune by: `now`, or earlier."""
        stored = await read_meta(lease.database, _CLOCK_KEY)
        trusted, waited = map(float, stored.split()) if stored else (self._started, 0.0)
        reading = self._steady()
        elapsed, self._last_read = reading - self._last_read, reading
        # Once a jump has lasted for the retention period, the rows from before it are old by
        # either clock, so there is no need to wait longer.
        wait_left = min(_LONGEST_WAIT, max(retention.items, retention.outbox)) - waited - elapsed
        if now < trusted - _SMALL_JUMP:  # a wall clock that is behind must not set ours back
            trusted, waited = trusted + elapsed, 0.0
        elif now <= trusted + elapsed + _SMALL_JUMP or wait_left <= 0:
            trusted, waited, self._warned = now, 0.0, False
        else:
            trusted, waited = trusted + elapsed, waited + elapsed
            if now > trusted + DAY and not self._warned:
                self._warned = True
                log.warning(
                    "the clock is %s ahead of the last run; retention believes that in %s",
                    span(now - trusted),
                    span(wait_left),
                )
        async with lease.write() as connection:
            await write_meta(connection, _CLOCK_KEY, f"{trusted} {waited}".encode())
        return min(now, trusted)


async def _delete_targets(writer: _Writer, which: ColumnElement[bool]) -> tuple[int, int]:
    """Delete targets that have left the config. Returns how many, and how many items with them."""
    database = _database(writer)
    gone = select(targets.c.id).where(~targets.c.active, which)
    deleted = their_items = 0
    while ids := [row.id for row in await database.rows(gone.limit(CHUNK // 5))]:
        still_gone = gone.where(targets.c.id.in_(ids))
        their_items += await _delete(writer, items.c.seq, items.c.target_id.in_(still_gone))
        async with writer.write() as connection:
            await database.lock(connection, Lock.DEFINITIONS)  # none can be bound again meanwhile
            for table in (items, memories, models, refreshes):
                await connection.execute(table.delete().where(table.c.target_id.in_(still_gone)))
            # SQLite may give the id to another target before the hub has been told.
            theirs = subscriptions.update().where(subscriptions.c.target_id.in_(still_gone))
            await connection.execute(theirs.values(target_id=0))
            rows = targets.delete().where(targets.c.id.in_(ids), ~targets.c.active, which)
            deleted += (await connection.execute(rows)).rowcount
    return deleted, their_items


async def _drop_undelivered(
    lease: Lease, age: float, destinations: Collection[str], now: float
) -> int:
    """Delete stale messages, except those set aside for a configured destination."""
    lost: Counter[str] = Counter()
    kept = IS_SET_ASIDE & outbox.c.destination.in_(destinations)
    stale = outbox.c.delivered.is_(None) & (outbox.c.created < now - age) & ~kept
    try:
        async for names in _delete_in_chunks(lease, outbox.c.seq, stale, outbox.c.destination):
            lost.update(names)
    finally:
        for name, count in lost.items():
            log.warning(
                "destination %s%s: dropped %d message(s) still undelivered after %s",
                name,
                "" if name in destinations else " (no longer configured)",
                count,
                span(age),
            )
    return lost.total()


async def _delete(writer: _Writer, key: Column[Any], old: ColumnElement[bool]) -> int:
    return sum([len(chunk) async for chunk in _delete_in_chunks(writer, key, old, key)])


async def _delete_in_chunks(
    writer: _Writer, key: Column[Any], old: ColumnElement[bool], returned: Column[Any]
) -> AsyncIterator[Sequence[Any]]:
    """After each transaction, yields the column `returned` of the rows that it deleted."""
    while True:
        started = time.monotonic()
        # The search holds no lock, and with nothing to remove nothing is written.
        found = await _database(writer).rows(select(key).where(old).limit(CHUNK), LONG_TIMEOUT)
        if not (keys := [row[0] for row in found]):
            return
        # Rows that another replica has locked are left to it, so neither waits or deadlocks.
        free = select(key, returned).where(key.in_(keys), old).with_for_update(skip_locked=True)
        async with writer.write() as connection:
            # Two statements, because SQLite has RETURNING only from 3.35.
            removed = (await connection.execute(free)).all()
            await connection.execute(key.table.delete().where(key.in_([row[0] for row in removed])))
        yield [row[1] for row in removed]
        if len(keys) < CHUNK or not removed:
            return
        await asyncio.sleep(time.monotonic() - started)  # probes get at least half of the time


def _database(writer: _Writer) -> Database:
    return writer.database if isinstance(writer, Lease) else writer

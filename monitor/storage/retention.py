"""Remove old rows, a few at a time. Detection reads none of them, so no item comes back."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, ColumnElement, case, select

from monitor.settings import Retention
from monitor.storage.bulk import MOST_PARAMETERS
from monitor.storage.database import LONG_PATIENCE, Database, Lock
from monitor.storage.lease import Lease
from monitor.storage.outbox import IS_SET_ASIDE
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
from monitor.times import span

log = logging.getLogger("monitor")

CHUNK = min(1000, MOST_PARAMETERS // 2)  # rows in one transaction
_GAP_KEPT = 7 * 86400.0  # a host's learned gap outlasts its rest by this long

Writer = Lease | Database


@dataclass(frozen=True, slots=True)
class Pruned:
    items: int = 0
    delivered: int = 0
    undelivered: int = 0
    cooldowns: int = 0
    targets: int = 0


async def prune(
    lease: Lease, retention: Retention, destinations: Collection[str], now: float
) -> Pruned:
    """`destinations` names all that are configured. Several replicas may prune at once."""
    old_items = old_messages = undelivered = old_targets = 0
    if math.isfinite(retention.items):
        old_items = await _count(lease, items.c.seq, items.c.detected < now - retention.items)
        undelivered = await _drop_undelivered(lease, retention.items, destinations, now)
        old_targets, _ = await delete_targets(lease, targets.c.retired_at < now - retention.items)
    if math.isfinite(retention.outbox):
        old_messages = await _count(
            lease, outbox.c.seq, outbox.c.delivered < now - retention.outbox
        )
    kept_until = cooldowns.c.until + case((cooldowns.c.gap > 0, _GAP_KEPT), else_=0.0)
    expired = await _count(lease, cooldowns.c.host, kept_until < now)
    probed = (targets.c.id == refreshes.c.target_id, targets.c.active, ~targets.c.paused)
    await _count(lease, refreshes.c.target_id, ~select(targets.c.id).where(*probed).exists())
    return Pruned(old_items, old_messages, undelivered, expired, old_targets)


async def delete_targets(writer: Writer, which: ColumnElement[bool]) -> tuple[int, int]:
    """Delete targets that have left the config. Returns how many, and how many items with them."""
    database, gone = _database(writer), select(targets.c.id).where(~targets.c.active, which)
    deleted = their_items = 0
    while True:
        async with database.read() as connection:
            ids = (await connection.scalars(gone.limit(CHUNK // 5))).all()
        if not ids:
            return deleted, their_items
        still_gone = gone.where(targets.c.id.in_(ids))
        their_items += await _count(writer, items.c.seq, items.c.target_id.in_(still_gone))
        async with writer.write() as connection:
            await database.lock(connection, Lock.DEFINITIONS)  # none can return meanwhile
            for table in (items, memories, models, refreshes):
                await connection.execute(table.delete().where(table.c.target_id.in_(still_gone)))
            # SQLite may give the id to another target before the hub has been told.
            theirs = subscriptions.update().where(subscriptions.c.target_id.in_(still_gone))
            await connection.execute(theirs.values(target_id=0))
            rows = targets.delete().where(targets.c.id.in_(ids), ~targets.c.active, which)
            deleted += (await connection.execute(rows)).rowcount


async def _drop_undelivered(
    lease: Lease, age: float, destinations: Collection[str], now: float
) -> int:
    lost: Counter[str] = Counter()
    kept = IS_SET_ASIDE & outbox.c.destination.in_(destinations)
    stale = outbox.c.delivered.is_(None) & (outbox.c.created < now - age) & ~kept
    try:
        async for names in _delete(lease, outbox.c.seq, stale, outbox.c.destination):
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


async def _count(writer: Writer, key: Column[Any], old: ColumnElement[bool]) -> int:
    return sum([len(chunk) async for chunk in _delete(writer, key, old, key)])


async def _delete(
    writer: Writer, key: Column[Any], old: ColumnElement[bool], shown: Column[Any]
) -> AsyncIterator[Sequence[Any]]:
    """Yields `shown` of the rows that each transaction removed."""
    while True:
        started = time.monotonic()
        # The search holds no lock, and with nothing to remove nothing is written.
        async with _database(writer).read(LONG_PATIENCE) as connection:
            keys = (await connection.scalars(select(key).where(old).limit(CHUNK))).all()
        if not keys:
            return
        # Rows that another replica has locked are left to it, so neither waits or deadlocks.
        free = select(key, shown).where(key.in_(keys), old).with_for_update(skip_locked=True)
        async with writer.write() as connection:
            # Two statements, because SQLite has RETURNING only from 3.35.
            removed = (await connection.execute(free)).all()
            await connection.execute(key.table.delete().where(key.in_([row[0] for row in removed])))
        yield [row[1] for row in removed]
        if len(keys) < CHUNK or not removed:
            return
        await asyncio.sleep(time.monotonic() - started)  # probes get at least half of the time


def _database(writer: Writer) -> Database:
    return writer.database if isinstance(writer, Lease) else writer

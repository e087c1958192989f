"""Remove old rows, a few at a time. Detection reads none of them, so no item comes back."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, ColumnElement, select

from monitor.settings import Retention
from monitor.storage.lease import Lease
from monitor.storage.tables import cooldowns, items, outbox
from monitor.times import span

log = logging.getLogger("monitor")

CHUNK = 1000  # rows in one transaction


@dataclass(frozen=True, slots=True)
class Pruned:
    items: int = 0
    delivered: int = 0
    undelivered: int = 0
    cooldowns: int = 0


async def prune(
    lease: Lease, retention: Retention, destinations: Collection[str], now: float
) -> Pruned:
    """`destinations` names all that are configured. Several replicas may prune at once."""
    old_items = old_messages = undelivered = 0
    if math.isfinite(retention.items):
        old_items = await _count(lease, items.c.seq, items.c.detected < now - retention.items)
        undelivered = await _drop_undelivered(lease, retention.items, destinations, now)
    if math.isfinite(retention.outbox):
        old_messages = await _count(
            lease, outbox.c.seq, outbox.c.delivered < now - retention.outbox
        )
    expired = await _count(lease, cooldowns.c.host, cooldowns.c.until < now)
    return Pruned(old_items, old_messages, undelivered, expired)


async def _drop_undelivered(
    lease: Lease, age: float, destinations: Collection[str], now: float
) -> int:
    lost: Counter[str] = Counter()
    stale = outbox.c.delivered.is_(None) & (outbox.c.created < now - age)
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


async def _count(lease: Lease, key: Column[Any], old: ColumnElement[bool]) -> int:
    return sum([len(chunk) async for chunk in _delete(lease, key, old, key)])


async def _delete(
    lease: Lease, key: Column[Any], old: ColumnElement[bool], shown: Column[Any]
) -> AsyncIterator[Sequence[Any]]:
    """Yields `shown` of the rows that each transaction removed."""
    while True:
        started = time.monotonic()
        # The search holds no lock, and with nothing to remove nothing is written.
        async with lease.database.read() as connection:
            keys = (await connection.scalars(select(key).where(old).limit(CHUNK))).all()
        if not keys:
            return
        # Rows that another replica has locked are left to it, so neither waits or deadlocks.
        free = select(key).where(key.in_(keys), old).with_for_update(skip_locked=True)
        async with lease.write() as connection:
            statement = key.table.delete().where(key.in_(free)).returning(shown)
            removed = (await connection.scalars(statement)).all()
        yield removed
        if len(keys) < CHUNK or not removed:
            return
        await asyncio.sleep(time.monotonic() - started)  # probes get at least half of the time

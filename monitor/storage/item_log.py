"""Read the log of items. `seq` rises in commit order, so a reader that keeps it misses none."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Select, func, literal, select, tuple_

from monitor.storage.listing import CHUNK
from monitor.storage.reports import Reports
from monitor.storage.tables import items, targets
from monitor.storage.values import ItemRow


class ItemReport(NamedTuple):
    seq: int
    target: str
    group: str
    item: ItemRow


@dataclass(frozen=True, slots=True)
class ItemFilter:
    target_id: int | None = None
    group: str | None = None
    since: float | None = None  # detected then or later
    baseline: bool = False  # those of baselines too


async def last_seq(reports: Reports) -> int:
    """Every item up to this one has committed, and every later one will have a higher number."""
    return int((await reports.rows(select(func.max(items.c.seq))))[0][0] or 0)


async def walk_items(
    reports: Reports, selection: ItemFilter, after: int, until: int, chunk: int = CHUNK
) -> AsyncIterator[list[ItemReport]]:
    """Those with `after < seq <= until`, in commit order, a few at a time."""
    query = _query(selection).where(items.c.seq <= until).order_by(items.c.seq).limit(chunk)
    while found := await _read(reports, query.where(items.c.seq > after)):
        yield found
        if len(found) < chunk:
            return
        after = found[-1].seq


async def walk_items_by_time(
    reports: Reports, selection: ItemFilter, until: int, chunk: int
) -> AsyncIterator[list[ItemReport]]:
    """Those with `seq <= until`, by time of detection. Commits may be a little out of order."""
    if selection.target_id is not None:  # those of one target never are
        async for found in walk_items(reports, selection, 0, until, chunk):
            yield found
        return
    place = (items.c.detected, items.c.seq)
    # The sum keeps the planner on the index of times; by `seq` it would sort for every chunk.
    query = rest = _query(selection).where(items.c.seq + 0 <= until).order_by(*place).limit(chunk)
    while found := await _read(reports, rest):
        yield found
        last = literal(found[-1].item.detected), literal(found[-1].seq, items.c.seq.type)
        rest = query.where(tuple_(*place) > tuple_(*last))


async def latest_items(reports: Reports, selection: ItemFilter, limit: int) -> list[ItemReport]:
    """The newest first."""
    query = _query(selection)
    if selection.target_id is None and not selection.baseline:
        query = query.where(~items.c.baseline)  # by the index, past any number of baselines
    return await _read(reports, query.order_by(items.c.seq.desc()).limit(limit))


async def latest_delays(reports: Reports, limit: int, target_id: int | None = None) -> list[float]:
    which = ~items.c.baseline if target_id is None else items.c.target_id == target_id
    query = select(items.c.delay).where(which, items.c.delay.is_not(None))
    return [row[0] for row in await reports.rows(query.order_by(items.c.seq.desc()).limit(limit))]


def _query(selection: ItemFilter) -> Select[Any]:
    columns = (items.c[name] for name in ItemRow._fields)
    query = select(items.c.seq, targets.c.name, targets.c.group_name, *columns)
    query = query.join_from(items, targets)
    if not selection.baseline:
        # Spelled so that no index serves it: SQLite would prefer that one to a better.
        query = query.where(items.c.baseline.is_not(True))
    if selection.target_id is not None:
        query = query.where(items.c.target_id == selection.target_id)
    if selection.group is not None:
        query = query.where(targets.c.group_name == selection.group)
    if selection.since is not None:
        query = query.where(items.c.detected >= selection.since)
    return query


async def _read(reports: Reports, query: Select[Any]) -> list[ItemReport]:
    rows = await reports.rows(query)
    return [ItemReport(row[0], row[1], row[2], ItemRow._make(row[3:])) for row in rows]

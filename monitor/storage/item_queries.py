"""Read the log of items.

`seq` rises in commit order, so a reader that remembers the last one misses no item. The log can
have millions of rows, so several queries are written to steer the planner to the right index.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Select,
    any_,
    cast,
    func,
    literal,
    literal_column,
    null,
    select,
    tuple_,
)

from monitor.storage.reports import CHUNK, Reports, contains_words
from monitor.storage.rows import ItemRow
from monitor.storage.tables import items, targets
from monitor.storage.target_queries import OWN_TITLE

_BLOCK = 10_000  # the index `ix_items_blocks` divides `seq` into blocks of this size
_UNINDEXED_SEQ = items.c.seq + 0  # the `+ 0` keeps the planner from using an index on `seq`


class ItemReport(NamedTuple):
    seq: int
    target: str
    target_title: str | None  # the feed's own title, if the config gives the target no name
    group: str
    item: ItemRow


@dataclass(frozen=True, slots=True)
class ItemQuery:
    target_id: int | None = None
    group: str | None = None
    since: float | None = None  # detected then or later
    search: str = ""  # each word must be in the title, the summary, the diff or the URL
    baseline: bool = False  # include the items of baselines
    configured_only: bool = False  # leave out the items of targets that have left the config
    announced_only: bool = False  # leave out those that `match` or `exclude` held back
    diffs: bool = False  # read `diff` too, which may be large


async def last_seq(reports: Reports) -> int:
    """Every item up to this one has committed, and every later one will have a higher number."""
    return int(await reports.value(select(func.max(items.c.seq))) or 0)


async def read_item(reports: Reports, seq: int) -> ItemReport | None:
    found = await _read(reports, _select(ItemQuery(diffs=True)).where(items.c.seq == seq))
    return found[0] if found else None


async def walk_items(
    reports: Reports, query: ItemQuery, after: int, until: int, chunk: int = CHUNK
) -> AsyncIterator[list[ItemReport]]:
    """Yield the items with `after < seq <= until` in commit order, a few at a time."""
    if after == 0:  # retention may have removed the start of the log
        after = (await reports.value(select(func.min(items.c.seq))) or 1) - 1
    while found := await _read_page(reports, query, after, until, chunk):
        yield found
        if len(found) < chunk:
            return
        after = found[-1].seq


async def walk_items_by_time(
    reports: Reports, query: ItemQuery, until: int, chunk: int
) -> AsyncIterator[list[ItemReport]]:
    """Yield the items with `seq <= until` by time of detection, which is not quite commit order."""
    if query.target_id is not None:  # within one target, the two orders are the same
        async for found in walk_items(reports, query, 0, until, chunk):
            yield found
        return
    statement = _select(query).where(_UNINDEXED_SEQ.between(0, until))
    if query.group is not None and await _is_small_group(reports, query.group):
        statement = statement.where(_of_group(reports, query.group), *_is_new(query))
        place = (items.c.detected + 0, items.c.seq)  # sort these few, and skip the time index
    else:
        place = (items.c.detected, items.c.seq)
        if not query.baseline:  # `IS NOT TRUE` keeps SQLite from using the index of baselines
            statement = statement.where(items.c.baseline.is_not(True))
    statement = rest = statement.order_by(*place).limit(chunk)
    while found := await _read(reports, rest):
        yield found
        last = literal(found[-1].item.detected), literal(found[-1].seq, items.c.seq.type)
        rest = statement.where(tuple_(*place) > tuple_(*last))


async def latest_items(
    reports: Reports, query: ItemQuery, limit: int, before: int | None = None
) -> list[ItemReport]:
    """The latest items with `seq < before`, the newest first."""
    until = await last_seq(reports)
    until = until if before is None else min(until, before - 1)
    return await _read_page(reports, query, 0, until, limit, newest_first=True)


async def latest_delays(reports: Reports, limit: int, target_id: int | None = None) -> list[float]:
    query = select(items.c.delay).where(~items.c.baseline, items.c.delay.is_not(None))
    if target_id is not None:
        query = query.where(items.c.target_id == target_id)
    return [row[0] for row in await reports.rows(query.order_by(items.c.seq.desc()).limit(limit))]


async def _read_page(
    reports: Reports,
    query: ItemQuery,
    after: int,
    until: int,
    limit: int,
    newest_first: bool = False,
) -> list[ItemReport]:
    """Up to `limit` items with `after < seq <= until`."""

    def ordered(statement: Select[Any], key: ColumnElement[int]) -> Select[Any]:
        return statement.order_by(key.desc() if newest_first else key).limit(limit)

    def between(after: int, until: int) -> Select[Any]:
        return _select(query).where(*_is_new(query), items.c.seq > after, items.c.seq <= until)

    if query.since is not None and until - after > _BLOCK:
        after = max(after, await _skip_blocks(reports, query.since, after, until))
    if query.group is None or query.target_id is not None or until - after <= 2 * _BLOCK:
        return await _read(reports, ordered(between(after, until), items.c.seq))
    # A busy group fills the page from a short stretch of the log. A quiet one is quicker to look
    # up by its targets. Neither database's planner can tell the two apart, so try a stretch first.
    stretch = (until - _BLOCK, until) if newest_first else (after, after + 2 * _BLOCK)
    if len(found := await _read(reports, ordered(between(*stretch), items.c.seq))) == limit:
        return found
    statement = between(after, until).where(_of_group(reports, query.group))
    # Numbers alone can be sorted from the index, without reading each of the group's items.
    numbers = ordered(statement.with_only_columns(items.c.seq), _UNINDEXED_SEQ).correlate(None)
    statement = _select(ItemQuery(diffs=query.diffs)).where(items.c.seq.in_(numbers))
    return await _read(reports, ordered(statement, _UNINDEXED_SEQ))


async def _skip_blocks(reports: Reports, since: float, after: int, until: int) -> int:
    """A `seq` up to which, from `after` on, no item was detected at `since` or later.

    Time does not always rise with `seq`, as a clock can be set back, so each block is checked.
    """
    blocks = select(cast(after // _BLOCK, BigInteger).label("number")).cte(recursive=True)
    # The left side must match `ix_items_blocks`. SQLite uses that index only with the `+ 0`.
    in_block = items.c.seq.op("/")(literal_column(str(_BLOCK))) == blocks.c.number + 0
    latest = select(func.max(items.c.detected)).where(in_block).scalar_subquery()
    too_old = func.coalesce(latest < since, True) & (blocks.c.number <= until // _BLOCK)
    blocks = blocks.union_all(select(blocks.c.number + 1).where(too_old))
    return int(await reports.value(select(func.max(blocks.c.number)))) * _BLOCK - 1


async def _is_small_group(reports: Reports, group: str) -> bool:
    some = select(items.c.seq).where(_of_group(reports, group)).limit(_BLOCK).subquery()
    return bool(await reports.value(select(func.count()).select_from(some)) < _BLOCK)


def _of_group(reports: Reports, group: str) -> ColumnElement[bool]:
    """Matches a group's items, in a form that makes each database use the index on `target_id`."""
    members = targets.alias("members")
    ids = select(members.c.id).where(members.c.group_name == group)
    if reports.database.postgres:
        return items.c.target_id == any_(func.array(ids.scalar_subquery()))
    return items.c.target_id.in_(ids)


def _is_new(query: ItemQuery) -> list[ColumnElement[bool]]:
    return [] if query.baseline else [~items.c.baseline]


def _select(query: ItemQuery) -> Select[Any]:
    """A statement with every filter except `baseline`, whose best form depends on the caller."""
    columns = (
        null() if name == "diff" and not query.diffs else items.c[name] for name in ItemRow._fields
    )
    statement = select(items.c.seq, targets.c.name, OWN_TITLE, targets.c.group_name, *columns)
    texts = (items.c.title, items.c.summary, items.c.diff, items.c.url)
    statement = statement.join_from(items, targets).where(*contains_words(query.search, *texts))
    if query.target_id is not None:
        statement = statement.where(items.c.target_id == query.target_id)
    if query.group is not None:
        statement = statement.where(targets.c.group_name == query.group)
    if query.since is not None:
        statement = statement.where(items.c.detected >= query.since)
    if query.configured_only:
        statement = statement.where(targets.c.active)
    if query.announced_only:
        statement = statement.where(items.c.announced)
    return statement


async def _read(reports: Reports, statement: Select[Any]) -> list[ItemReport]:
    rows = await reports.rows(statement)
    return [ItemReport(row[0], row[1], row[2], row[3], ItemRow._make(row[4:])) for row in rows]

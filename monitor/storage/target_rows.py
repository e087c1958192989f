"""Give each configured target its row, so that it keeps its history across edits of the config.

A target takes the first of these that exists:

1. the row with its name and URL;
2. an unclaimed row with its URL (it was renamed);
3. an unclaimed row with its name (it moved, or a secret in its URL was renewed);
4. a new row.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, bindparam, func, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk, legacy
from monitor.storage.database import Database, Lock
from monitor.storage.keys import key_of, reading_key
from monitor.storage.replicas import Lease, database_now
from monitor.storage.rows import TargetConfigRow, TargetState
from monitor.storage.tables import models, replicas, targets
from monitor.target import Edit, Kind, Target

# The most targets for one call of `bind`. This limits the number of SQL parameters, and for how
# long the lock is held and the event loop is blocked.
CHUNK = min(2500, bulk.MOST_PARAMETERS // 5)
_COLUMNS = (*TargetConfigRow._fields, "active", "defined_by", "retired_at", *TargetState._fields)
_CONFIG_END = len(TargetConfigRow._fields)
# Columns whose values are often equal, within a row or between rows: see `_sharing_values`.
_REPEATED = [
    _COLUMNS.index(name)
    for name in (
        *("kind", "outcome", "hold", "last_error", "note", "hub", "ttl", "not_before", "watched"),
        *("paper_rate", "last_body", "last_probe", "last_success", "certificate_expires"),
    )
]


@dataclass(slots=True)
class TargetRow:
    """A stored target, with all that is needed to go on probing it."""

    id: int
    definition: TargetConfigRow
    active: bool  # it is in the config
    defined_by: str  # the replica whose config that is
    state: TargetState
    model: bytes | None


async def bind(
    lease: Lease,
    wanted: Sequence[Target],
    config: Mapping[str, Target],
    shards: Collection[int],
    after_edit: Callable[[TargetState, Edit], TargetState],
) -> dict[str, TargetRow]:
    """Find or make the rows of `wanted`, and return them by name.

    `config` is every configured target, and `shards` are those of this replica. A target is left
    out if a replica with a more recent config has moved it to a host in another shard.
    """
    definitions = [TargetConfigRow.of(target) for target in wanted]
    async with lease.write() as connection:
        await lease.database.lock(connection, Lock.DEFINITIONS)
        named = targets.c.name_key.in_([definition.name_key for definition in definitions])
        addressed = targets.c.url_key.in_([definition.url_key for definition in definitions])
        bound = _match(definitions, await _read(connection, or_(named, addressed)), config)
        newer = await _newer_replicas(connection, lease)
        changed: list[tuple[object, ...]] = []
        fresh: list[TargetConfigRow] = []
        for target, definition in zip(wanted, definitions, strict=True):
            row = bound.get(definition.name)
            if row is None:
                fresh.append(definition)
            elif row.active and row.defined_by in newer and row.definition.shard not in shards:
                del bound[definition.name]
            elif row.definition != definition or not row.active or lease.database.postgres:
                # On Postgres even an unchanged row gets a new revision, so that late writes by
                # its previous owner are refused.
                row.state = after_edit(row.state, _edit_of(row, target, definition))
                changed.append((*definition, True, lease.id, None, *row.state, row.id))
        await bulk.update(connection, targets, _COLUMNS, changed)
        return bound | await _insert(connection, fresh, lease.id)


async def retire(lease: Lease, shards: Collection[int], keep: Collection[int]) -> None:
    """Mark the targets in `shards`, except `keep`, as no longer configured. Their rows stay."""
    retired = targets.update().values(active=False, retired_at=database_now(lease.database))
    async with lease.write() as connection:
        await lease.database.lock(connection, Lock.DEFINITIONS)
        last = 0
        mine = (targets.c.active, targets.c.shard.in_(shards), targets.c.id > bindparam("last"))
        page = select(targets.c.id).where(*mine).order_by(targets.c.id).limit(4 * CHUNK)
        while ids := (await connection.scalars(page, {"last": last})).all():
            last = ids[-1]
            if gone := [target_id for target_id in ids if target_id not in keep]:
                await connection.execute(retired.where(targets.c.id.in_(gone)))


class NamedRow(NamedTuple):
    id: int
    name: str
    url_key: int
    active: bool  # it was in the config that a daemon last ran


async def find_rows(database: Database, text: str) -> list[NamedRow]:
    """The rows with this name, or else with this URL, as it is sent or as it is shown."""
    query = select(*(targets.c[name] for name in NamedRow._fields))
    key = key_of(text)
    shown = text.encode(errors="replace").decode()
    for which in (targets.c.name_key == key, targets.c.url_key == key, targets.c.url == shown):
        if rows := await database.rows(query.where(which)):
            return [NamedRow._make(row) for row in rows]
    return []


async def read_all_names(database: Database) -> list[str]:
    return [row.name for row in await database.rows(select(targets.c.name))]


def _match(
    definitions: Sequence[TargetConfigRow], rows: Sequence[TargetRow], config: Mapping[str, Target]
) -> dict[str, TargetRow]:
    """The stored row for each definition that has one, by name.

    A row with the name and URL of any configured target is never given to another target.
    """
    wanted = {definition.name for definition in definitions}
    bound: dict[str, TargetRow] = {}
    free: dict[object, list[TargetRow]] = defaultdict(list)
    # Where several rows fit, the one that was in use most recently wins.
    for row in sorted(rows, key=lambda row: (not row.active, -(row.state.last_probe or 0))):
        old = row.definition
        owner = config.get(old.name)
        if owner is None or key_of(owner.url) != old.url_key:
            for key in _match_keys(old):
                free[key].append(row)
        elif old.name in wanted:
            bound.setdefault(old.name, row)
    taken: set[int] = set()
    for rank in range(3 if free else 0):
        for definition in definitions:
            for row in free.get(_match_keys(definition)[rank], ()):
                if definition.name not in bound and row.id not in taken:
                    bound[definition.name] = row
                    taken.add(row.id)
    return bound


def _match_keys(definition: TargetConfigRow) -> tuple[object, object, object]:
    """What a row and a target may have in common, the best evidence first."""
    return (definition.url_key, definition.reading_key), definition.url_key, definition.name


def _edit_of(row: TargetRow, target: Target, new: TargetConfigRow) -> Edit:
    old = row.definition
    if not (_is_same_resource(old, new) and _is_read_the_same(row, target, new)):
        return Edit.BASELINE
    if (old.url_key, old.access_key) != (new.url_key, new.access_key):
        return Edit.REFETCH
    return Edit.KEEP


def _is_same_resource(old: TargetConfigRow, new: TargetConfigRow) -> bool:
    """Whether the URLs are equal, apart from their secrets."""
    if old.url_key == new.url_key:
        return True
    if old.identity_key is None:
        return legacy.only_secrets_differ(old, new)
    return old.identity_key == new.identity_key


def _is_read_the_same(row: TargetRow, target: Target, new: TargetConfigRow) -> bool:
    stated, settled, stored = target.reading.kind, row.state.kind, row.definition.reading_key
    if stated is Kind.AUTO or settled is None:
        return stored == new.reading_key
    # Stating the kind that `auto` had settled on is no edit. Stating another is one.
    return settled == stated and stored in (
        new.reading_key,
        reading_key(target, Kind.AUTO),
        reading_key(target, stated),
    )


async def _read(connection: AsyncConnection, condition: ColumnElement[bool]) -> list[TargetRow]:
    query = (
        select(*(targets.c[name] for name in _COLUMNS), targets.c.id, models.c.data)
        .outerjoin(models)
        .where(condition)
        .with_for_update(of=targets, key_share=True)
    )
    return [
        TargetRow(
            row[-2],
            TargetConfigRow._make(row[:_CONFIG_END]),
            row[_CONFIG_END],
            row[_CONFIG_END + 1],
            TargetState._make(row[_CONFIG_END + 3 : -2]),
            row[-1],
        )
        for row in _sharing_values((await connection.execute(query)).all())
    ]


def _sharing_values(rows: Iterable[Sequence[Any]]) -> Iterator[list[Any]]:
    """The rows, with one object for equal values. That saves some 30 MB at 100,000 targets."""
    known: dict[object, object] = {}
    for row in map(list, rows):
        for place in _REPEATED:
            if (value := row[place]) is not None:
                row[place] = known.setdefault(value, value)
        yield row


async def _insert(
    connection: AsyncConnection, definitions: Sequence[TargetConfigRow], replica: str
) -> dict[str, TargetRow]:
    if not definitions:
        return {}
    blank = TargetState()
    before = await connection.scalar(select(func.max(targets.c.id))) or 0
    rows = [(*definition, True, replica, None, *blank) for definition in definitions]
    await bulk.insert(connection, targets, _COLUMNS, rows)
    added = select(targets.c.id).where(targets.c.id > before).order_by(targets.c.id)
    return {
        definition.name: TargetRow(target_id, definition, True, replica, blank, None)
        for definition, target_id in zip(definitions, await connection.scalars(added), strict=True)
    }


async def _newer_replicas(connection: AsyncConnection, lease: Lease) -> set[str]:
    """The replicas that loaded their config after this one did."""
    mine = select(replicas.c.configured).where(replicas.c.id == lease.id).scalar_subquery()
    return set(await connection.scalars(select(replicas.c.id).where(replicas.c.configured > mine)))

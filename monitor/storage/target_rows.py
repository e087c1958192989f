"""Give each configured target its row, keeping history across edits.

A target takes the row with its name and URL; else an unclaimed row with its URL (it was renamed);
else one with its name (it moved); else a new one.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, bindparam, func, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.storage import bulk
from monitor.storage.database import Lock
from monitor.storage.lease import Lease
from monitor.storage.tables import models, replicas, targets
from monitor.storage.values import TargetConfigRow, TargetState, key_of
from monitor.target import Target

CHUNK = 2500  # targets in one call: bounds parameters, locks and stalls of the event loop
_COLUMNS = (*TargetConfigRow._fields, "active", "defined_by", *TargetState._fields)
_SPLIT = len(TargetConfigRow._fields)


@dataclass(slots=True)
class TargetRow:
    id: int
    definition: TargetConfigRow
    active: bool
    defined_by: str
    state: TargetState
    model: bytes | None


async def bind(
    lease: Lease, wanted: Sequence[Target], config: Mapping[str, Target], shards: Collection[int]
) -> dict[str, TargetRow]:
    """The rows of `wanted`, by name. `config` is every configured target; `shards` are ours.

    A target is left out while a replica with a more recent config has it on one of its own hosts.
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
        for definition in definitions:
            row = bound.get(definition.name)
            if row is None:
                fresh.append(definition)
            elif row.active and row.defined_by in newer and row.definition.shard not in shards:
                del bound[definition.name]
            elif row.definition != definition or not row.active or lease.database.postgres:
                # On Postgres always: the new revision shuts out whoever had the target before.
                row.state = _after_edit(row.state, row.definition, definition)
                changed.append((*definition, True, lease.id, *row.state, row.id))
        await bulk.revise(connection, targets, _COLUMNS, changed)
        return bound | await _insert(connection, fresh, lease.id)


async def retire(lease: Lease, shards: Collection[int], keep: Collection[int]) -> None:
    """Mark the targets of these shards, but for `keep`, as out of the config. Their rows stay."""
    async with lease.write() as connection:
        await lease.database.lock(connection, Lock.DEFINITIONS)
        last = 0
        mine = (targets.c.active, targets.c.shard.in_(shards), targets.c.id > bindparam("last"))
        page = select(targets.c.id).where(*mine).order_by(targets.c.id).limit(4 * CHUNK)
        while ids := (await connection.scalars(page, {"last": last})).all():
            last = ids[-1]
            if gone := [target_id for target_id in ids if target_id not in keep]:
                await connection.execute(
                    targets.update().where(targets.c.id.in_(gone)).values(active=False)
                )


def _match(
    definitions: Sequence[TargetConfigRow], rows: Sequence[TargetRow], config: Mapping[str, Target]
) -> dict[str, TargetRow]:
    wanted = {definition.name for definition in definitions}
    bound: dict[str, TargetRow] = {}
    free: dict[object, list[TargetRow]] = defaultdict(list)
    # Where several rows fit, the one that was in use most recently wins.
    for row in sorted(rows, key=lambda row: (not row.active, -(row.state.last_probe or 0))):
        old = row.definition
        owner = config.get(old.name)
        if owner is None or key_of(owner.url) != old.url_key:
            for clue in _clues(old):
                free[clue].append(row)
        elif old.name in wanted:
            bound.setdefault(old.name, row)
    taken: set[int] = set()
    for rank in range(3 if free else 0):
        for definition in definitions:
            for row in free.get(_clues(definition)[rank], ()):
                if definition.name not in bound and row.id not in taken:
                    bound[definition.name] = row
                    taken.add(row.id)
    return bound


def _clues(definition: TargetConfigRow) -> tuple[object, object, object]:
    """What can tie a row to a target, the strongest first."""
    return (definition.url_key, definition.reading_key), definition.url_key, definition.name


def _after_edit(state: TargetState, old: TargetConfigRow, new: TargetConfigRow) -> TargetState:
    state = state._replace(revision=state.revision + 1)
    if (old.url_key, old.reading_key) != (new.url_key, new.reading_key):
        remembers = state.edited or state.kind is not None
        state = state._replace(edited=remembers, kind=None, moved_to=None, ttl=0.0)
    elif old.access_key == new.access_key:
        return state
    # The edit may be the cure, so it is tried at once and in full.
    return state._replace(
        follow_url=None, etag=None, last_modified=None, digest=None, not_before=0.0, hold=None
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
            TargetConfigRow._make(row[:_SPLIT]),
            row[_SPLIT],
            row[_SPLIT + 1],
            TargetState._make(row[_SPLIT + 2 : -2]),
            row[-1],
        )
        for row in map(tuple, (await connection.execute(query)).all())
    ]


async def _insert(
    connection: AsyncConnection, definitions: Sequence[TargetConfigRow], replica: str
) -> dict[str, TargetRow]:
    if not definitions:
        return {}
    blank = TargetState()
    before = await connection.scalar(select(func.max(targets.c.id))) or 0
    rows = [(*definition, True, replica, *blank) for definition in definitions]
    await bulk.insert(connection, targets, _COLUMNS, rows)
    added = select(targets.c.id).where(targets.c.id > before).order_by(targets.c.id)
    return {
        definition.name: TargetRow(target_id, definition, True, replica, blank, None)
        for definition, target_id in zip(definitions, await connection.scalars(added), strict=True)
    }


async def _newer_replicas(connection: AsyncConnection, lease: Lease) -> set[str]:
    mine = select(replicas.c.configured).where(replicas.c.id == lease.id).scalar_subquery()
    return set(await connection.scalars(select(replicas.c.id).where(replicas.c.configured > mine)))

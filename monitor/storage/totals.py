"""Sums over all targets, and the daemons that are running."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import case, func, select

from monitor.storage.lease import database_now, is_locked
from monitor.storage.listing import CONDITION, Condition, demand_of
from monitor.storage.reports import Reports
from monitor.storage.tables import leases, replicas, targets
from monitor.storage.values import SHARDS

_BUSIEST = 1000  # hosts


@dataclass(frozen=True, slots=True)
class Totals:
    conditions: Counter[Condition]
    shards: Counter[int]  # targets in each
    demand: float
    count: int  # items detected


@dataclass(frozen=True, slots=True)
class Replica:
    id: str
    machine: str
    pid: int
    listen: str
    version: str
    share: float  # of the budget
    shards: frozenset[int]


async def read_totals(reports: Reports, default_demand: float) -> Totals:
    parts = select(
        targets.c.shard,
        CONDITION.label("condition"),
        demand_of(default_demand).label("demand"),
        targets.c["count"].label("found"),
    )
    each = parts.where(targets.c.active).subquery().c
    query = select(
        each.shard, each.condition, func.count(), func.sum(each.demand), func.sum(each.found)
    )
    conditions: Counter[Condition] = Counter()
    shards: Counter[int] = Counter()
    rows = await reports.rows(query.group_by(each.shard, each.condition))
    for row in rows:
        shards[row[0]] += row[2]
        conditions[Condition(row[1])] += row[2]
    return Totals(conditions, shards, sum(r[3] for r in rows), int(sum(r[4] for r in rows)))


async def read_host_loads(
    reports: Reports, default_demand: float, probes_per_demand: float, tick: float, above: float
) -> Mapping[str, float]:
    """The probes a second that each host's targets earn, where that is more than `above`."""
    earned = demand_of(default_demand) * probes_per_demand
    most = 1.0 / case((targets.c.min_interval > tick, targets.c.min_interval), else_=tick)
    load = func.sum(case((earned < most, earned), else_=most))
    query = select(targets.c.host, load).where(targets.c.active).group_by(targets.c.host)
    rows = await reports.rows(query.having(load > above).order_by(load.desc()).limit(_BUSIEST))
    return {row[0]: row[1] for row in rows}


async def read_replicas(reports: Reports) -> list[Replica]:
    """Those that are alive. On SQLite there is at most one, and it has every shard."""
    database = reports.database
    columns = (replicas.c[name] for name in ("id", "machine", "pid", "listen", "version", "share"))
    query = select(*columns).order_by(replicas.c.id)
    if database.path is not None:
        rows = await reports.rows(query) if is_locked(database.path) else []
        return [Replica(**row._mapping, shards=frozenset(range(SHARDS))) for row in rows]
    rows = await reports.rows(query.where(replicas.c.expires >= database_now(database)))
    owned: defaultdict[str, set[int]] = defaultdict(set)
    for lease in await reports.rows(select(leases)):
        owned[lease.owner].add(lease.shard)
    return [Replica(**row._mapping, shards=frozenset(owned[row.id])) for row in rows]

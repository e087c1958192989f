"""Sums over all targets, and the daemons that are running."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Row, case, func, select

from monitor.storage.file_lock import is_locked
from monitor.storage.keys import SHARDS
from monitor.storage.lease import database_now
from monitor.storage.listing import CONDITION, PROBE_RATE, Condition, demand_of
from monitor.storage.replica_status import ReplicaStatus
from monitor.storage.reports import Reports
from monitor.storage.tables import leases, replicas, targets

_BUSIEST = 1000  # hosts


@dataclass(frozen=True, slots=True)
class Totals:
    conditions: Counter[Condition]
    shards: Counter[int]  # targets in each
    demand: float
    count: int  # items detected
    probe_rate: float = 0.0  # planned probes a second


class HostTotals(NamedTuple):
    host: str
    targets: int
    probe_rate: float | None  # planned probes a second


@dataclass(frozen=True, slots=True)
class Replica:
    id: str
    machine: str
    pid: int
    listen: str
    version: str
    share: float  # of the budget
    shards: frozenset[int]
    configured: float = 0.0  # when it took its config
    status: ReplicaStatus = field(default_factory=ReplicaStatus)


async def read_totals(reports: Reports, default_demand: float) -> Totals:
    parts = select(
        targets.c.shard,
        CONDITION.label("condition"),
        demand_of(default_demand).label("demand"),
        targets.c["count"].label("found"),
        func.coalesce(PROBE_RATE, 0.0).label("probe_rate"),
    )
    each = parts.where(targets.c.active).subquery().c
    sums = map(func.sum, (each.demand, each.found, each.probe_rate))
    query = select(each.shard, each.condition, func.count(), *sums)
    rows = await reports.rows(query.group_by(each.shard, each.condition))
    conditions: Counter[Condition] = Counter()
    shards: Counter[int] = Counter()
    for shard, condition, count, *_ in rows:
        shards[shard] += count
        conditions[Condition(condition)] += count
    demand, found, probe_rate = (sum(row[column] for row in rows) for column in (3, 4, 5))
    return Totals(conditions, shards, demand, int(found), probe_rate)


async def read_hosts(
    reports: Reports, places: range | None = None, host: str | None = None
) -> list[HostTotals]:
    """The busiest first: all, those at `places` in that order, or only `host`."""
    rate = func.sum(PROBE_RATE)
    query = select(targets.c.host, func.count(), rate).where(targets.c.active)
    query = query.group_by(targets.c.host).order_by(func.coalesce(rate, 0.0).desc(), targets.c.host)
    if host is not None:
        query = query.where(targets.c.host == host)
    if places is not None:
        query = query.offset(places.start).limit(len(places))
    return [HostTotals._make(row) for row in await reports.rows(query)]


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
    names = ("id", "machine", "pid", "listen", "version", "share", "configured", "status")
    query = select(*(replicas.c[name] for name in names)).order_by(replicas.c.id)
    owned: defaultdict[str, set[int]] = defaultdict(set)
    if database.path is not None:
        rows = await reports.rows(query) if is_locked(database.path) else []
        owned.update((row.id, set(range(SHARDS))) for row in rows)
    else:
        rows = await reports.rows(query.where(replicas.c.expires >= database_now(database)))
        for lease in await reports.rows(select(leases)):
            owned[lease.owner].add(lease.shard)
    return [_replica(row, owned[row.id]) for row in rows]


def _replica(row: Row[*tuple[Any, ...]], shards: set[int]) -> Replica:
    status = ReplicaStatus.decode(row.status)
    return Replica(**{**row._mapping, "shards": frozenset(shards), "status": status})

"""Find, list and sum up targets. The database does the work, which keeps the event loop free."""

from collections import Counter
from collections.abc import AsyncIterator, Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, case, func, or_, select

from monitor.storage.keys import key_of
from monitor.storage.reports import CHUNK, TARGET_ROWS, Reports, TargetReport, contains_words
from monitor.storage.tables import models, targets
from monitor.text import printable

_BUSIEST_HOSTS = 1000


class Condition(StrEnum):
    """How a target is doing. Each target is in exactly one condition."""

    OK = "ok"
    PENDING = "pending"  # no baseline yet, or none since an edit
    FAILING = "failing"
    DOWN = "down"  # a health target's confirmed state
    ALTERNATING = "alternating"  # it flips from probe to probe, so changes are held back
    PAUSED = "paused"

    @classmethod
    def of(cls, target: TargetReport) -> "Condition":
        state = target.state
        if target.definition.paused:
            return cls.PAUSED
        if state.failures:
            return cls.FAILING
        if state.down:
            return cls.DOWN
        if state.last_success is None or state.edited:
            return cls.PENDING
        return cls.ALTERNATING if state.alternating else cls.OK


# `Condition.of`, in SQL.
_CONDITION = case(
    (targets.c.paused, Condition.PAUSED.value),
    (targets.c.failures > 0, Condition.FAILING.value),
    (targets.c.down, Condition.DOWN.value),
    (targets.c.last_success.is_(None) | targets.c.edited, Condition.PENDING.value),
    (targets.c.alternating, Condition.ALTERNATING.value),
    else_=Condition.OK.value,
)
BROKEN = (Condition.DOWN, Condition.FAILING, Condition.ALTERNATING)  # the most urgent first
OWN_TITLE = case((~targets.c.named, targets.c.title))  # `TargetReport.title`, in SQL
_IDLE = targets.c.paused | (targets.c.failures > 0)
_PROBE_RATE = case((~_IDLE, targets.c.probe_rate))  # `TargetReport.probe_rate`, in SQL


class Sort(StrEnum):
    NAME = "name"
    RATE = "rate"
    SHARE = "share"
    COUNT = "count"
    REQUESTS = "requests"
    LAST_PROBE = "last_probe"


@dataclass(frozen=True, slots=True)
class TargetFilter:
    """A selection of the configured targets."""

    search: str = ""  # each word must be in the name, the title, the URL or the group
    group: str | None = None
    condition: Condition | None = None
    host: str | None = None

    def clauses(self) -> list[ColumnElement[bool]]:
        texts = (targets.c.name, targets.c.title, targets.c.url, targets.c.group_name)
        clauses = [targets.c.active, *contains_words(self.search, *texts)]
        if self.group is not None:
            clauses.append(targets.c.group_name == self.group)
        if self.host is not None:
            clauses.append(targets.c.host == self.host)
        if self.condition is not None:
            clauses.append(_CONDITION.in_([self.condition.value]))
        return clauses


async def count_targets(reports: Reports, selection: TargetFilter) -> int:
    return int(await reports.value(select(func.count()).where(*selection.clauses())))


async def walk_targets(
    reports: Reports, selection: TargetFilter, after: int = 0
) -> AsyncIterator[list[TargetReport]]:
    """Yield the targets in the order they were added, a few at a time."""
    query = TARGET_ROWS.where(*selection.clauses()).order_by(targets.c.id).limit(CHUNK)
    while rows := await reports.rows(query.where(targets.c.id > after)):
        yield [TargetReport.of(row) for row in rows]
        if len(rows) < CHUNK:
            return
        after = rows[-1][0]


async def page_of_targets(
    reports: Reports,
    selection: TargetFilter,
    sort: Sort,
    descending: bool,
    places: range,
    default_demand: float,
) -> list[TargetReport]:
    """The targets at `places` in the sorted list."""
    keys: dict[Sort, ColumnElement[Any]] = {
        Sort.NAME: func.lower(func.coalesce(OWN_TITLE, targets.c.name)),
        Sort.RATE: case((targets.c["count"] > 0, targets.c.rate)),
        Sort.REQUESTS: _PROBE_RATE,
        Sort.SHARE: _demand_of(default_demand),
        Sort.COUNT: targets.c["count"],
        Sort.LAST_PROBE: targets.c.last_probe,
    }
    key = keys[sort]
    order = (key.is_(None), key.desc() if descending else key, targets.c.id)  # unknown ones last
    query = select(targets.c.id).where(*selection.clauses())
    query = query.order_by(*order).offset(places.start).limit(len(places))
    return await _read_in_order(reports, query)


async def targets_in_trouble(
    reports: Reports, expiring_before: float, limit: int
) -> list[TargetReport]:
    """The `BROKEN` targets, the latest to break first, then those whose certificate expires."""
    ranks = {each.value: rank for rank, each in enumerate(BROKEN)}
    urgency = case(ranks, value=_CONDITION, else_=len(ranks))
    since = func.coalesce(targets.c.failing_since, targets.c.down_since, 0.0)
    expiring = (targets.c.certificate_expires < expiring_before) & ~targets.c.paused
    query = select(targets.c.id).where(targets.c.active, _CONDITION.in_(ranks) | expiring)
    query = query.order_by(urgency, since.desc(), targets.c.id).limit(limit)
    return await _read_in_order(reports, query)


async def find_target(reports: Reports, text: str, retired: bool = False) -> TargetReport | None:
    """The target with this name, or else this URL, or else the only one with this title.

    With `retired`, it may be one that has left the config.
    """
    key = key_of(text)
    query = TARGET_ROWS if retired else TARGET_ROWS.where(targets.c.active)
    named = query.where(or_(targets.c.name_key == key, targets.c.url_key == key))
    named = named.order_by(targets.c.active.desc(), targets.c.name_key != key, targets.c.id.desc())
    rows = await reports.rows(named.limit(1))
    if not rows and printable(text) == text:
        rows = await reports.rows(query.where(~targets.c.named, targets.c.title == text).limit(2))
    return TargetReport.of(rows[0]) if len(rows) == 1 else None


async def read_names(reports: Reports) -> list[str]:
    return [row[0] for row in await reports.rows(select(targets.c.name).where(targets.c.active))]


async def names_of(reports: Reports, ids: Collection[int]) -> list[str]:
    query = select(targets.c.name).where(targets.c.id.in_(ids)).order_by(targets.c.id)
    return [row[0] for row in await reports.rows(query)]


async def read_model(reports: Reports, target_id: int) -> bytes | None:
    rows = await reports.rows(select(models.c.data).where(models.c.target_id == target_id))
    return rows[0][0] if rows else None


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over all configured targets."""

    conditions: Counter[Condition]
    shards: Counter[int]  # targets in each
    demand: float
    count: int  # items detected
    probe_rate: float = 0.0  # planned probes a second
    promised: int = 0  # targets with a `mean_delay`


class HostTotals(NamedTuple):
    host: str
    targets: int
    probe_rate: float | None  # planned probes a second


async def read_totals(reports: Reports, default_demand: float) -> Totals:
    parts = select(
        targets.c.shard,
        _CONDITION.label("condition"),
        _demand_of(default_demand).label("demand"),
        targets.c["count"].label("found"),
        func.coalesce(_PROBE_RATE, 0.0).label("probe_rate"),
        targets.c.mean_delay,
    )
    each = parts.where(targets.c.active).subquery().c
    sums = map(func.sum, (each.demand, each.found, each.probe_rate))
    query = select(each.shard, each.condition, func.count(), *sums, func.count(each.mean_delay))
    rows = await reports.rows(query.group_by(each.shard, each.condition))
    conditions: Counter[Condition] = Counter()
    shards: Counter[int] = Counter()
    for shard, condition, count, *_ in rows:
        shards[shard] += count
        conditions[Condition(condition)] += count
    demand, found, probe_rate, promised = (sum(row[n] for row in rows) for n in (3, 4, 5, 6))
    return Totals(conditions, shards, demand, int(found), probe_rate, promised)


async def read_hosts(
    reports: Reports, places: range | None = None, host: str | None = None
) -> list[HostTotals]:
    """The hosts, the busiest first. `places` picks a page of them, and `host` only one."""
    rate = func.sum(_PROBE_RATE)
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
    """The probes a second that each host would get by its targets' demand, if over `above`.

    With `above` at 0 the caller sums hosts, so it gets them all. Otherwise it gets the busiest.
    """
    by_demand = _demand_of(default_demand) * probes_per_demand
    wanted = func.coalesce(case((~_IDLE, 0.5 / targets.c.mean_delay)), by_demand)
    most = 1.0 / case((targets.c.min_interval > tick, targets.c.min_interval), else_=tick)
    load = func.sum(case((wanted < most, wanted), else_=most))
    query = select(targets.c.host, load).where(targets.c.active).group_by(targets.c.host)
    query = query.having(load > above).order_by(load.desc())
    rows = await reports.rows(query.limit(_BUSIEST_HOSTS) if above else query)
    return {row[0]: row[1] for row in rows}


def _demand_of(default_demand: float) -> ColumnElement[float]:
    """A target's demand on the budget. Until its first success, that is `default_demand`."""
    has_none = _IDLE | targets.c.mean_delay.is_not(None)
    return case((has_none, 0.0), else_=func.coalesce(targets.c.demand, default_demand))


async def _read_in_order(reports: Reports, query: Select[Any]) -> list[TargetReport]:
    """The targets whose ids `query` gives. Sorting ids is several times quicker than whole rows."""
    ids = [row[0] for row in await reports.rows(query)]
    rows = await reports.rows(TARGET_ROWS.where(targets.c.id.in_(ids)))
    return sorted(map(TargetReport.of, rows), key=lambda target: ids.index(target.id))

"""All targets and replicas at one instant, against which one target's share and wait are told."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from monitor.scheduling import Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.listing import Condition, TargetFilter, count_targets
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.totals import Replica, Totals, read_host_loads, read_replicas, read_totals

_SETTLING = 3600.0  # seconds


@dataclass(frozen=True, slots=True)
class Overview:
    config: Config
    now: float
    totals: Totals
    replicas: tuple[Replica, ...] = ()
    overloaded_hosts: Collection[str] = ()  # their targets earn more probes than `hosts` allows
    default_demand: float = 0.0  # of a target with no baseline, for which none is stored

    def share(self, target: TargetReport) -> float:
        state = target.state
        if state.failures or target.definition.paused or not self.totals.demand:
            return 0.0
        demand = self.default_demand if state.demand is None else state.demand
        return min(1.0, demand / self.totals.demand)  # the sum was read a moment earlier

    def planned_spend(self) -> float:
        """Probes a second, over all replicas. Until they say, what is stored with the targets."""
        planned = sum(each.status.planned_spend or 0.0 for each in self.replicas)
        return planned or self.totals.probe_rate

    def measured_spend(self) -> float | None:
        """None at first, when the burst of baselines would be taken for a day's pace."""
        if any(self.now - each.configured < _SETTLING for each in self.replicas):
            return None
        return sum(each.status.spend or 0.0 for each in self.replicas)

    def expected_delay(self) -> float | None:
        """Each replica keeps the goal for its own targets, so the worst one is given."""
        return max(filter(None, (r.status.expected_delay for r in self.replicas)), default=None)

    def baseline_seconds(self) -> float | None:
        """How long until every target has had its first probe; None if all have."""
        pending = self.totals.conditions[Condition.PENDING]
        if not pending:
            return None
        reported = (each.status.baseline_seconds or 0.0 for each in self.replicas)
        return max((math.ceil(pending / self.config.budget) * self.config.tick, *reported))

    def owner(self, shard: int) -> Replica | None:
        return next((replica for replica in self.replicas if shard in replica.shards), None)

    def targets_of(self, replica: Replica) -> int:
        return sum(self.totals.shards[shard] for shard in replica.shards)

    def unowned(self) -> int:
        return sum(count for shard, count in self.totals.shards.items() if not self.owner(shard))


async def read_overview(reports: Reports, config: Config, now: float) -> Overview:
    default_demand = await _default_demand(reports, config)
    totals = await read_totals(reports, default_demand)
    overloaded_hosts = await _overloaded_hosts(reports, config, default_demand, totals)
    return Overview(
        config, now, totals, tuple(await read_replicas(reports)), overloaded_hosts, default_demand
    )


async def _overloaded_hosts(
    reports: Reports, config: Config, default_demand: float, totals: Totals
) -> set[str]:
    """By `gap` alone: what `concurrency` allows depends on how fast the host answers."""
    limits = (config.hosts.default, *(limit for _, limit in config.hosts.overrides))
    widest = max(limit.gap for limit in limits)
    probes = config.budget / config.tick
    if config.spend or config.delay_goal:  # only a part of the budget is used
        probes = min(probes, totals.probe_rate)
    if not totals.demand or probes * widest <= 1:
        return set()
    loads = await read_host_loads(
        reports, default_demand, probes / totals.demand, config.tick, 1 / widest
    )
    return {host for host, load in loads.items() if load * config.hosts.of(host).gap > 1.001}


async def _default_demand(reports: Reports, config: Config) -> float:
    """Ask the policy what it gives a target that it knows nothing about."""
    tick = config.tick
    if config.policy == "paced":  # it assumes one item for each round of all the targets
        tick *= max(1.0, await count_targets(reports, TargetFilter()) / config.budget)
    scheduler = Scheduler(config.policy, 1, tick, np.random.default_rng(0))
    scheduler.add(0, Terms(), Learned(), now=0.0)
    return scheduler.demand()

"""The whole fleet at one instant: what one target's share and wait are measured against."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from monitor.scheduling import Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.listing import TargetFilter, count_targets
from monitor.storage.reports import Reports
from monitor.storage.totals import Replica, Totals, read_host_loads, read_replicas, read_totals
from monitor.storage.values import TargetState


@dataclass(frozen=True, slots=True)
class Overview:
    config: Config
    now: float
    totals: Totals
    replicas: tuple[Replica, ...] = ()
    # For hosts whose limits bind: the probes that their targets earn, over those allowed.
    overloaded_hosts: Mapping[str, float] = field(default_factory=dict)
    default_demand: float = 0.0  # the demand of a target with no baseline, for which none is stored

    def share(self, state: TargetState) -> float:
        if state.failures or not self.totals.demand:
            return 0.0
        demand = self.default_demand if state.demand is None else state.demand
        return min(1.0, demand / self.totals.demand)  # the sum was read a moment earlier

    def owner(self, shard: int) -> Replica | None:
        return next((replica for replica in self.replicas if shard in replica.shards), None)

    def targets_of(self, replica: Replica) -> int:
        return sum(self.totals.shards[shard] for shard in replica.shards)

    def unowned(self) -> int:
        return sum(count for shard, count in self.totals.shards.items() if not self.owner(shard))


async def read_overview(reports: Reports, config: Config, now: float) -> Overview:
    default_demand = await _default_demand(reports, config)
    totals = await read_totals(reports, default_demand)
    overloaded_hosts = await _overloaded_hosts(reports, config, default_demand, totals.demand)
    return Overview(
        config, now, totals, tuple(await read_replicas(reports)), overloaded_hosts, default_demand
    )


async def _overloaded_hosts(
    reports: Reports, config: Config, default_demand: float, demand: float
) -> dict[str, float]:
    """By `gap` alone: what `concurrency` allows depends on how fast the host answers."""
    limits = (config.hosts.default, *(limit for _, limit in config.hosts.overrides))
    widest = max(limit.gap for limit in limits)
    probes = config.budget / config.tick
    if not demand or probes * widest <= 1:
        return {}
    loads = await read_host_loads(reports, default_demand, probes / demand, config.tick, 1 / widest)
    ratios = {host: load * config.hosts.of(host).gap for host, load in loads.items()}
    return {host: ratio for host, ratio in ratios.items() if ratio > 1.001}


async def _default_demand(reports: Reports, config: Config) -> float:
    """Ask the policy what it gives a target that it knows nothing about."""
    tick = config.tick
    if config.policy == "paced":  # its first belief is per round of all the targets
        tick *= max(1.0, await count_targets(reports, TargetFilter()) / config.budget)
    scheduler = Scheduler(config.policy, 1, tick, np.random.default_rng(0))
    scheduler.add(0, Terms(), Learned(), now=0.0)
    return scheduler.demand()

"""The whole fleet at one instant: what one target's share and wait are measured against."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from monitor.scheduling import Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.listing import Selection, count_targets
from monitor.storage.overview import Replica, Totals, read_host_loads, read_replicas, read_totals
from monitor.storage.reports import Reports
from monitor.storage.values import TargetState


@dataclass(frozen=True, slots=True)
class Survey:
    config: Config
    now: float
    totals: Totals
    replicas: tuple[Replica, ...] = ()
    # For hosts whose limits bind: the probes that their targets earn, over those allowed.
    crowding: Mapping[str, float] = field(default_factory=dict)
    opening: float = 0.0  # the demand of a target with no baseline, for which none is stored

    def share(self, state: TargetState) -> float:
        if state.failures or not self.totals.demand:
            return 0.0
        demand = self.opening if state.demand is None else state.demand
        return min(1.0, demand / self.totals.demand)  # the sum was read a moment earlier

    def owner(self, shard: int) -> Replica | None:
        return next((replica for replica in self.replicas if shard in replica.shards), None)

    def targets_of(self, replica: Replica) -> int:
        return sum(self.totals.shards[shard] for shard in replica.shards)

    def unowned(self) -> int:
        return sum(count for shard, count in self.totals.shards.items() if not self.owner(shard))


async def take_survey(reports: Reports, config: Config, now: float) -> Survey:
    opening = await _opening_demand(reports, config)
    totals = await read_totals(reports, opening)
    crowding = await _crowding(reports, config, opening, totals.demand)
    return Survey(config, now, totals, tuple(await read_replicas(reports)), crowding, opening)


async def _crowding(
    reports: Reports, config: Config, opening: float, demand: float
) -> dict[str, float]:
    """By `gap` alone: what `concurrency` allows depends on how fast the host answers."""
    limits = (config.hosts.default, *(limit for _, limit in config.hosts.overrides))
    widest = max(limit.gap for limit in limits)
    probes = config.budget / config.tick
    if not demand or probes * widest <= 1:
        return {}
    loads = await read_host_loads(reports, opening, probes / demand, config.tick, 1 / widest)
    ratios = {host: load * config.hosts.of(host).gap for host, load in loads.items()}
    return {host: ratio for host, ratio in ratios.items() if ratio > 1.001}


async def _opening_demand(reports: Reports, config: Config) -> float:
    """Ask the policy what it gives a target that it knows nothing about."""
    tick = config.tick
    if config.policy == "paced":  # its first belief is per round of all the targets
        tick *= max(1.0, await count_targets(reports, Selection()) / config.budget)
    scheduler = Scheduler(config.policy, 1, tick, np.random.default_rng(0))
    scheduler.add(0, Terms(), Learned(), now=0.0)
    return scheduler.demand()

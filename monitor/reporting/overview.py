"""The installation as a whole: totals over its targets and replicas, and what is wrong with it."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.reporting.wording import counted, missed_delays, relative
from monitor.scheduling import Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.outbox import StuckMessages, read_stuck
from monitor.storage.reports import Replica, Reports, TargetReport, read_replicas
from monitor.storage.target_queries import (
    Condition,
    TargetFilter,
    Totals,
    count_targets,
    names_of,
    read_host_loads,
    read_totals,
)
from monitor.times import HOUR


@dataclass(frozen=True, slots=True)
class Overview:
    """The state at one instant. A target's share and its reason for waiting depend on it."""

    config: Config
    now: float
    totals: Totals
    replicas: tuple[Replica, ...] = ()
    # The hosts, by `HostLimits.paced_as`, whose targets would get more probes than `hosts` allows.
    overloaded_hosts: Collection[str] = ()
    default_demand: float = 0.0  # stands in for the demand of a target that has no baseline yet

    def share(self, target: TargetReport) -> float:
        """Its part of all probes, from 0 to 1."""
        state = target.state
        if self.totals.promised:  # they have no demand, so go by the planned probes
            return min(1.0, (target.probe_rate or 0.0) / (self.totals.probe_rate or 1.0))
        if state.failures or target.definition.paused or not self.totals.demand:
            return 0.0
        demand = self.default_demand if state.demand is None else state.demand
        # The total was read a moment before the target, so the ratio could pass 1.
        return min(1.0, demand / self.totals.demand)

    def missed_because(self, target: TargetReport) -> str | None:
        """The limit that makes it miss its `mean_delay`, if it does."""
        owner = self.owner(target.definition.shard) if target.definition.mean_delay else None
        missed = owner.status.missed.items() if owner else ()
        return next((limit for limit, (_, ids) in missed if target.id in ids), None)

    def planned_spend(self) -> float:
        """Probes a second, as the replicas report. Until they do, the sum over the targets."""
        planned = sum(each.status.planned_spend or 0.0 for each in self.replicas)
        return planned or self.totals.probe_rate

    def measured_spend(self) -> float | None:
        """Probes a second. None for an hour after a config is loaded, as baselines inflate it."""
        if any(self.now - each.configured < HOUR for each in self.replicas):
            return None
        return sum(each.status.spend or 0.0 for each in self.replicas)

    def expected_delay(self) -> float | None:
        """The longest mean delay that a replica expects. Each aims at the goal on its own."""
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
        """How many targets no replica owns."""
        return sum(count for shard, count in self.totals.shards.items() if not self.owner(shard))


class Alert(NamedTuple):
    """Something that is wrong with the installation, rather than with one target."""

    headline: str
    detail: str = ""
    severe: bool = True  # False for advice


async def read_overview(reports: Reports, config: Config, now: float) -> Overview:
    default_demand = await _default_demand(reports, config)
    totals = await read_totals(reports, default_demand)
    overloaded_hosts = await _overloaded_hosts(reports, config, default_demand, totals)
    replicas = tuple(await read_replicas(reports))
    return Overview(config, now, totals, replicas, overloaded_hosts, default_demand)


async def _overloaded_hosts(
    reports: Reports, config: Config, default_demand: float, totals: Totals
) -> set[str]:
    """Judge by `gap` alone, since what `concurrency` allows depends on a host's speed."""
    hosts = config.hosts
    limits = (hosts.default, *(limit for _, limit in hosts.overrides))
    longest_gap = max(limit.gap for limit in limits)
    probe_rate = config.budget / config.tick
    if config.spend or config.delay_goal or not totals.demand:  # only a part of the budget is used
        probe_rate = min(probe_rate, totals.probe_rate)
    if not (totals.demand or totals.promised) or probe_rate * longest_gap <= 1:
        return set()
    # A host with a light load can be left out, unless it adds to the load of a shared domain.
    above = 0.0 if any(limit.shared for limit in limits) else 1 / longest_gap
    rate_per_demand = probe_rate / (totals.demand or 1.0)
    by_host = await read_host_loads(reports, default_demand, rate_per_demand, config.tick, above)
    loads = hosts.loads(by_host.items())
    return {name for name, load in loads.items() if load * hosts.of(name).gap > 1.001}


async def _default_demand(reports: Reports, config: Config) -> float:
    """The demand that the configured policy gives a target that it knows nothing about."""
    tick = config.tick
    if config.policy == "paced":  # it assumes one item in the time it takes to probe every target
        tick *= max(1.0, await count_targets(reports, TargetFilter()) / config.budget)
    scheduler = Scheduler(config.policy, 1, tick, np.random.default_rng(0))
    scheduler.add(0, Terms(), Learned(), now=0.0)
    return scheduler.demand()


async def read_alerts(
    reports: Reports, overview: Overview, known: Iterable[Alert] = ()
) -> list[Alert]:
    """Add the stored alerts to the `known` ones. Severe ones come first, and none comes twice."""
    alerts = [*known]
    if overview.replicas and (unowned := overview.unowned()):
        alerts.append(Alert(f"No replica owns {counted(unowned, 'target')}."))
    for status in (replica.status for replica in overview.replicas):
        if status.reload_error:
            alerts.append(config_refused(status.reload_error))
        alerts += (Alert("A background task is failing.", each) for each in status.failed_tasks)
        for limit, (count, ids) in status.missed.items():
            why = missed_delays(limit, count, await names_of(reports, ids[:10]))
            alerts.append(Alert("Some targets are late.", why, severe=False))
        if not (status.on_target or status.missed):
            why = status.explanation or ""
            alerts.append(Alert("The delay goal or the spend cannot be kept.", why, severe=False))
        alerts += (Alert("Warning:", warning, severe=False) for warning in status.warnings)
    alerts += (_stuck_alert(each, overview.now) for each in await read_stuck(reports.database))
    return sorted(dict.fromkeys(alerts), key=lambda alert: not alert.severe)


def config_refused(error: str) -> Alert:
    return Alert("The config was refused; the previous one still runs.", error)


def _stuck_alert(stuck: StuckMessages, now: float) -> Alert:
    counts = ((stuck.waiting, "stuck"), (stuck.set_aside, "set aside"))
    parts = " and ".join(f"{counted(count, 'message')} {word}" for count, word in counts if count)
    queued = relative(stuck.oldest_created, now)
    detail = f"The oldest was queued {queued}. Last error: {stuck.error}"
    return Alert(f"Destination {stuck.destination} has {parts}.", detail)

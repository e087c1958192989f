"""Keep the active targets, and the destinations served, in step with the config and our shards."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from typing import TypeVar

from monitor.clock import Clock
from monitor.delivery import Dispatcher
from monitor.fetching.pace import Pace
from monitor.probe.prober import Prober
from monitor.probe.targets import ActiveTargets
from monitor.service.membership import Membership
from monitor.settings import Config
from monitor.storage import target_rows
from monitor.storage.keys import SHARDS, shard_of
from monitor.storage.lease import Lease
from monitor.storage.probes import read_rests
from monitor.target import Target

T = TypeVar("T")
_HANDOVER_SECONDS = 2.0  # that a probe may go on after its host has become another replica's
_TARGETS_PER_TURN = 5000  # to go through before the event loop gets a turn


class Reconciler:
    def __init__(
        self,
        targets: ActiveTargets,
        prober: Prober,
        dispatcher: Dispatcher,
        membership: Membership,
        clock: Clock,
    ) -> None:
        self._targets = targets
        self._prober = prober
        self._dispatcher = dispatcher
        self._membership = membership
        self._clock = clock
        self._fixed_settings: tuple[object, ...] = ()  # a change needs a new scheduler
        self.applied: Config | None = None  # the last config that was applied in full
        self.need = self.capacity = 0.0  # as in `ReplicaLoad`

    async def reconcile(self, config: Config) -> int:
        """Apply the config. Return how many of our targets another replica still has."""
        lease, shards = self._membership.lease, self._membership.shards
        self._membership.busy |= shards
        if self.applied is not None and config is not self.applied:
            await lease.mark_reconfigured()
        destinations = [each for each in config.notify if shard_of(each.name) in shards]
        await self._dispatcher.assign(lease, destinations)
        fixed = (config.policy, config.budget, config.tick, config.spend, config.delay_goal, lease)
        if fixed != self._fixed_settings:
            self._targets.start_over(config)
            self._fixed_settings = fixed
        await self._configure_hosts(config, lease)
        left_out = await self._bind_targets(config, lease, shards)
        if lease.database.postgres:
            self.need, self.capacity = await self._budget_range(config)
        await self._prober.finish(
            lambda each: shard_of(each.target.host) not in shards, _HANDOVER_SECONDS
        )
        self._membership.finish_handover(shards)
        self.applied = config
        return left_out

    async def _configure_hosts(self, config: Config, lease: Lease) -> None:
        """Apply the host limits, and resume the cooldowns that the database holds."""
        hosts, now = self._targets.hosts, self._clock.now()
        hosts.configure(config.hosts)
        if self.applied and config.hosts != self.applied.hosts:
            async for some in _in_turns(list(self._targets.by_id.values()), _TARGETS_PER_TURN):
                for active in some:
                    if not active.retired:
                        self._targets.scheduler.update(active.id, active.terms)
        for row in await read_rests(lease.database, now):
            hosts.resume_rest(row.host, row.until - now, row.gap, row.holds_health)

    async def _bind_targets(self, config: Config, lease: Lease, shards: Collection[int]) -> int:
        """Make the active targets, and the rows of our shards, match the config."""
        configured, missing = await self._retire_changed(config.targets, shards)
        left_out = len(missing)
        async for some in _in_turns(missing, target_rows.CHUNK):
            async with self._targets.lock:
                rows = await target_rows.bind(lease, some, configured, shards)
                for name, row in rows.items():
                    self._targets.add(configured[name], row)
            left_out -= len(rows)
        async with self._targets.lock:
            ours = {active.id for active in self._targets.by_name.values()}
            await target_rows.retire(lease, shards, keep=ours)
        return left_out

    async def _retire_changed(
        self, targets: Sequence[Target], shards: Collection[int]
    ) -> tuple[dict[str, Target], list[Target]]:
        """Retire what was edited or is no longer ours. Return all by name, and those to add."""
        by_name, has_all_shards = self._targets.by_name, len(shards) == SHARDS
        configured: dict[str, Target] = {}
        missing: list[Target] = []
        async for some in _in_turns(targets, _TARGETS_PER_TURN):
            for target in some:
                configured[target.name] = target
                ours = has_all_shards or shard_of(target.host) in shards
                active = by_name.get(target.name)
                if active and ours and (active.target is target or active.target == target):
                    continue
                if active:
                    self._targets.retire(active)
                if ours:
                    missing.append(target)
        async for names in _in_turns(list(by_name), _TARGETS_PER_TURN):
            for name in names:
                if name not in configured and (active := by_name.get(name)):
                    self._targets.retire(active)
        return configured, missing

    async def _budget_range(self, config: Config) -> tuple[float, float]:
        """The `need` and the `capacity` of our targets, as shares of the budget."""
        tick, least = config.tick, 0.0  # all counts are probes a tick
        # Sum by limiter and not with `HostLimits.loads`, which knows only the config. Subdomains
        # that were found to be refused together share one limiter too.
        by_limiter: dict[Pace, float] = defaultdict(float)
        async for some in _in_turns(list(self._targets.by_id.values()), _TARGETS_PER_TURN):
            for active in some:
                by_limiter[active.host.pace] += tick / max(tick, active.target.min_interval)
                least += tick / max(tick, active.target.max_interval)
        most = sum(
            min(probes, tick / limiter.limit.gap) if limiter.limit.gap else probes
            for limiter, probes in by_limiter.items()
        )
        # The scheduler promises overdue targets only half of the slots, so ask for twice as many.
        return 2 * least / config.budget, most / config.budget


async def _in_turns(values: Sequence[T], size: int) -> AsyncIterator[Sequence[T]]:
    """Yield slices of `values`, and give the event loop a turn before each."""
    for start in range(0, len(values), size):
        await asyncio.sleep(0)
        yield values[start : start + size]

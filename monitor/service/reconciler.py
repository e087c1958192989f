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
_HANDOVER = 2.0  # seconds that a probe may go on after its host has become another replica's
_TURN = 5000  # targets to go through before the event loop gets a turn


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
        self._basis: tuple[object, ...] = ()  # what a scheduler cannot change while it runs
        self.applied: Config | None = None
        self.need = self.capacity = 0.0  # as in `ReplicaLoad`

    async def reconcile(self, config: Config) -> int:
        """Returns how many targets were left out, because another replica still has them."""
        lease, shards = self._membership.lease, self._membership.shards
        self._membership.busy |= shards
        if self.applied is not None and config is not self.applied:
            await lease.mark_reconfigured()
        await self._dispatcher.assign(
            lease, [d for d in config.notify if shard_of(d.name) in shards]
        )
        basis = (config.policy, config.budget, config.tick, config.spend, config.delay_goal, lease)
        if basis != self._basis:
            self._targets.start_over(config)
            self._basis = basis
        await self._configure_hosts(config, lease)
        left_out = await self._bind_targets(config, lease, shards)
        if lease.database.postgres:
            self.need, self.capacity = await self._budget_range(config)
        await self._prober.finish(lambda each: shard_of(each.target.host) not in shards, _HANDOVER)
        self._membership.settle(shards)
        self.applied = config
        return left_out

    async def _configure_hosts(self, config: Config, lease: Lease) -> None:
        hosts, now = self._targets.hosts, self._clock.now()
        hosts.configure(config.hosts)
        if self.applied and config.hosts != self.applied.hosts:
            async for some in _in_turns(list(self._targets.by_id.values()), _TURN):
                for active in some:
                    if not active.retired:
                        self._targets.scheduler.update(active.id, active.terms)
        for rest in await read_rests(lease.database, now):
            hosts.resume_rest(rest.host, rest.until - now, rest.gap, rest.holds_health)

    async def _bind_targets(self, config: Config, lease: Lease, shards: Collection[int]) -> int:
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
        """Retire what is edited or no longer ours. Returns the config by name, and what to add."""
        by_name, everything = self._targets.by_name, len(shards) == SHARDS
        configured: dict[str, Target] = {}
        missing: list[Target] = []
        async for some in _in_turns(targets, _TURN):
            for target in some:
                configured[target.name] = target
                ours = everything or shard_of(target.host) in shards
                active = by_name.get(target.name)
                if active and ours and (active.target is target or active.target == target):
                    continue
                if active:
                    self._targets.retire(active)
                if ours:
                    missing.append(target)
        async for names in _in_turns(list(by_name), _TURN):
            for name in names:
                if name not in configured and (active := by_name.get(name)):
                    self._targets.retire(active)
        return configured, missing

    async def _budget_range(self, config: Config) -> tuple[float, float]:
        tick, least = config.tick, 0.0
        probes: dict[Pace, float] = defaultdict(float)  # a tick
        async for some in _in_turns(list(self._targets.by_id.values()), _TURN):
            for active in some:
                probes[active.host.pace] += tick / max(tick, active.target.min_interval)
                least += tick / max(tick, active.target.max_interval)
        most = (
            min(n, tick / pace.limit.gap) if pace.limit.gap else n for pace, n in probes.items()
        )
        # Overdue targets are sure of only half of the slots.
        return 2 * least / config.budget, sum(most) / config.budget


async def _in_turns(values: Sequence[T], size: int) -> AsyncIterator[Sequence[T]]:
    """Slices, with a turn of the event loop before each."""
    for start in range(0, len(values), size):
        await asyncio.sleep(0)
        yield values[start : start + size]

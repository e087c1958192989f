"""The targets that this daemon watches now, kept in step with the scheduler and the database.

Invariants:
- A target is in `by_id`, and in the scheduler, exactly until it is retired.
- Rows are read only under `lock`, which the committer holds until it knows whether a batch has
  committed. So `reconcile` never reads a row that a commit is about to change.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from time import monotonic
from typing import TypeVar

import numpy as np

from monitor.clock import Clock
from monitor.fetching.hosts import Host, Hosts
from monitor.probe.outages import Outages
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.scheduling import Scheduler
from monitor.settings import Config
from monitor.storage import target_rows
from monitor.storage.lease import Lease
from monitor.storage.probes import read_cooldowns
from monitor.storage.values import SHARDS, TargetState, shard_of
from monitor.target import Target

T = TypeVar("T")
_UNKNOWN_DEMAND = math.sqrt(1 / 3600)  # as for one item an hour


class ActiveTargets:
    def __init__(
        self, config: Config, clock: Clock, rng: np.random.Generator, on_stale: Callable[[], None]
    ) -> None:
        self.config = config  # the one in force; `reconcile` brings the targets in line with it
        self._clock = clock
        self._rng = rng
        self._on_stale = on_stale
        self._basis: tuple[object, ...] = ()
        self._by_name: dict[str, ActiveTarget] = {}
        self._outages = Outages()
        self.lock = asyncio.Lock()
        self.hosts = Hosts(config.hosts, monotonic)
        self.scheduler = Scheduler(config.policy, config.budget, config.tick, rng)
        self.by_id: dict[int, ActiveTarget] = {}
        self.down: set[ActiveTarget] = set()  # health targets that are probed well and found down
        self.capacity = 0.0  # the most of the budget that intervals and host gaps let us use

    async def reconcile(self, config: Config, lease: Lease, shards: Collection[int]) -> int:
        """Watch exactly the config's targets in `shards`. Returns how many had to be left out."""
        basis = (config.policy, config.budget, config.tick, lease)
        if basis != self._basis:
            self._start_over(config)
            self._basis = basis
        self.hosts.configure(config.hosts)
        configured, missing = await self._compare(config.targets, shards)
        now = self._clock.now()
        for name, until in (await read_cooldowns(lease.database, now)).items():
            self.hosts.cool(self.hosts.get(name), min(until - now, 86400.0))
        left_out = len(missing)
        async for targets in _in_turns(missing, target_rows.CHUNK):
            async with self.lock:
                rows = await target_rows.bind(lease, targets, configured, shards)
                for name, row in rows.items():
                    self._add(configured[name], row)
            left_out -= len(rows)
        async with self.lock:
            await target_rows.retire(lease, shards, keep=self.by_id)
        if lease.database.postgres:
            self.capacity = await self._capacity(config)
        return left_out

    def is_current(self, result: ProbeResult) -> bool:
        """Whether a result may be committed. If not, its target is free to be probed again."""
        current = not result.active.retired and result.before is result.active.state
        if not current:
            self.abandon(result.active)
        return current

    def estimate(self, results: Sequence[ProbeResult]) -> None:
        """Add to each result what the scheduler will believe once it is stored."""
        observed = [(result, result.observation) for result in results if result.observation]
        estimates = self.scheduler.assess([(result.active.id, seen) for result, seen in observed])
        for (result, _), estimate in zip(observed, estimates, strict=True):
            result.estimate = estimate
            result.after = result.after._replace(
                count=estimate.learned.count,
                watched=estimate.learned.watched,
                last_success=estimate.learned.last_success,
                paper_rate=estimate.paper_rate,
                rate=estimate.rate,
                demand=estimate.demand,
            )

    def learn(self, result: ProbeResult) -> None:
        """The result has committed: tell the scheduler, and free the target for its next probe."""
        active, state = result.active, result.after
        if active.retired:
            return
        active.state = state
        if estimate := result.estimate:
            active.model = estimate.learned.model
            self.scheduler.learn([(active.id, estimate)])
        self.scheduler.release(active.id, state.not_before, result.urgent, state.failures > 0)
        self._classify(active, result.before)

    def abandon(self, active: ActiveTarget, not_before: float | None = None) -> None:
        """The probe never started, or its result cannot be stored."""
        if active.retired:
            return
        if not_before is None:
            self.scheduler.cancel(active.id)
        else:
            self.scheduler.release(active.id, not_before, failing=True)

    def drop_stale(self, active: ActiveTarget) -> None:
        """Another replica has written the target's row, so what we hold is stale."""
        if not active.retired:
            self._retire(active)
            self._on_stale()

    def end_outages(self) -> None:
        """Retry early the targets that broke together with one that has now recovered."""
        now = self._clock.now()
        for active in self._outages.worth_retrying(now, len(self.by_id)):
            self.scheduler.remove(active.id)
            not_before = active.state.not_before
            self.scheduler.add(
                active.id, active.terms, active.learned, now, not_before, failing=True
            )

    def demand(self) -> float:
        """Our claim on a fleet's budget. Failing targets count while they are due for a retry."""
        now = self._clock.now()
        due = (active.state for active in self._outages.failing if active.state.not_before <= now)
        return self.scheduler.demand() + sum(state.demand or _UNKNOWN_DEMAND for state in due)

    async def follow_clock(self, step: float) -> None:
        """The wall clock was stepped: keep every age and wait. Probes under way become void."""
        async with self.lock:
            self._clock.align(step)
            self.scheduler.shift(step)
            for active in self.by_id.values():
                active.state = _shifted(active.state, step)

    async def _compare(
        self, targets: Sequence[Target], shards: Collection[int]
    ) -> tuple[dict[str, Target], list[Target]]:
        """Retire what is edited or no longer ours. Returns the config by name, and what is new."""
        configured: dict[str, Target] = {}
        missing: list[Target] = []
        everything = len(shards) == SHARDS
        async for some in _in_turns(targets, 5000):
            for target in some:
                configured[target.name] = target
                ours = everything or shard_of(target.host) in shards
                active = self._by_name.get(target.name)
                if active and ours and (active.target is target or active.target == target):
                    continue
                if active:
                    self._retire(active)
                if ours:
                    missing.append(target)
        async for names in _in_turns(list(self._by_name), 5000):
            for name in names:
                if name not in configured and (active := self._by_name.get(name)):
                    self._retire(active)
        return configured, missing

    def _add(self, target: Target, row: target_rows.TargetRow) -> None:
        now, state = self._clock.now(), row.state
        if state.last_probe and state.last_probe > now:  # stored by a clock that was ahead
            state = _shifted(state, now - state.last_probe)
        active = ActiveTarget(row.id, target, self.hosts.get(target.host), state, row.model)
        self.by_id[active.id] = self._by_name[target.name] = active
        failing = state.failures > 0
        self.scheduler.add(active.id, active.terms, active.learned, now, state.not_before, failing)
        self._classify(active, state)

    def _classify(self, active: ActiveTarget, before: TargetState) -> None:
        state = active.state
        if state.failures or before.failures:
            self._outages.note(active, before)
        if state.down and not state.failures:
            self.down.add(active)
        else:
            self.down.discard(active)

    def _retire(self, active: ActiveTarget) -> None:
        active.retired = True
        del self.by_id[active.id], self._by_name[active.target.name]
        self.scheduler.remove(active.id)
        self._outages.forget(active)
        self.down.discard(active)

    def _start_over(self, config: Config) -> None:
        for active in self.by_id.values():
            active.retired = True
        self.by_id, self._by_name, self._outages = {}, {}, Outages()
        self.down.clear()
        self.scheduler = Scheduler(config.policy, config.budget, config.tick, self._rng)

    async def _capacity(self, config: Config) -> float:
        tick = config.tick
        probes: dict[Host, float] = defaultdict(float)  # a tick
        async for some in _in_turns(list(self.by_id.values()), 5000):
            for active in some:
                probes[active.host] += tick / max(tick, active.target.min_interval)
        most = (
            min(n, tick / host.limit.gap) if host.limit.gap else n for host, n in probes.items()
        )
        return sum(most) / config.budget


async def _in_turns(values: Sequence[T], size: int) -> AsyncIterator[Sequence[T]]:
    """Slices, with a turn of the event loop before each."""
    for start in range(0, len(values), size):
        await asyncio.sleep(0)
        yield values[start : start + size]


def _shifted(state: TargetState, step: float) -> TargetState:
    return state._replace(
        last_body=state.last_body and state.last_body + step,
        last_probe=state.last_probe and state.last_probe + step,
        failing_since=state.failing_since and state.failing_since + step,
        not_before=state.not_before and state.not_before + step,
        last_success=state.last_success and state.last_success + step,
    )

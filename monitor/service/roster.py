"""The targets that this daemon watches now, kept in step with the scheduler and the database.

Invariants:
- A watch is in `watches`, and in the scheduler, exactly until it is retired.
- Rows are bound only under `lock`, which the committer holds until a batch's fate is
  known. So what `reconcile` reads from the database is never behind a commit.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from time import monotonic
from typing import TypeVar

import numpy as np

from monitor.fetching.hosts import Host, Hosts
from monitor.scheduling import Estimate, Scheduler
from monitor.service.clock import Clock
from monitor.service.outages import Outages
from monitor.service.watch import Verdict, Watch
from monitor.settings import Config
from monitor.storage import target_rows
from monitor.storage.lease import Lease
from monitor.storage.probes import read_cooldowns
from monitor.storage.values import SHARDS, ProbeWrite, TargetState, shard_of
from monitor.target import Target

T = TypeVar("T")
_UNKNOWN_DEMAND = math.sqrt(1 / 3600)  # as for one item an hour


class Roster:
    def __init__(
        self, config: Config, clock: Clock, rng: np.random.Generator, on_stale: Callable[[], None]
    ) -> None:
        self._clock = clock
        self._rng = rng
        self._on_stale = on_stale
        self._basis: tuple[object, ...] = ()
        self._by_name: dict[str, Watch] = {}
        self._outages = Outages()
        self.lock = asyncio.Lock()
        self.hosts = Hosts(config.hosts, monotonic)
        self.scheduler = Scheduler(config.policy, config.budget, config.tick, rng)
        self.watches: dict[int, Watch] = {}
        self.down: set[Watch] = set()  # health targets that are probed well and found down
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
                    self._enrol(configured[name], row)
            left_out -= len(rows)
        async with self.lock:
            await target_rows.retire(lease, shards, keep=self.watches)
        if lease.database.postgres:
            self.capacity = await self._capacity(config)
        return left_out

    def is_current(self, verdict: Verdict) -> bool:
        """Whether a verdict may be committed. If not, its target is free to be probed again."""
        current = not verdict.watch.retired and verdict.before is verdict.watch.state
        if not current:
            self.abandon(verdict.watch)
        return current

    def adopt(self, verdict: Verdict, record: ProbeWrite, estimate: Estimate | None) -> None:
        """The verdict has committed."""
        watch, state = verdict.watch, record.state
        if watch.retired:
            return
        watch.state = state
        if estimate:
            watch.model = estimate.learned.model
            self.scheduler.learn([(watch.id, estimate)])
        self.scheduler.release(watch.id, state.not_before, verdict.urgent, state.failures > 0)
        self._classify(watch, verdict.before)

    def abandon(self, watch: Watch, not_before: float | None = None) -> None:
        """The probe never started, or its result cannot be stored."""
        if watch.retired:
            return
        if not_before is None:
            self.scheduler.cancel(watch.id)
        else:
            self.scheduler.release(watch.id, not_before, failing=True)

    def forfeit(self, watch: Watch) -> None:
        """Another replica has written the target's row, so what we hold is stale."""
        if not watch.retired:
            self._retire(watch)
            self._on_stale()

    def end_outages(self) -> None:
        """Retry early the targets that broke together with one that has now recovered."""
        now = self._clock.now()
        for watch in self._outages.worth_retrying(now, len(self.watches)):
            self.scheduler.remove(watch.id)
            not_before = watch.state.not_before
            self.scheduler.add(watch.id, watch.terms, watch.learned, now, not_before, failing=True)

    def demand(self) -> float:
        """Our claim on a fleet's budget. Failing targets count while they are due for a retry."""
        now = self._clock.now()
        due = (watch.state for watch in self._outages.failing if watch.state.not_before <= now)
        return self.scheduler.demand() + sum(state.demand or _UNKNOWN_DEMAND for state in due)

    async def follow_clock(self, step: float) -> None:
        """The wall clock was stepped: keep every age and wait. Probes under way become void."""
        async with self.lock:
            self._clock.align(step)
            self.scheduler.shift(step)
            for watch in self.watches.values():
                watch.state = _shifted(watch.state, step)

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
                watch = self._by_name.get(target.name)
                if watch and ours and (watch.target is target or watch.target == target):
                    continue
                if watch:
                    self._retire(watch)
                if ours:
                    missing.append(target)
        async for names in _in_turns(list(self._by_name), 5000):
            for name in names:
                if name not in configured and (watch := self._by_name.get(name)):
                    self._retire(watch)
        return configured, missing

    def _enrol(self, target: Target, row: target_rows.TargetRow) -> None:
        now, state = self._clock.now(), row.state
        if state.last_probe and state.last_probe > now:  # stored by a clock that was ahead
            state = _shifted(state, now - state.last_probe)
        watch = Watch(row.id, target, self.hosts.get(target.host), state, row.model)
        self.watches[watch.id] = self._by_name[target.name] = watch
        failing = state.failures > 0
        self.scheduler.add(watch.id, watch.terms, watch.learned, now, state.not_before, failing)
        self._classify(watch, state)

    def _classify(self, watch: Watch, before: TargetState) -> None:
        state = watch.state
        if state.failures or before.failures:
            self._outages.note(watch, before)
        if state.down and not state.failures:
            self.down.add(watch)
        else:
            self.down.discard(watch)

    def _retire(self, watch: Watch) -> None:
        watch.retired = True
        del self.watches[watch.id], self._by_name[watch.target.name]
        self.scheduler.remove(watch.id)
        self._outages.forget(watch)
        self.down.discard(watch)

    def _start_over(self, config: Config) -> None:
        for watch in self.watches.values():
            watch.retired = True
        self.watches, self._by_name, self._outages = {}, {}, Outages()
        self.down.clear()
        self.scheduler = Scheduler(config.policy, config.budget, config.tick, self._rng)

    async def _capacity(self, config: Config) -> float:
        tick = config.tick
        probes: dict[Host, float] = defaultdict(float)  # a tick
        async for watches in _in_turns(list(self.watches.values()), 5000):
            for watch in watches:
                probes[watch.host] += tick / max(tick, watch.target.min_interval)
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

"""The targets that this daemon watches now, and the scheduler that chooses among them.

Invariants:
- A target that is not paused is in `by_id` and in the scheduler from `add` until it is retired.
- Rows are read only under `lock`, which the committer holds until it knows whether a batch has
  committed. So a target is never added with a row that a commit is about to change.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Protocol

import numpy as np

from monitor.clock import Clock
from monitor.fetching.ratelimit.hosts import Hosts
from monitor.probe import transitions
from monitor.probe.next_probe import Outages, is_slow
from monitor.probe.types import ActiveTarget, NextProbe, ProbeResult
from monitor.scheduling import Learned, Scheduler
from monitor.settings import Config
from monitor.storage.rows import RefreshRow, TargetState
from monitor.storage.target_rows import TargetRow
from monitor.target import TRAITS, Target
from monitor.times import HOUR

_UNKNOWN_DEMAND = math.sqrt(1 / HOUR)  # that of a target with one item an hour


class TargetListener(Protocol):
    """Is told which targets are being probed, and of each result once it has committed."""

    def added(self, active: ActiveTarget) -> None: ...

    def retired(self, active: ActiveTarget) -> None: ...

    def probed(self, result: ProbeResult) -> None: ...


class ActiveTargets:
    """Keeps the targets in memory and the scheduler in step with what has committed."""

    def __init__(
        self, config: Config, clock: Clock, rng: np.random.Generator, on_stale: Callable[[], None]
    ) -> None:
        self._clock = clock
        self._rng = rng
        self._on_stale = on_stale  # called when a target must be loaded again from its row
        self._outages = Outages()
        self._to_refresh: set[ActiveTarget] = set()  # those that may have a refresh waiting
        self.config = config  # the one in force
        self.listener: TargetListener | None = None
        self.lock = asyncio.Lock()
        self.hosts = Hosts(config.hosts, monotonic)
        self.scheduler = self._new_scheduler(config)
        self.by_name: dict[str, ActiveTarget] = {}  # includes the paused targets
        self.by_id: dict[int, ActiveTarget] = {}
        self.down: set[ActiveTarget] = set()  # health targets whose probes find them down

    def add(self, target: Target, row: TargetRow) -> None:
        now, state = self._clock.now(), row.state
        if state.last_probe and state.last_probe > now:  # stored by a clock that was ahead
            state = transitions.shifted(state, now - state.last_probe)
        host = self.hosts.get(target.host, health=TRAITS[target.reading.kind].any_answer)
        active = self.by_name[target.name] = ActiveTarget(row.id, target, host, state, row.model)
        active.slow = is_slow(state, self.config.tick)
        if not target.paused:
            self.by_id[active.id] = active
            self._schedule(active, now)
            self._track_condition(active, state)
            if self.listener:
                self.listener.added(active)

    def retire(self, active: ActiveTarget) -> None:
        """Stop watching a target. The result of a probe that is still running will be dropped."""
        active.retired = True
        del self.by_name[active.target.name]
        if self.by_id.pop(active.id, None):
            self.scheduler.remove(active.id)
            self._outages.forget(active)
            self.down.discard(active)
            if self.listener:
                self.listener.retired(active)

    def start_over(self, config: Config) -> None:
        """Retire every target, and make a scheduler for this config. It keeps the learned price."""
        for active in self.by_name.values():
            active.retired = True
            if self.listener:
                self.listener.retired(active)
        self.by_name, self.by_id, self.down, self._outages = {}, {}, set(), Outages()
        price, self.scheduler = self.scheduler.save(), self._new_scheduler(config)
        self.scheduler.restore(price)

    def add_refresh(self, refresh: RefreshRow) -> None:
        """Have a target probed at the next tick, unless this refresh is known already."""
        active = self.by_id.get(refresh.target_id)
        if active and refresh not in (active.refresh, active.last_refresh):
            active.refresh = refresh
            self._to_refresh.add(active)
            self.scheduler.request(active.id)

    def waiting_refreshes(self) -> int:
        """How many refreshes wait only for a slot of the budget, and not for a host's cooldown."""
        self._to_refresh = {each for each in self._to_refresh if each.refresh and not each.retired}
        return sum(each.host.cooldown_until <= monotonic() for each in self._to_refresh)

    def set_subscribed(self, target_id: int, subscribed: bool) -> None:
        if active := self.by_id.get(target_id):
            active.subscribed = subscribed
            self.scheduler.update(active.id, active.terms)

    def check_current(self, result: ProbeResult) -> bool:
        """Whether a result may be committed. If not, its target is free to be probed again."""
        current = not result.active.retired and result.before is result.active.state
        if not current:
            self.abandon(result.active)
        return current

    def estimate(self, results: Sequence[ProbeResult]) -> None:
        """Add to each result the estimate that the scheduler will adopt once it is stored."""
        observed = [(result, result.observation) for result in results if result.observation]
        estimates = self.scheduler.assess([(result.active.id, seen) for result, seen in observed])
        for (result, _), estimate in zip(observed, estimates, strict=True):
            result.estimate = estimate
            result.after = transitions.estimated(result.after, estimate)

    def learn(self, result: ProbeResult) -> None:
        """The result has committed: tell the scheduler, and free the target for its next probe."""
        active, due = result.active, result.next_probe
        if active.retired:
            return
        active.state = result.after
        active.rechecks = active.rechecks + 1 if result.recheck else 0
        if served := result.served:
            active.last_refresh = served
            if active.refresh == served:
                active.refresh = None
        if estimate := result.estimate:
            active.model = estimate.learned.model
            self.scheduler.learn([(active.id, estimate)])
        if active.slow != is_slow(active.state, self.config.tick):
            active.slow = not active.slow
            self.scheduler.update(active.id, active.terms)
        self.scheduler.release(active.id, due.at, due.urgent, failing=active.state.failures > 0)
        self._track_condition(active, result.before)
        if self.listener:
            self.listener.probed(result)

    def abandon(self, active: ActiveTarget, retry: NextProbe | None = None) -> None:
        """Free a target whose probe stored nothing, as if never chosen, or to wait for `retry`."""
        if active.retired:
            return
        if retry is None:
            self.scheduler.cancel(active.id)
            if active.refresh:
                self.scheduler.request(active.id)
        else:
            self.scheduler.release(active.id, retry.at, failing=True)

    def drop_stale(self, active: ActiveTarget) -> None:
        """Have a target loaded again, because its row may differ from the state that we hold."""
        if not active.retired:
            self.retire(active)
            self._on_stale()

    def retry_after_outages(self) -> None:
        now = self._clock.now()
        for active, due in self._outages.take_retries(now, len(self.by_id)).items():
            active.state = transitions.retried_early(active.state, due)
            self.scheduler.remove(active.id)
            self._schedule(active, now)

    def demand(self) -> float:
        """This replica's claim on the budget. A failing target counts once its retry is due."""
        now = self._clock.now()
        due = (active.state for active in self._outages.failing if active.state.not_before <= now)
        return self.scheduler.demand() + sum(state.demand or _UNKNOWN_DEMAND for state in due)

    async def follow_clock(self, step: float) -> None:
        """Keep every age and wait after a step of the wall clock. Running probes are dropped."""
        async with self.lock:
            self._clock.align(step)
            self.scheduler.shift(step)
            for active in self.by_id.values():
                active.state = transitions.shifted(active.state, step)

    def _new_scheduler(self, config: Config) -> Scheduler:
        return Scheduler(
            config.policy,
            config.budget,
            config.tick,
            self._rng,
            spend=config.spend,
            delay_goal=config.delay_goal,
        )

    def _schedule(self, active: ActiveTarget, now: float) -> None:
        state, failing = active.state, active.state.failures > 0
        learned = Learned(state.count, state.watched, state.last_success, active.model)
        self.scheduler.add(active.id, active.terms, learned, now, state.not_before, failing)
        if active.refresh:
            self.scheduler.request(active.id)

    def _track_condition(self, active: ActiveTarget, before: TargetState) -> None:
        state = active.state
        if state.failures or before.failures:
            self._outages.note(active, before)
        if state.down and not state.failures:
            self.down.add(active)
        else:
            self.down.discard(active)

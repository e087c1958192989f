"""Keep the active targets, and the destinations served, in step with the config and our shards."""

import asyncio
import gc
import logging
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from monitor.clock import wait_for_event
from monitor.errors import MonitorError
from monitor.fetching.ratelimit.limiter import HostLimiter
from monitor.probe.transitions import edited
from monitor.service.parts import Parts, cause_of
from monitor.service.reloader import Reloader
from monitor.settings import Config
from monitor.storage import target_rows
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.keys import SHARDS, shard_of
from monitor.storage.probes import read_cooldowns
from monitor.storage.replicas import Lease, LeaseLost
from monitor.target import Target

log = logging.getLogger("monitor")

T = TypeVar("T")
_NEED_RESTART = ("database", "listen", "lease", "websub")  # config keys that no reload changes
_RETRY_AFTER_ERROR = 0.5  # seconds before the targets are reconciled again
_RETRY_LEFT_OUT = 5.0  # the same, when another replica still has some of ours
_HANDOVER_SECONDS = 2.0  # that a probe may go on after its host has become another replica's
_PROMISE_MARGIN = 1.25  # for busy hours, and for the part that the policy keeps
_TARGETS_PER_TURN = 5000  # to go through before the event loop gets a turn


class Reconciler:
    def __init__(self, parts: Parts, reloader: Reloader) -> None:
        self._parts, self._targets, self._reloader = parts, parts.targets, reloader
        self._fixed_settings: tuple[object, ...] = ()  # a change needs a new scheduler
        self._applied: Config | None = None  # the last config that was applied in full
        self.need = self.capacity = self.reserved = 0.0  # as in `ReplicaLoad`

    async def run(self) -> None:
        retry: float | None = None
        while True:
            await wait_for_event(self._parts.reconcile_needed, retry)
            self._parts.reconcile_needed.clear()
            config, applied = self._targets.config, self._applied
            watched_before, retry = len(self._targets.by_id), _RETRY_AFTER_ERROR
            try:
                left_out = await self._reconcile(config)
                self._note_applied(config, watched_before)
                retry = _RETRY_LEFT_OUT if left_out else None
            except LeaseLost:
                pass  # the membership notices this too, and takes a new lease
            except Exception as error:
                transient = isinstance(error, DatabaseError) and not isinstance(error, Rejected)
                if applied and config is not applied and not transient:
                    # The new config cannot be applied, so go back to the last one that could.
                    self._refuse(error)
                    self._put_in_force(applied)
                elif isinstance(error, DatabaseError):
                    self._parts.committer.report(error)
                else:
                    raise

    async def follow_config(self) -> None:
        """Reload the config whenever its files change."""
        while True:
            await self._reloader.wait_for_change()
            with self._parts.systemd.reloading():
                try:
                    self._accept(await self._reloader.load(self._targets.config))
                except Exception as error:
                    self._refuse(error)

    def _accept(self, config: Config) -> None:
        """Put a reloaded config in force, except for the keys that need a restart."""
        for name in _NEED_RESTART:
            if getattr(config, name) != (running := getattr(self._targets.config, name)):
                warnings = (*config.warnings, f"the change to `{name}` needs a restart")
                config = replace(config, **{name: running}, warnings=warnings)
        for warning in config.warnings:
            log.warning(warning)
        self._parts.reload_error = None
        self._put_in_force(config)
        log.info("config reloaded", extra={"targets": len(config.targets)})

    def _refuse(self, error: Exception) -> None:
        self._parts.reload_error = cause_of(error)
        bug = not isinstance(error, MonitorError)
        for line in self._parts.reload_error.splitlines():
            log.error("config refused; the old one still runs", extra={"error": line}, exc_info=bug)
        self._parts.systemd.show(len(self._targets.by_id), self._parts.reload_error)

    def _put_in_force(self, config: Config) -> None:
        self._targets.config = config
        self._parts.fetchers.limits = config.limits
        self._parts.reconcile_needed.set()

    async def _reconcile(self, config: Config) -> int:
        """Apply the config. Return how many of our targets another replica still has."""
        membership = self._parts.membership
        lease, shards = membership.lease, membership.shards
        membership.busy |= shards
        if self._applied is not None and config is not self._applied:
            await lease.mark_reconfigured()
        destinations = [each for each in config.notify if shard_of(each.name) in shards]
        await self._parts.dispatcher.assign(lease, destinations)
        fixed = (config.policy, config.budget, config.tick, config.spend, config.delay_goal, lease)
        if fixed != self._fixed_settings:
            self._targets.start_over(config)
            self._fixed_settings = fixed
        await self._configure_hosts(config, lease)
        left_out = await self._bind_targets(config, lease, shards)
        if lease.database.postgres:
            self.need, self.capacity, self.reserved = await self._budget_range(config)
        await self._parts.prober.finish(
            lambda each: shard_of(each.target.host) not in shards, _HANDOVER_SECONDS
        )
        membership.finish_handover(shards)
        return left_out

    def _note_applied(self, config: Config, watched_before: int) -> None:
        parts, watched = self._parts, len(self._targets.by_id)
        previous, self._applied = self._applied, config
        parts.recorder.start_series(dict.fromkeys(target.group for target in config.targets))
        if config is not previous or watched != watched_before:
            fields = {"targets": watched, "budget": config.budget, "policy": config.policy}
            log.info("watching", extra=fields)
            parts.systemd.show(watched, parts.reload_error)
        if previous is None:
            parts.systemd.notify("READY=1")
        parts.loaded = True
        _tune_garbage_collector(config, many_new_targets=watched > watched_before + 1000)

    async def _configure_hosts(self, config: Config, lease: Lease) -> None:
        """Apply the host limits, and resume the cooldowns that the database holds."""
        hosts, now = self._targets.hosts, self._parts.clock.now()
        hosts.configure(config.hosts)
        if self._applied and config.hosts != self._applied.hosts:
            async for some in _in_turns(list(self._targets.by_id.values()), _TARGETS_PER_TURN):
                for active in some:
                    if not active.retired:
                        self._targets.scheduler.update(active.id, active.terms)
        for row in await read_cooldowns(lease.database, now):
            hosts.resume_cooldown(row.host, row.until - now, row.gap, row.holds_health)

    async def _bind_targets(self, config: Config, lease: Lease, shards: Collection[int]) -> int:
        """Make the active targets, and the rows of our shards, match the config."""
        configured, missing = await self._retire_changed(config.targets, shards)
        left_out = len(missing)
        async for some in _in_turns(missing, target_rows.CHUNK):
            async with self._targets.lock:
                rows = await target_rows.bind(lease, some, configured, shards, edited)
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

    async def _budget_range(self, config: Config) -> tuple[float, float, float]:
        """The `need`, the `capacity` and the `reserved` share of our targets."""
        tick, least, promised = config.tick, 0.0, 0.0  # all counts are probes a tick
        # Sum by limiter and not with `HostLimits.loads`, which knows only the config. Subdomains
        # that were found to be refused together share one limiter too.
        by_limiter: dict[HostLimiter, float] = defaultdict(float)
        async for some in _in_turns(list(self._targets.by_id.values()), _TARGETS_PER_TURN):
            for active in some:
                target = active.target
                shortest = max(tick, target.min_interval)
                by_limiter[active.host.limiter] += tick / shortest
                least += tick / max(tick, target.max_interval)
                promised += tick / max(shortest, min(2 * target.mean_delay, target.max_interval))
        most = sum(
            min(probes, tick / limiter.limit.gap) if limiter.limit.gap else probes
            for limiter, probes in by_limiter.items()
        )
        reserved = 0.0
        if any(target.mean_delay < math.inf for target in config.targets):
            in_all = min(config.budget, (config.spend or math.inf) * tick)
            reserved = _PROMISE_MARGIN * promised / in_all
        # The scheduler gives overdue targets only half of the slots, so ask for twice as many.
        return 2 * least / config.budget, most / config.budget, reserved


async def _in_turns(values: Sequence[T], size: int) -> AsyncIterator[Sequence[T]]:
    """Yield slices of `values`, and give the event loop a turn before each."""
    for start in range(0, len(values), size):
        await asyncio.sleep(0)
        yield values[start : start + size]


def _tune_garbage_collector(config: Config, many_new_targets: bool) -> None:
    """Keep Python's cycle collector from walking objects that are not garbage."""
    # Probes make no cycles, so collecting while they wait for their commit is wasted work.
    # Allow for ten live objects for each probe a second.
    live_objects = round(10 * config.budget / config.tick)
    gc.set_threshold(min(max(live_objects, 10_000), 100_000))
    if many_new_targets or not gc.isenabled():  # it is disabled during start-up
        gc.freeze()  # or each full collection would walk every target, and stall a tick
        gc.enable()

"""Join the parts, keep them in step with the config and the fleet, and stop them in order."""

import asyncio
import contextlib
import gc
import logging
import os
from dataclasses import replace
from random import Random
from time import monotonic

import numpy as np

from monitor.clock import Clock
from monitor.delivery import Dispatcher
from monitor.errors import UsageError
from monitor.fetching.fetcher import Fetcher
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.metrics import ProbeMetrics
from monitor.probe.parser import Parser
from monitor.probe.prober import Prober
from monitor.probe.targets import ActiveTargets
from monitor.service.gauges import Gauges
from monitor.service.membership import Membership, ReplicaLoad
from monitor.service.reloader import Reloader
from monitor.service.status import DaemonStatus
from monitor.service.systemd import Systemd
from monitor.service.ticker import Ticker
from monitor.settings import Config
from monitor.storage.database import DatabaseError
from monitor.storage.lease import Lease, LeaseLost
from monitor.storage.retention import prune
from monitor.storage.values import shard_of

log = logging.getLogger("monitor")

_NEED_RESTART = ("database", "listen", "lease")
_HANDOVER = 2.0  # seconds that a probe may go on after its host has become another replica's
_RETRY_LEFT_OUT = 5.0


class Daemon:
    def __init__(
        self,
        config: Config,
        reloader: Reloader,
        lease: Lease,
        clock: Clock,
        fetcher: Fetcher,
        parser: Parser,
    ) -> None:
        metrics, rng = Metrics(), Random()
        self.reload_asked = asyncio.Event()
        self._reloader = reloader
        self._clock = clock
        self._fetcher = fetcher
        self._stale = asyncio.Event()  # the active targets must be reconciled
        self._applied: Config | None = None
        self._systemd = Systemd(os.environ)
        self._dispatcher = dispatcher = Dispatcher()
        self._probe_metrics = ProbeMetrics(metrics)
        self._membership = membership = Membership(lease, metrics, rng, self._stale.set)
        self._targets = targets = ActiveTargets(
            config, clock, np.random.default_rng(), self._stale.set
        )
        self._committer = committer = Committer(
            targets, lambda: membership.lease, dispatcher.wake, metrics, rng
        )
        self._prober = prober = Prober(
            targets, fetcher, parser, committer, self._probe_metrics, clock, rng
        )
        self._ticker = Ticker(targets, prober, committer, membership, metrics, clock, self._systemd)
        self.status = DaemonStatus(targets, self._ticker, committer, membership, reloader, metrics)
        metrics.registry.register(Gauges(self.status, prober, dispatcher, clock))

    @property
    def config(self) -> Config:
        return self._targets.config

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. A bug in any part ends the daemon, for its supervisor to restart."""
        await self._membership.beat(self._load)
        self._stale.set()
        async with asyncio.TaskGroup() as group:
            jobs = (
                self._ticker.run,
                self._follow_targets,
                self._follow_config,
                self._follow_clock,
                self._prune,
            )
            first = [group.create_task(job()) for job in jobs]
            last = [
                group.create_task(self._committer.run()),
                group.create_task(self._membership.run(self._load)),
            ]
            await stop.wait()
            self.status.stopping = True
            self._systemd.notify("STOPPING=1")
            log.info("stopping", extra={"in_flight": len(self._prober.in_flight)})
            for task in first:
                task.cancel()
            await self._drain()
            for task in last:
                task.cancel()
        with contextlib.suppress(DatabaseError, TimeoutError):
            async with asyncio.timeout(1):
                await self._membership.lease.give_up()

    async def _drain(self) -> None:
        await self._prober.finish(lambda _: True, self.config.drain / 2)
        try:
            async with asyncio.timeout(max(1.0, self.config.drain / 2 - 2)):
                await self._committer.flush()
        except TimeoutError:
            log.warning("the last probes could not be stored; they will be made again")
        await self._dispatcher.assign(self._membership.lease, ())

    def _load(self) -> ReplicaLoad:
        targets = self._targets
        return ReplicaLoad(
            targets.demand(), targets.capacity, len(self._prober.in_flight), self.config.budget
        )

    async def _follow_targets(self) -> None:
        retry: float | None = None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(retry):
                    await self._stale.wait()
            self._stale.clear()
            watched = len(self._targets.by_id)
            try:
                retry = _RETRY_LEFT_OUT if await self._reconcile() else None
            except LeaseLost:
                retry = 0.5
            except DatabaseError as error:
                self._committer.report(error)
                retry = 0.5
            if not gc.isenabled() or len(self._targets.by_id) > watched + 1000:
                gc.freeze()  # or each full collection would walk every target, and stall a tick
                gc.enable()

    async def _reconcile(self) -> int:
        config, membership = self.config, self._membership
        lease, shards = membership.lease, membership.shards
        membership.busy |= shards
        watched = len(self._targets.by_id)
        if config is not self._applied and self._applied is not None:
            await lease.mark_reconfigured()
        await self._dispatcher.assign(
            lease, [d for d in config.notify if shard_of(d.name) in shards]
        )
        left_out = await self._targets.reconcile(config, lease, shards)
        await self._prober.finish(
            lambda active: shard_of(active.host.name) not in shards, _HANDOVER
        )
        membership.settle(shards)
        self._probe_metrics.prime(dict.fromkeys(target.group for target in config.targets))
        if config is not self._applied or len(self._targets.by_id) != watched:
            fields = {"targets": len(self._targets.by_id), "budget": config.budget}
            log.info("watching", extra=fields | {"policy": config.policy})
        if self._applied is None:
            self._systemd.notify("READY=1")
        self._applied, self._ticker.enabled = config, True
        return left_out

    async def _follow_config(self) -> None:
        while True:
            await self._reloader.wait_for_change(self.reload_asked)
            self._systemd.notify("RELOADING=1", f"MONOTONIC_USEC={int(monotonic() * 1e6)}")
            try:
                self._adopt(await self._reloader.load(self.config))
            except UsageError as error:
                self._reloader.error = str(error)
                for line in self._reloader.error.splitlines():
                    log.error("config refused; the old one still runs", extra={"error": line})
            self._systemd.notify("READY=1")

    def _adopt(self, config: Config) -> None:
        for name in _NEED_RESTART:
            if getattr(config, name) != (running := getattr(self.config, name)):
                log.warning(f"the change to `{name}` needs a restart")
                config = replace(config, **{name: running})
        for warning in config.warnings:
            log.warning(warning)
        self._targets.config = config
        self._fetcher.limits = config.limits
        self._reloader.error = None
        self._stale.set()
        log.info("config reloaded", extra={"targets": len(config.targets)})

    async def _follow_clock(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            self._targets.end_outages()
            if step := self._clock.step():
                log.warning("the system clock was stepped", extra={"seconds": round(step)})
                await self._targets.follow_clock(step)
                self._fetcher.forget_clocks()

    async def _prune(self) -> None:
        while True:
            config = self.config
            shortest = min(config.retention.items, config.retention.outbox)
            await asyncio.sleep(min(max(shortest / 4, 1.0), 60.0))
            if 0 in self._membership.shards:  # one replica is enough
                names = [destination.name for destination in config.notify]
                with contextlib.suppress(DatabaseError, LeaseLost):  # commits report an outage
                    await prune(self._membership.lease, config.retention, names, self._clock.now())

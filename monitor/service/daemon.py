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
from prometheus_client import generate_latest

from monitor.delivery import Dispatcher
from monitor.errors import UsageError
from monitor.fetching.fetcher import Fetcher
from monitor.metrics import Metrics
from monitor.service.clock import Clock
from monitor.service.committer import Committer
from monitor.service.examiner import Examiner
from monitor.service.gauges import Gauges
from monitor.service.membership import Load, Membership
from monitor.service.prober import Prober
from monitor.service.reloader import Reloader
from monitor.service.roster import Roster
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
    """It is the `Live` of the web routes."""

    def __init__(
        self,
        config: Config,
        reloader: Reloader,
        lease: Lease,
        clock: Clock,
        fetcher: Fetcher,
        examiner: Examiner,
    ) -> None:
        self.config = config
        self.reload_asked = asyncio.Event()
        self._reloader = reloader
        self._reload_error: str | None = None
        self._stale = asyncio.Event()  # the roster must be reconciled
        self._applied: Config | None = None
        self._stopping = False
        self._systemd = Systemd(os.environ)
        self._metrics = metrics = Metrics()
        rng = Random()
        self.clock = clock
        self._fetcher = fetcher
        self.dispatcher = Dispatcher()
        self.membership = membership = Membership(lease, metrics, rng, self._stale.set)
        self.roster = roster = Roster(config, clock, np.random.default_rng(), self._stale.set)
        self._committer = committer = Committer(
            config, roster, membership, self.dispatcher, metrics, rng
        )
        self.prober = Prober(config, roster, fetcher, examiner, committer, clock, rng)
        self._ticker = Ticker(
            config, roster, self.prober, committer, membership, metrics, clock, self._systemd
        )
        metrics.registry.register(Gauges(self))

    def unhealthy(self) -> str | None:
        return self._ticker.stalled()

    def unready(self) -> str | None:
        if self._stopping or self._applied is None:
            return "stopping" if self._stopping else "starting"
        return self._committer.trouble or self.membership.trouble or self.unhealthy()

    def exposition(self) -> bytes:
        return generate_latest(self._metrics.registry)

    def budget_in_use(self) -> float:
        return self._ticker.budget_in_use()

    def reload_error(self) -> str | None:
        return self._reload_error

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. A bug in any part ends the daemon, for its supervisor to restart."""
        await self.membership.beat(self._load)
        self._stale.set()
        async with asyncio.TaskGroup() as group:
            jobs = (
                self._ticker.run,
                self._keep_roster,
                self._keep_config,
                self._keep_time,
                self._prune,
            )
            first = [group.create_task(job()) for job in jobs]
            last = [
                group.create_task(self._committer.run()),
                group.create_task(self.membership.run(self._load)),
            ]
            await stop.wait()
            self._stopping = True
            self._systemd.notify("STOPPING=1")
            log.info("stopping", extra={"in_flight": len(self.prober)})
            for task in first:
                task.cancel()
            await self._drain()
            for task in last:
                task.cancel()
        with contextlib.suppress(DatabaseError, TimeoutError):
            async with asyncio.timeout(1):
                await self.membership.lease.give_up()

    async def _drain(self) -> None:
        await self.prober.finish(lambda _: True, self.config.drain / 2)
        try:
            async with asyncio.timeout(max(1.0, self.config.drain / 2 - 2)):
                await self._committer.flush()
        except TimeoutError:
            log.warning("the last probes could not be stored; they will be made again")
        await self.dispatcher.assign(self.membership.lease, ())

    def _load(self) -> Load:
        roster = self.roster
        return Load(roster.demand(), roster.capacity, len(self.prober), self.config.budget)

    async def _keep_roster(self) -> None:
        retry: float | None = None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(retry):
                    await self._stale.wait()
            self._stale.clear()
            watched = len(self.roster.watches)
            try:
                retry = _RETRY_LEFT_OUT if await self._reconcile() else None
            except LeaseLost:
                retry = 0.5
            except DatabaseError as error:
                self._committer.report(error)
                retry = 0.5
            if not gc.isenabled() or len(self.roster.watches) > watched + 1000:
                gc.freeze()  # or each full collection would walk every target, and stall a tick
                gc.enable()

    async def _reconcile(self) -> int:
        config, membership = self.config, self.membership
        lease, shards = membership.lease, membership.shards
        membership.busy |= shards
        watched = len(self.roster.watches)
        if config is not self._applied and self._applied is not None:
            await lease.mark_reconfigured()
        await self.dispatcher.assign(
            lease, [d for d in config.notify if shard_of(d.name) in shards]
        )
        left_out = await self.roster.reconcile(config, lease, shards)
        await self.prober.finish(lambda watch: shard_of(watch.host.name) not in shards, _HANDOVER)
        membership.settle(shards)
        self._metrics.prime(dict.fromkeys(target.group for target in config.targets))
        if config is not self._applied or len(self.roster.watches) != watched:
            fields = {"targets": len(self.roster.watches), "budget": config.budget}
            log.info("watching", extra=fields | {"policy": config.policy})
        if self._applied is None:
            self._systemd.notify("READY=1")
        self._applied, self._ticker.enabled = config, True
        return left_out

    async def _keep_config(self) -> None:
        while True:
            await self._reloader.wait_for_change(self.reload_asked)
            self._systemd.notify("RELOADING=1", f"MONOTONIC_USEC={int(monotonic() * 1e6)}")
            try:
                self._adopt(await self._reloader.load(self.config))
            except UsageError as error:
                self._reload_error = str(error)
                for line in self._reload_error.splitlines():
                    log.error("config refused; the old one still runs", extra={"error": line})
            self._systemd.notify("READY=1")

    def _adopt(self, config: Config) -> None:
        for name in _NEED_RESTART:
            if getattr(config, name) != (running := getattr(self.config, name)):
                log.warning(f"the change to `{name}` needs a restart")
                config = replace(config, **{name: running})
        for warning in config.warnings:
            log.warning(warning)
        self.config = self._ticker.config = self._committer.config = config
        self.prober.configure(config)
        self._reload_error = None
        self._stale.set()
        log.info("config reloaded", extra={"targets": len(config.targets)})

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            self.roster.end_outages()
            if step := self.clock.step():
                log.warning("the system clock was stepped", extra={"seconds": round(step)})
                await self.roster.follow_clock(step)
                self._fetcher.forget_clocks()

    async def _prune(self) -> None:
        while True:
            config = self.config
            shortest = min(config.retention.items, config.retention.outbox)
            await asyncio.sleep(min(max(shortest / 4, 1.0), 60.0))
            if 0 in self.membership.shards:  # one replica is enough
                names = [destination.name for destination in config.notify]
                with contextlib.suppress(DatabaseError, LeaseLost):  # commits report an outage
                    await prune(self.membership.lease, config.retention, names, self.clock.now())

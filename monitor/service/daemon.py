"""Join the parts, run them, take reloads, and stop them in order."""

import asyncio
import contextlib
import logging
import os
from dataclasses import replace
from random import Random

import numpy as np

from monitor.clock import Clock
from monitor.delivery import Dispatcher
from monitor.errors import MonitorError
from monitor.fetching.fetchers import Fetchers
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.metrics import ProbeMetrics
from monitor.probe.parser import Parser
from monitor.probe.prober import Prober
from monitor.probe.targets import ActiveTargets
from monitor.service.chores import Chores
from monitor.service.failures import TaskFailures, cause_of
from monitor.service.garbage import tune_collection
from monitor.service.gauges import Gauges
from monitor.service.membership import Membership, ReplicaLoad
from monitor.service.push import PushService
from monitor.service.reconciler import Reconciler
from monitor.service.reloader import Reloader
from monitor.service.status import DaemonStatus
from monitor.service.systemd import Systemd
from monitor.service.ticker import Ticker
from monitor.settings import Config
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.lease import Lease, LeaseLost

log = logging.getLogger("monitor")

_NEED_RESTART = ("database", "listen", "lease", "websub")
_RETRY = 0.5
_RETRY_LEFT_OUT = 5.0


class Daemon:
    def __init__(
        self,
        config: Config,
        reloader: Reloader,
        lease: Lease,
        clock: Clock,
        fetchers: Fetchers,
        parser: Parser,
    ) -> None:
        metrics, rng = Metrics(), Random()
        self.reload_asked = asyncio.Event()
        self._reloader = reloader
        self._fetchers = fetchers
        self._stale = asyncio.Event()  # the active targets must be reconciled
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
            targets, fetchers, parser, committer, self._probe_metrics, clock, rng
        )
        self._ticker = Ticker(targets, prober, committer, membership, metrics, clock, self._systemd)
        self._reconciler = Reconciler(targets, prober, dispatcher, membership, clock)
        failures = TaskFailures(metrics)
        self.status = DaemonStatus(
            targets, self._ticker, committer, membership, dispatcher, reloader, metrics, failures
        )
        self._chores = Chores(self.status, fetchers, clock)
        metrics.registry.register(Gauges(self.status, prober, clock))
        self.push: PushService | None = None
        if config.websub:
            self.push = targets.listener = PushService(
                config.websub.url, self.status, fetchers, clock, rng
            )
            metrics.registry.register(self.push)

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. A bug in ticks, commits or leases ends it, for a clean restart."""
        await self._chores.restore_price()
        await self._membership.beat(self._load)
        self._stale.set()
        async with asyncio.TaskGroup() as group:
            jobs = [self._ticker.run(), self._follow_targets(), self._follow_config()]
            if self.push:
                jobs.append(self.push.subscriber.run())
            stopped_first = [group.create_task(job) for job in (*jobs, *self._chores.loops())]
            stopped_last = [
                group.create_task(self._committer.run()),
                group.create_task(self._membership.run(self._load)),
            ]
            await stop.wait()
            self.status.stopping = True
            self._systemd.notify("STOPPING=1")
            log.info("stopping", extra={"in_flight": len(self._prober.in_flight)})
            for task in stopped_first:
                task.cancel()
            await self._drain()
            for task in stopped_last:
                task.cancel()
        with contextlib.suppress(DatabaseError, LeaseLost, TimeoutError):
            async with asyncio.timeout(1):
                await self._chores.save_price()
                await self._membership.lease.give_up()

    async def _drain(self) -> None:
        drain = self._targets.config.drain
        await self._prober.finish(lambda _: True, drain / 2)
        try:
            async with asyncio.timeout(max(1.0, drain / 2 - 2)):
                await self._committer.flush()
        except TimeoutError:
            log.warning("the last probes could not be stored; they will be made again")
        await self._dispatcher.assign(self._membership.lease, ())

    def _load(self) -> ReplicaLoad:
        budget = self._targets.config.budget
        extra = self._ticker.extra_probes_wanted() / budget
        return ReplicaLoad(
            demand=self._targets.demand(),
            need=self._reconciler.need + extra,
            capacity=self._reconciler.capacity + extra,
            in_flight=len(self._prober.in_flight),
            budget=budget,
        )

    async def _follow_targets(self) -> None:
        retry: float | None = None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(retry):
                    await self._stale.wait()
            self._stale.clear()
            config, applied, retry = self._targets.config, self._reconciler.applied, _RETRY
            try:
                retry = _RETRY_LEFT_OUT if await self._reconcile(config) else None
            except LeaseLost:
                pass  # the membership is joining again
            except Exception as error:
                transient = isinstance(error, DatabaseError) and not isinstance(error, Rejected)
                if applied and config is not applied and not transient:
                    self._refuse(error)
                    self._put_in_force(applied)
                elif isinstance(error, DatabaseError):
                    self._committer.report(error)
                else:
                    raise

    async def _reconcile(self, config: Config) -> int:
        applied, before = self._reconciler.applied, len(self._targets.by_id)
        left_out = await self._reconciler.reconcile(config)
        watched = len(self._targets.by_id)
        self._probe_metrics.prime(dict.fromkeys(target.group for target in config.targets))
        if config is not applied or watched != before:
            fields = {"targets": watched, "budget": config.budget, "policy": config.policy}
            log.info("watching", extra=fields)
            self._systemd.show(watched, self._reloader.error)
        if applied is None:
            self._systemd.notify("READY=1")
        self._ticker.enabled = True
        tune_collection(config, many_new_targets=watched > before + 1000)
        return left_out

    async def _follow_config(self) -> None:
        while True:
            await self._reloader.wait_for_change(self.reload_asked)
            with self._systemd.reloading():
                try:
                    self._accept(await self._reloader.load(self._targets.config))
                except Exception as error:
                    self._refuse(error)

    def _accept(self, config: Config) -> None:
        for name in _NEED_RESTART:
            if getattr(config, name) != (running := getattr(self._targets.config, name)):
                warnings = (*config.warnings, f"the change to `{name}` needs a restart")
                config = replace(config, **{name: running}, warnings=warnings)
        for warning in config.warnings:
            log.warning(warning)
        self._reloader.error = None
        self._put_in_force(config)
        log.info("config reloaded", extra={"targets": len(config.targets)})

    def _refuse(self, error: Exception) -> None:
        self._reloader.error = cause_of(error)
        bug = not isinstance(error, MonitorError)
        for line in self._reloader.error.splitlines():
            log.error("config refused; the old one still runs", extra={"error": line}, exc_info=bug)
        self._systemd.show(len(self._targets.by_id), self._reloader.error)

    def _put_in_force(self, config: Config) -> None:
        self._targets.config = config
        self._fetchers.limits = config.limits
        self._stale.set()

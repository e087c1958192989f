"""The daemon: it builds its parts, runs them, applies reloads, and stops them in order."""

import asyncio
import contextlib
import gc
import logging
import os
from dataclasses import replace
from random import Random

import numpy as np

from monitor.clock import Clock, wait_for_event
from monitor.delivery import Dispatcher
from monitor.errors import MonitorError
from monitor.fetching.fetchers import Fetchers
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.parsing import Parser
from monitor.probe.prober import Prober
from monitor.probe.record import Recorder
from monitor.probe.targets import ActiveTargets
from monitor.service.gauges import Gauges
from monitor.service.membership import Membership, ReplicaLoad
from monitor.service.periodic import PeriodicTasks
from monitor.service.push import PushService
from monitor.service.reconciler import Reconciler
from monitor.service.reloader import Reloader
from monitor.service.status import DaemonStatus, TaskFailures, cause_of
from monitor.service.systemd import Systemd
from monitor.service.ticker import Ticker
from monitor.settings import Config
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.lease import Lease, LeaseLost

log = logging.getLogger("monitor")

_NEED_RESTART = ("database", "listen", "lease", "websub")  # config keys that no reload changes
_RETRY_AFTER_ERROR = 0.5  # seconds before the targets are reconciled again
_RETRY_LEFT_OUT = 5.0  # the same, when another replica still has some of ours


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
        self.reload_asked = asyncio.Event()  # set by SIGHUP
        self._reloader = reloader
        self._fetchers = fetchers
        self._reconcile_needed = asyncio.Event()
        self._systemd = Systemd(os.environ)
        self._dispatcher = dispatcher = Dispatcher()
        self._recorder = Recorder(metrics)

        self._membership = membership = Membership(lease, metrics, rng, self._reconcile_needed.set)
        self._targets = targets = ActiveTargets(
            config, clock, np.random.default_rng(), self._reconcile_needed.set
        )
        self._committer = committer = Committer(
            targets, lambda: membership.lease, dispatcher.wake, metrics, rng
        )
        self._prober = prober = Prober(
            targets, fetchers, parser, lease.database, committer, self._recorder, clock, rng
        )
        self._ticker = Ticker(targets, prober, committer, membership, metrics, clock, self._systemd)
        self._reconciler = Reconciler(targets, prober, dispatcher, membership, clock)

        failures = TaskFailures(metrics)
        self.status = DaemonStatus(
            targets, self._ticker, committer, membership, dispatcher, reloader, metrics, failures
        )
        self._periodic = PeriodicTasks(self.status, fetchers, clock)
        self.push: PushService | None = None
        if config.websub:
            self.push = targets.listener = PushService(
                config.websub.url, self.status, fetchers, clock, rng
            )
        metrics.registry.register(Gauges(self.status, prober, self.push, clock))

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set. A bug in one of the main loops raises, for a clean restart."""
        await self._periodic.restore_price()
        await self._membership.renew(self._load)
        self._reconcile_needed.set()
        async with asyncio.TaskGroup() as group:
            jobs = [self._ticker.run(), self._reconcile_when_needed(), self._reload_on_change()]
            if self.push:
                jobs.append(self.push.run())
            stopped_first = [group.create_task(job) for job in (*jobs, *self._periodic.loops())]
            # The probes that are still running at a stop need these two to store their results.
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
                await self._periodic.save_price()
                await self._membership.lease.give_up()

    async def _drain(self) -> None:
        """Finish the running probes, store their results and stop delivering, within `drain`."""
        drain = self._targets.config.drain
        await self._prober.finish(lambda _: True, drain / 2)
        try:
            async with asyncio.timeout(max(1.0, drain / 2 - 2)):
                await self._committer.flush()
        except TimeoutError:
            log.warning("the last probes could not be stored; they will be made again")
        await self._dispatcher.assign(self._membership.lease, ())

    def _load(self) -> ReplicaLoad:
        """What this replica tells the others, so that they can divide the budget."""
        budget = self._targets.config.budget
        extra = self._ticker.extra_probes_wanted() / budget
        return ReplicaLoad(
            demand=self._targets.demand(),
            need=self._reconciler.need + extra,
            capacity=self._reconciler.capacity + extra,
            in_flight=len(self._prober.in_flight),
            budget=budget,
        )

    async def _reconcile_when_needed(self) -> None:
        retry: float | None = None
        while True:
            await wait_for_event(self._reconcile_needed, retry)
            self._reconcile_needed.clear()
            config, applied = self._targets.config, self._reconciler.applied
            retry = _RETRY_AFTER_ERROR
            try:
                left_out = await self._reconcile(config)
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
                    self._committer.report(error)
                else:
                    raise

    async def _reconcile(self, config: Config) -> int:
        """Reconcile, and report it. Return how many targets are left out."""
        applied, before = self._reconciler.applied, len(self._targets.by_id)
        left_out = await self._reconciler.reconcile(config)
        watched = len(self._targets.by_id)
        self._recorder.start_series(dict.fromkeys(target.group for target in config.targets))
        if config is not applied or watched != before:
            fields = {"targets": watched, "budget": config.budget, "policy": config.policy}
            log.info("watching", extra=fields)
            self._systemd.show(watched, self._reloader.error)
        if applied is None:
            self._systemd.notify("READY=1")
        self._ticker.enabled = True
        _tune_garbage_collector(config, many_new_targets=watched > before + 1000)
        return left_out

    async def _reload_on_change(self) -> None:
        while True:
            await self._reloader.wait_for_change(self.reload_asked)
            with self._systemd.reloading():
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
        self._reconcile_needed.set()


def _tune_garbage_collector(config: Config, many_new_targets: bool) -> None:
    """Keep Python's cycle collector from walking objects that are not garbage."""
    # Probes make no cycles, so collecting while they wait for their commit is wasted work.
    # Allow for ten live objects for each probe a second.
    live_objects = round(10 * config.budget / config.tick)
    gc.set_threshold(min(max(live_objects, 10_000), 100_000))
    if many_new_targets or not gc.isenabled():  # it is disabled during start-up
        gc.freeze()  # or each full collection would walk every target, and stall a tick
        gc.enable()

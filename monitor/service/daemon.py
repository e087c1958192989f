"""Open the database, the ports and the clients, run the daemon's loops, and stop them in order."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
from time import monotonic

from aiohttp import web
from prometheus_client import generate_latest

from monitor import __version__
from monitor.clock import Clock
from monitor.errors import MonitorError
from monitor.fetching.fetchers import Fetchers
from monitor.probe.parsing import Parser
from monitor.service.gauges import Gauges
from monitor.service.membership import ReplicaLoad
from monitor.service.parts import Parts
from monitor.service.periodic import PeriodicTasks
from monitor.service.push import PushService
from monitor.service.reconciler import Reconciler
from monitor.service.reloader import Reloader
from monitor.service.ticker import Ticker
from monitor.settings import Config
from monitor.storage.database import Database, DatabaseError
from monitor.storage.file_lock import exclusive
from monitor.storage.migrate import migrate
from monitor.storage.replicas import Lease, LeaseLost
from monitor.web.app import create_app

log = logging.getLogger("monitor")

_DATABASE_WAIT = 10.0  # seconds; at boot, Postgres may start a little later than we do


class Daemon:
    """It is also the `RunningDaemon` that the web routes ask."""

    def __init__(self, parts: Parts, reloader: Reloader) -> None:
        self._parts = parts
        self._stopping = False
        self._ticker = Ticker(parts)
        self._reconciler = Reconciler(parts, reloader)
        self.push: PushService | None = None
        if websub := self.config.websub:
            self.push = parts.targets.listener = PushService(parts, websub.url)
        parts.metrics.registry.register(Gauges(parts, self.push, self.unready))

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set. A bug in one of the main loops raises, for a clean restart."""
        parts, periodic = self._parts, PeriodicTasks(self._parts, self._ticker)
        await periodic.restore_price()
        await parts.membership.renew(self._load)
        parts.reconcile_needed.set()
        async with asyncio.TaskGroup() as group:
            jobs = [self._ticker.run(), self._reconciler.run(), self._reconciler.follow_config()]
            if self.push:
                jobs += self.push.loops()
            stopped_first = [group.create_task(job) for job in (*jobs, *periodic.loops())]
            # The probes that are still running at a stop need these two to store their results.
            stopped_last = [
                group.create_task(parts.committer.run()),
                group.create_task(parts.membership.run(self._load)),
            ]
            await stop.wait()
            self._stopping = True
            parts.systemd.notify("STOPPING=1")
            log.info("stopping", extra={"in_flight": len(parts.prober.in_flight)})
            for task in stopped_first:
                task.cancel()
            await self._drain()
            for task in stopped_last:
                task.cancel()
        with contextlib.suppress(DatabaseError, LeaseLost, TimeoutError):
            async with asyncio.timeout(1):
                await periodic.save_price()
                await parts.membership.lease.give_up()

    @property
    def config(self) -> Config:
        return self._parts.targets.config

    def unhealthy(self) -> str | None:
        return self._ticker.stalled()

    def unready(self) -> str | None:
        if self._stopping:
            return "stopping"
        if not self._parts.loaded:
            return "starting"
        return self._parts.committer.trouble or self._parts.membership.trouble or self.unhealthy()

    def exposition(self) -> bytes:
        return generate_latest(self._parts.metrics.registry)

    def budget_in_use(self) -> float:
        return self._ticker.budget_in_use()

    def reload_error(self) -> str | None:
        return self._parts.reload_error

    def wake(self) -> None:
        self._parts.refresh_stored.set()

    async def _drain(self) -> None:
        """Finish the running probes, store their results and stop delivering, within `drain`."""
        parts, drain = self._parts, self.config.drain
        await parts.prober.finish(lambda _: True, drain / 2)
        try:
            async with asyncio.timeout(max(1.0, drain / 2 - 2)):
                await parts.committer.flush()
        except TimeoutError:
            log.warning("the last probes could not be stored; they will be made again")
        await parts.dispatcher.assign(parts.membership.lease, ())

    def _load(self) -> ReplicaLoad:
        extra = self._ticker.extra_probes_wanted() / self.config.budget
        return ReplicaLoad(
            demand=self._parts.targets.demand(),
            need=self._reconciler.need + extra,
            capacity=self._reconciler.capacity + extra,
            in_flight=self._parts.prober.slots_held(),
            budget=self.config.budget,
            reserved=self._reconciler.reserved,
        )


async def assemble(config: Config, reloader: Reloader, stack: contextlib.AsyncExitStack) -> Daemon:
    """The steps that can fail quickly come first. `stack` closes all that was opened."""
    for warning in config.warnings:
        log.warning(warning)
    database = await stack.enter_async_context(Database(config.database))
    stack.enter_context(exclusive(database))
    listener = stack.enter_context(_listen(*config.listen))
    host, port = listener.getsockname()[:2]
    if not config.token and not ipaddress.ip_address(host).is_loopback:
        log.warning("listening beyond loopback with no `token`: anyone who can connect can read")
    hub_listener = None
    if config.websub and config.websub.listen:
        hub_listener = stack.enter_context(_listen(*config.websub.listen))

    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    await _migrate_when_reachable(database)
    lease = Lease(database, address, config.lease)
    await lease.take()
    clock = Clock()
    fetchers = await stack.enter_async_context(Fetchers(config.limits, clock=clock.now))
    parser = await stack.enter_async_context(Parser())
    daemon = Daemon(Parts(config, lease, clock, fetchers, parser), reloader)

    callbacks = daemon.push.callbacks.routes if daemon.push else []
    if hub_listener:
        for_hubs = web.Application()
        for_hubs.add_routes(callbacks)
        await _serve(for_hubs, hub_listener, stack)
    app = create_app(daemon, database, public_routes=() if hub_listener else callbacks)
    await _serve(app, listener, stack)
    fields = {"version": __version__, "url": f"http://{address}/", "database": database.name}
    log.info("started", extra=fields)
    return daemon


async def _serve(
    app: web.Application, listener: socket.socket, stack: contextlib.AsyncExitStack
) -> None:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    await web.SockSite(runner, listener).start()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise MonitorError(f"cannot listen on {host}:{port}: {cause}") from None


async def _migrate_when_reachable(database: Database) -> None:
    give_up = monotonic() + (_DATABASE_WAIT if database.postgres else 0)
    warned = False
    while True:
        try:
            return await migrate(database)
        except DatabaseError as error:
            if monotonic() >= give_up:
                raise
            if not warned:
                log.warning("waiting for the database", extra={"error": str(error)})
            warned = True
            await asyncio.sleep(0.5)

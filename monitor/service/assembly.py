"""Open the database, the ports and the clients that the daemon needs, and build it from them."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
from time import monotonic

from aiohttp import web

from monitor import __version__
from monitor.clock import Clock
from monitor.errors import MonitorError
from monitor.fetching.fetchers import Fetchers
from monitor.probe.parsing import Parser
from monitor.service.daemon import Daemon
from monitor.service.reloader import Reloader
from monitor.settings import Config
from monitor.storage.database import Database, DatabaseError
from monitor.storage.file_lock import exclusive
from monitor.storage.lease import Lease
from monitor.storage.schema import migrate
from monitor.web import create_app

log = logging.getLogger("monitor")

_DATABASE_WAIT = 10.0  # seconds; at boot, Postgres may start a little later than we do


async def assemble(config: Config, reloader: Reloader, stack: contextlib.AsyncExitStack) -> Daemon:
    """The steps that can fail quickly come first. `stack` closes all that was opened."""
    for warning in config.warnings:
        log.warning(warning)
    database = await stack.enter_async_context(Database(config.database))
    stack.enter_context(exclusive(database))
    listener = stack.enter_context(_listen(*config.listen))
    if not config.token and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        log.warning("listening beyond loopback with no `token`: anyone who can connect can read")
    hub_listener = None
    if config.websub and config.websub.listen:
        hub_listener = stack.enter_context(_listen(*config.websub.listen))

    address = _address(listener)
    await _migrate_when_reachable(database)
    lease = Lease(database, address, config.lease)
    await lease.take()
    clock = Clock()
    fetchers = await stack.enter_async_context(Fetchers(config.limits, clock=clock.now))
    parser = await stack.enter_async_context(Parser())
    daemon = Daemon(config, reloader, lease, clock, fetchers, parser)

    callbacks = daemon.push.routes if daemon.push else []
    if hub_listener:
        for_hubs = web.Application()
        for_hubs.add_routes(callbacks)
        await _serve(for_hubs, hub_listener, stack)
    app = create_app(daemon.status, database, public_routes=() if hub_listener else callbacks)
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


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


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

"""The pool of Postgres connections, which outlives failovers and connections that die in silence.

When one connection turns out to be silent or read-only, so probably are the rest. All that were
open at that moment are then replaced before they are used again.
"""

import asyncio
import contextlib
import itertools
import math
from collections.abc import AsyncIterator
from time import monotonic
from typing import Any

import asyncpg
from sqlalchemy import URL, Connection, event, exc
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine
from sqlalchemy.util import await_only

from monitor.storage.postgres_tls import tls_for
from monitor.storage.postgres_url import PostgresUrl

_READ_ONLY = "25006"  # SQLSTATE
_CHECKOUT_SECONDS = 45  # for a turn in the pool and a new connection's first queries
_CLOSE_SECONDS = 0.5
_serial = itertools.count()


class _Connection(asyncpg.Connection):  # type: ignore[misc]
    async def close(self, *, timeout: float | None = None) -> None:
        """asyncpg's own can wait for ever for a silent server to confirm a cancelled query."""
        try:
            await asyncio.wait_for(super().close(), _CLOSE_SECONDS)
        except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError):
            self.terminate()


class _Watchdog:
    """Ends a use of a connection once `patience` seconds have passed since its last statement.

    First it cancels the task, which asks the server to give the statement up. Then it cuts the
    socket, because SQLAlchemy waits for a final ROLLBACK however often it is cancelled.
    """

    def __init__(self, deadline: asyncio.Timeout, patience: float | None) -> None:
        self.last_statement = math.inf
        self._deadline = deadline
        self._patience = patience
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None

    def start(self, connection: Any) -> None:
        self._deadline.reschedule(None)
        self.last_statement = monotonic()
        if self._patience:
            self._check(connection, self._patience)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _check(self, connection: _Connection, patience: float) -> None:
        if (left := self.last_statement + patience - monotonic()) > 0:
            self._timer = self._loop.call_later(left, self._check, connection, patience)
        else:
            self._deadline.reschedule(self._loop.time())
            self._timer = self._loop.call_later(2 * _CLOSE_SECONDS, connection.terminate)


class PostgresPool:
    def __init__(self, url: PostgresUrl) -> None:
        self.writable = url.writable  # whether a read-only server is refused
        self._url = url
        self._hosts = list(url.hosts)  # the last one that took writes comes first
        self._stale_before = -math.inf
        self.engine = create_async_engine(
            URL.create("postgresql+asyncpg", database=url.parameters.get("dbname")),
            creator=self._create,
            hide_parameters=True,
        )
        event.listen(self.engine.sync_engine, "checkout", self._on_checkout)
        event.listen(self.engine.sync_engine, "before_cursor_execute", _on_statement)
        event.listen(self.engine.sync_engine, "handle_error", _on_error)

    @contextlib.asynccontextmanager
    async def connect(self, patience: float | None) -> AsyncIterator[AsyncConnection]:
        """Raises TimeoutError when a statement has had no answer for `patience` seconds."""
        deadline = asyncio.timeout(_CHECKOUT_SECONDS + len(self._hosts) * self._url.connect_timeout)
        watchdog, cancellations = _Watchdog(deadline, patience), _cancellations()
        try:
            async with deadline, self.engine.connect() as connection:
                connection.info["watchdog"] = watchdog  # for `_on_statement`
                watchdog.start((await connection.get_raw_connection()).driver_connection)
                yield connection
        except Exception:
            if not deadline.expired():
                raise
            raise TimeoutError(f"no answer within {patience or _CHECKOUT_SECONDS:g} s") from None
        finally:
            watchdog.stop()
            if deadline.expired():
                self._stale_before = monotonic()
            # When closing a dead connection fails, that error takes the place of a cancellation.
            if _cancellations() > cancellations:
                raise asyncio.CancelledError

    def _on_checkout(self, _: object, record: Any, __: object) -> None:
        if record.info.setdefault("opened", monotonic()) < self._stale_before:
            raise exc.DisconnectionError  # the pool opens another in its place

    def _create(self) -> Any:
        connection, direct = await_only(self._open_first_writable())
        # Behind PgBouncer the next transaction has another server, so no statement can be kept.
        return self.engine.dialect.loaded_dbapi.connect(
            async_creator_fn=lambda: asyncio.sleep(0, connection),
            prepared_statement_cache_size=100 if direct else 0,
            prepared_statement_name_func=lambda: f"s{next(_serial)}" if direct else "",
        )

    async def _open_first_writable(self) -> tuple[_Connection, bool]:
        """Failing that, and if it is allowed, the first that answers."""
        hosts = list(self._hosts)
        attempts = [(host, True) for host in hosts] if self.writable or len(hosts) > 1 else []
        attempts += [] if self.writable else [(host, False) for host in hosts]
        errors: dict[tuple[str, int | None], Exception] = {}
        for host, writable in attempts:
            if host in errors and not isinstance(errors[host], _ReadOnlyServer):
                continue
            try:
                opened = await self._open(*host, writable)
            except (OSError, asyncpg.PostgresError) as error:
                errors[host] = error
            else:
                self._hosts.sort(key=lambda each: each != host)
                return opened
        if len(hosts) == 1:
            raise errors[hosts[0]]
        causes = (f"{name}:{port or 5432}: {error}" for (name, port), error in errors.items())
        raise ConnectionError("; ".join(causes))

    async def _open(self, host: str, port: int | None, writable: bool) -> tuple[_Connection, bool]:
        """A connection, and whether it goes to the server itself and not to a pooler."""
        url = self._url
        try:
            async with asyncio.timeout(url.connect_timeout):
                connection: _Connection = await asyncpg.connect(
                    url.dsn(),
                    host=host or None,
                    port=port,
                    ssl=await tls_for(url, host, port),
                    statement_cache_size=0,
                    connection_class=_Connection,
                )
                try:
                    # A pooler introduces itself with a made-up process id.
                    same_pid = f"pg_backend_pid() = {connection.get_server_pid():d}"
                    direct = not url.pooled and await _holds(connection, same_pid)
                    read_only = "current_setting('transaction_read_only')::bool"
                    if writable and await _holds(connection, read_only):
                        raise _ReadOnlyServer("the server is read-only, as a standby is")
                except BaseException:
                    connection.terminate()
                    raise
        except TimeoutError:
            raise ConnectionError(f"no connection within {url.connect_timeout:g} s") from None
        return connection, direct


class _ReadOnlyServer(ConnectionError):
    pass


def _cancellations() -> int:
    task = asyncio.current_task()
    return task.cancelling() if task else 0


async def _holds(connection: _Connection, condition: str) -> bool:
    """Asks without preparing a statement, which a pooler may not allow."""
    return bool(await connection.execute(f"SELECT 1 WHERE {condition}") == "SELECT 1")


def _on_statement(connection: Connection, *_: object) -> None:
    if watchdog := connection.info.get("watchdog"):
        watchdog.last_statement = monotonic()


def _on_error(context: Any) -> None:
    """A disconnect makes SQLAlchemy replace every connection."""
    error = context.original_exception
    # The first is how asyncpg fails on a connection that the server ended while it was idle.
    if "InternalClientError" in repr(error) or getattr(error, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True

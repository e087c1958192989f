"""The pool of Postgres connections, which recovers from a failover and from a silent server.

When one connection turns out to be silent or read-only, the others probably are too. Both cases
are reported to SQLAlchemy as a disconnect, which makes it replace every connection in the pool.
"""

import asyncio
import contextlib
import logging
import re
from collections.abc import AsyncIterator
from typing import Any, Self, TypeVar, cast

import psycopg
from psycopg.abc import PQGen
from psycopg.conninfo import make_conninfo
from psycopg.waiting import wait_async
from sqlalchemy import URL, event
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine

from monitor.storage.libpq import libpq_parameters
from monitor.storage.postgres_url import Host, PostgresUrl

log = logging.getLogger("monitor")

_T = TypeVar("_T")

_SETUP_TIMEOUT = 45.0  # for each of the statements that SQLAlchemy runs on a new connection
_CANCEL_TIMEOUT = 0.5  # for asking the server to give up a statement
# What libpq and psycopg put around the cause of a failed connection. We name the host ourselves.
_BOILERPLATE = re.compile(
    r"^connection (failed|is bad): |connection to server .*? failed: |FATAL: +|^\tIs the server.*",
    re.MULTILINE,
)


class PostgresPool:
    def __init__(self, url: PostgresUrl) -> None:
        self.writable = url.writable  # whether a read-only server is refused
        self._url = url
        self._hosts = list(url.hosts)  # the last one that worked comes first
        self._warned = False
        self.engine = create_async_engine(
            URL.create("postgresql+psycopg", database=url.parameters.get("dbname")),
            async_creator=self._open_best_host,
            hide_parameters=True,
            use_native_hstore=False,  # saves a query
        )
        event.listen(self.engine.sync_engine, "handle_error", _disconnect_if_read_only)

    @contextlib.asynccontextmanager
    async def connect(self, timeout: float | None) -> AsyncIterator[AsyncConnection]:
        """A connection on which a statement fails if it has no answer within `timeout` seconds."""
        cancellations = _cancellations()
        try:
            async with self.engine.connect() as connection:
                raw = await connection.get_raw_connection()
                cast(_Connection, raw.driver_connection).timeout = timeout
                yield connection
        finally:
            # If the ROLLBACK after a cancellation fails, its error must not hide the cancellation.
            if _cancellations() > cancellations:
                raise asyncio.CancelledError

    async def _open_best_host(self) -> "_Connection":
        """Connect to the first host that takes writes, or else, if allowed, to a standby."""
        errors: dict[Host, OSError] = {}
        writable = self.writable or len(self._hosts) > 1  # with one host there is no better choice
        for host in list(self._hosts):
            try:
                return await self._open(host, writable)
            except OSError as error:
                errors[host] = error
        for host, refusal in list(errors.items()):
            if isinstance(refusal, _ReadOnlyServer) and not self.writable:
                try:
                    return await self._open(host, writable=False)
                except OSError as error:
                    errors[host] = error
        if len(self._hosts) == 1:
            raise errors[self._hosts[0]]
        causes = (f"{name}:{port or 5432}: {error}" for (name, port), error in errors.items())
        raise ConnectionError("; ".join(causes))

    async def _open(self, host: Host, writable: bool, settings: bool = True) -> "_Connection":
        """Without `settings`, the server settings in the URL are not sent."""
        parameters = libpq_parameters(self._url, host, settings)
        try:
            async with asyncio.timeout(self._url.connect_timeout):
                connection = await _Connection.connect(
                    make_conninfo(**parameters),
                    cursor_factory=_BinaryCursor,
                    # Prepare nothing: behind PgBouncer, each transaction may get another server.
                    prepare_threshold=None,
                )
                if writable:
                    await connection.require_writable()
        except TimeoutError:
            raise ConnectionError(f"no connection within {self._url.connect_timeout:g} s") from None
        except psycopg.Error as error:
            if not (settings and "unsupported startup parameter: options" in str(error)):
                raise ConnectionError(_cause_of(error, parameters)) from None
            # An older PgBouncer can be told to ignore a setting, but not one inside `options`.
            connection = await self._open(host, writable, settings=False)
            if not self._warned:
                log.warning("database: the pooler refuses the URL's settings, so they are left out")
            self._warned = True
        self._hosts.sort(key=lambda each: each != host)
        return connection


class _Connection(psycopg.AsyncConnection[Any]):
    """A connection that gives up when the server has not answered within `timeout` seconds."""

    timeout: float | None = _SETUP_TIMEOUT

    async def wait(self, gen: PQGen[_T], *_: Any, **__: Any) -> _T:
        """Wait for the server. psycopg calls this for every statement, COMMIT and ROLLBACK.

        Its own version takes ten seconds or more to give up on a silent server once cancelled.
        """
        try:
            async with asyncio.timeout(self.timeout):
                return await wait_async(gen, self.pgconn.socket, interval=1.0)
        except TimeoutError:
            await self._abandon()
            raise _NoAnswer(f"no answer within {self.timeout:g} s") from None
        except asyncio.CancelledError:
            await self._abandon()
            raise

    async def _abandon(self) -> None:
        """Ask the server to give up the statement, and close the connection in any case."""
        try:
            with contextlib.suppress(psycopg.Error):
                await self.cancel_safe(timeout=_CANCEL_TIMEOUT)
        finally:
            await self.close()

    async def require_writable(self) -> None:
        """Close the connection and raise if the server is read-only.

        libpq's `target_session_attrs` would trust what the server says at the login. PgBouncer
        repeats that from an earlier login, so it can be out of date after a failover.
        """
        try:
            answer = await self.execute("SHOW transaction_read_only")
            if await answer.fetchone() != ("off",):
                raise _ReadOnlyServer("the server is read-only, as a standby is")
            await self.rollback()
        except BaseException:
            await self.close()
            raise


class _BinaryCursor(psycopg.AsyncCursor[Any]):
    """Reads exact floats. As text, a server with `extra_float_digits = 0` would round them."""

    async def execute(self, query: Any, params: Any = None, **options: Any) -> Self:
        # SQLAlchemy's own queries of the catalog must stay text, because it parses some columns.
        options["binary"] = "pg_catalog." not in query
        return await super().execute(query, params, **options)


class _NoAnswer(psycopg.OperationalError):
    sqlstate = "08007"  # transaction_resolution_unknown, which `Database` reports as `Unanswered`


class _ReadOnlyServer(ConnectionError):
    pass


def _cause_of(error: psycopg.Error, parameters: dict[str, str]) -> str:
    """Why a connection failed, said once. libpq reports each attempt, with TLS and without."""
    lines = (line.strip() for line in _BOILERPLATE.sub("", str(error)).splitlines())
    cause = " ".join(dict.fromkeys(filter(None, lines)))
    must_bind = parameters.get("channel_binding") == "require"
    if must_bind and re.search("channel binding|does not support SSL", cause):
        return f"`channel_binding=require` cannot be met: {cause}"
    return cause


def _disconnect_if_read_only(context: Any) -> None:
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True


def _cancellations() -> int:
    task = asyncio.current_task()
    return task.cancelling() if task else 0

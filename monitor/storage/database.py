"""Connections and transactions. Every driver error leaves here as a `DatabaseError`."""

import asyncio
import contextlib
import itertools
import sqlite3
from collections.abc import AsyncIterator, Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, event, exc, make_url, text
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine
from sqlalchemy.util import await_only

from monitor.errors import MonitorError, UsageError
from monitor.target import MASK
from monitor.text import one_line

_SQLITE = "sqlite:///"
_BUSY_SECONDS = 2  # how long SQLite waits for another program's lock before it is an error
_STATEMENT_SECONDS = 60
_serial = itertools.count()

# Set in each transaction, not on the connection, so that they pass through PgBouncer.
_GUARD = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :idle, true),"
    " set_config('application_name', :name, true)"
)


class DatabaseError(MonitorError):
    """The database is out of reach, locked or full. The same work may succeed later."""


class Rejected(DatabaseError):
    """The database will never take these values."""


class Lock(IntEnum):
    """Postgres advisory locks, each held to the end of a transaction."""

    MIGRATION = 1
    DEFINITIONS = 2
    ITEM_ORDER = 3
    FLEET = 4


class Database:
    def __init__(self, url: str) -> None:
        self.path = Path(url.removeprefix(_SQLITE)) if url.startswith(_SQLITE) else None
        self.postgres = self.path is None
        self.engine = _sqlite(self.path) if self.path else _postgres(url)
        place = self.engine.url.set(drivername="postgresql", query={})
        self.name = str(self.path or place)  # str() masks the password
        # A frozen process must not hold its locks for longer than this.
        self.idle_limit = 60.0
        self.client_name = "monitor"
        self._writing = contextlib.nullcontext() if self.postgres else asyncio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(TimeoutError, DatabaseError), self._translated():
            async with asyncio.timeout(2):
                await self.engine.dispose()

    @contextlib.asynccontextmanager
    async def read(self) -> AsyncIterator[AsyncConnection]:
        """A connection on which each statement sees what has committed."""
        with self._translated():
            async with self.engine.connect() as connection:
                yield connection

    @contextlib.asynccontextmanager
    async def write(self) -> AsyncIterator[AsyncConnection]:
        """One transaction, committed when the block ends without an error."""
        with self._translated():
            async with self._writing, self.engine.begin() as connection:
                if self.postgres:
                    idle = str(round(self.idle_limit * 1000))
                    await connection.execute(_GUARD, {"idle": idle, "name": self.client_name})
                else:
                    await connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection

    async def lock(self, connection: AsyncConnection, lock: Lock, wait: bool = True) -> bool:
        """Take a lock within `write`. On SQLite the transaction already excludes all others."""
        if not self.postgres:
            return True
        function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
        # The first key keeps apart monitors that share a database in different schemas.
        statement = f"SELECT {function}(hashtext('monitor ' || current_schema()), {lock.value})"
        return bool((await connection.exec_driver_sql(statement)).scalar()) or wait

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeEncodeError, OverflowError) as error:  # sqlite3, on binding a value
            raise Rejected(f"database {self.name}: {type(error).__name__}") from error
        except Exception as error:
            # While connecting, SQLAlchemy lets asyncpg's and the system's errors through bare.
            known = isinstance(error, exc.SQLAlchemyError | sqlite3.Error | OSError)
            if not known and not type(error).__module__.startswith("asyncpg"):
                raise
            cause = getattr(error, "orig", None) or error
            message = str(cause).rpartition("'>: ")[2] or type(cause).__name__
            if password := self.engine.url.password:
                message = message.replace(f":{password}@", f":{MASK}@")
            kind = Rejected if _is_about_values(error, cause) else DatabaseError
            raise kind(f"database {self.name}: {one_line(message, 300)}") from error


def _is_about_values(error: Exception, cause: BaseException) -> bool:
    # SQLSTATE classes: data exception, constraint violation, program limit exceeded.
    state = str(getattr(cause, "sqlstate", ""))[:2]
    return isinstance(error, exc.DataError | exc.IntegrityError) or state in ("22", "23", "54")


def _sqlite(path: Path) -> AsyncEngine:
    engine = create_async_engine(
        URL.create("sqlite+aiosqlite", database=str(path)),
        # With no isolation level the driver leaves BEGIN to us, which makes DDL atomic too.
        # Each length of an IN list is a statement of its own, and a long one is large.
        connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None, "cached_statements": 32},
        pool_use_lifo=True,  # a few connections stay warm, rather than all filling their caches
        hide_parameters=True,
    )

    @event.listens_for(engine.sync_engine, "connect")
    def configure(connection: Any, _: object) -> None:
        cursor = connection.cursor()
        # FULL: an item that was announced must still be known after a power cut.
        for pragma in ("foreign_keys=ON", "synchronous=FULL", "journal_size_limit=16777216"):
            cursor.execute(f"PRAGMA {pragma}")
        cursor.close()

    return engine


def _postgres(address: str) -> AsyncEngine:
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        raise UsageError("a database is sqlite:///FILE or postgresql://USER@HOST/NAME") from None

    async def connect() -> tuple[Any, bool]:
        import asyncpg

        # asyncpg reads libpq's parameters, such as sslmode, only from a whole address.
        dsn = url.set(drivername="postgresql").render_as_string(hide_password=False)
        connection = await asyncpg.connect(
            dsn, timeout=5, command_timeout=_STATEMENT_SECONDS, statement_cache_size=0
        )
        # A pooler introduces itself with a made-up process id.
        check = f"SELECT 1 WHERE pg_backend_pid() = {connection.get_server_pid():d}"
        try:
            return connection, await connection.execute(check, timeout=5) == "SELECT 1"
        except BaseException:
            connection.terminate()
            raise

    def creator() -> Any:
        connection, direct = await_only(connect())
        # Behind PgBouncer the next transaction has another server, so no statement can be kept.
        return engine.dialect.loaded_dbapi.connect(
            async_creator_fn=lambda: asyncio.sleep(0, connection),
            prepared_statement_cache_size=100 if direct else 0,
            prepared_statement_name_func=lambda: f"s{next(_serial)}" if direct else "",
        )

    engine = create_async_engine(
        url.set(drivername="postgresql+asyncpg", query={}), creator=creator, hide_parameters=True
    )

    @event.listens_for(engine.sync_engine, "handle_error")
    def notice_cut(context: Any) -> None:
        # How asyncpg fails on a connection that the server ended while idle. The rest are dead too.
        if "InternalClientError" in repr(context.original_exception):
            context.is_disconnect = True

    return engine

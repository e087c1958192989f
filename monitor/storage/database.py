"""Connections and transactions. Every driver error leaves here as a `DatabaseError`."""

import asyncio
import contextlib
import sqlite3
from collections.abc import AsyncIterator, Iterator
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sqlalchemy import URL, AsyncAdaptedQueuePool, event, exc, text
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from monitor.errors import MonitorError, UsageError
from monitor.storage.postgres_url import read_postgres_url
from monitor.text import one_line

if TYPE_CHECKING:
    from monitor.storage.postgres import PostgresPool

# How long Postgres may leave one statement unanswered before its connection is taken for dead.
PATIENCE = 7.0
LONG_PATIENCE = 60.0  # for queries that may scan a whole table

_SQLITE = "sqlite:///"
_OLDEST_SQLITE = (3, 24)  # the first with ON CONFLICT
_BUSY_SECONDS = 2  # how long SQLite waits for another program's lock before it is an error

# Set in each transaction, not on the connection, so that they pass through PgBouncer.
_TRANSACTION_SETTINGS = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :idle, true),"
    " set_config('application_name', :name, true)"
)


class DatabaseError(MonitorError):
    """The database is out of reach, locked or full. The same work may succeed later."""


class Unanswered(DatabaseError):
    """A statement got no answer in time. It may have taken effect all the same."""


class Rejected(DatabaseError):
    """The database will never take these values."""


class NotPermitted(DatabaseError):
    """This user may not change the database. Starting again will not help until someone acts."""

    exit_code = 77  # EX_NOPERM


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
        self._pool: PostgresPool | None = None
        if self.path:
            self.name, self.engine = str(self.path), _sqlite(self.path)
        else:
            self.name, self._pool = _postgres(url)
            self.engine = self._pool.engine
        self._idle_limit = 60.0
        self._client_name = "monitor"
        self._writing = contextlib.nullcontext() if self.postgres else asyncio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(TimeoutError, DatabaseError), self._translated():
            async with asyncio.timeout(2):
                await self.engine.dispose()

    def serve_daemon(self, client_name: str, idle_limit: float) -> None:
        """Postgres ends our transactions when we are frozen in one for `idle_limit` seconds."""
        self._client_name, self._idle_limit = client_name, idle_limit
        if self._pool:
            self._pool.writable = True  # a standby's memories may be behind, and repeat items

    @contextlib.asynccontextmanager
    async def read(self, patience: float | None = PATIENCE) -> AsyncIterator[AsyncConnection]:
        """A connection on which each statement sees what has committed."""
        with self._translated():
            opening = self._pool.connect(patience) if self._pool else self.engine.connect()
            async with opening as connection:
                yield connection

    @contextlib.asynccontextmanager
    async def write(self, patience: float | None = PATIENCE) -> AsyncIterator[AsyncConnection]:
        """One transaction, committed when the block ends without an error."""
        async with self._writing, self.read(patience) as connection, connection.begin():
            if self.postgres:
                settings = {"idle": str(round(self._idle_limit * 1000)), "name": self._client_name}
                await connection.execute(_TRANSACTION_SETTINGS, settings)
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
        except (UnicodeEncodeError, OverflowError) as error:  # a value that cannot be sent
            raise Rejected(f"database {self.name}: {type(error).__name__}") from error
        except (exc.SQLAlchemyError, sqlite3.Error, OSError) as error:
            cause = getattr(error, "orig", None) or error
            # The rest of what Postgres says may quote the statement, or the values of a row.
            primary = getattr(getattr(cause, "diag", None), "message_primary", None)
            message = one_line(primary or str(cause) or type(cause).__name__, 300)
            kind = _kind_of(error, getattr(cause, "sqlstate", None) or "")
            if kind is NotPermitted:
                message += ". Its user must own the database and its tables, also after a restore"
            raise kind(f"database {self.name}: {message}") from error


def _kind_of(error: Exception, sqlstate: str) -> type[DatabaseError]:
    # These classes of SQLSTATE are: data exception, constraint violation, program limit exceeded.
    if isinstance(error, exc.DataError | exc.IntegrityError) or sqlstate[:2] in ("22", "23", "54"):
        return Rejected
    # libpq gives no SQLSTATE for a refused login, so that case is known only by its text.
    if sqlstate == "42501" or str(error).startswith("permission denied for database"):
        return NotPermitted
    return Unanswered if sqlstate == "08007" else DatabaseError


def _sqlite(path: Path) -> AsyncEngine:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise MonitorError(
            f"database {path}: this Python has SQLite {sqlite3.sqlite_version},"
            f" and {'.'.join(map(str, _OLDEST_SQLITE))} or later is needed"
        )
    engine = create_async_engine(
        URL.create("sqlite+aiosqlite", database=str(path)),
        # With no isolation level the driver leaves BEGIN to us, which makes DDL atomic too.
        # The cache is small because each length of an IN list is a statement, and can be large.
        connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None, "cached_statements": 32},
        poolclass=AsyncAdaptedQueuePool,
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


def _postgres(address: str) -> "tuple[str, PostgresPool]":
    """Its name without the password, and its pool."""
    from monitor.storage.postgres import PostgresPool  # SQLite's users do not load psycopg

    if not address.startswith("postgres"):
        raise UsageError("a database is sqlite:///FILE or postgresql://USER@HOST/NAME")
    try:
        url = read_postgres_url(address)
    except ValueError as error:
        raise UsageError(f"database: {error}") from None
    return url.shown, PostgresPool(url)

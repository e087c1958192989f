"""Open connections and transactions, and turn every error of a driver into a `DatabaseError`."""

import asyncio
import contextlib
import sqlite3
from collections.abc import AsyncIterator, Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sqlalchemy import URL, AsyncAdaptedQueuePool, Executable, Row, event, exc, text
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from monitor.errors import MonitorError, UsageError
from monitor.storage.postgres_url import read_postgres_url
from monitor.text import one_line

if TYPE_CHECKING:
    from monitor.storage.postgres import PostgresPool

# The seconds for which Postgres may leave a statement unanswered before its connection is closed.
TIMEOUT = 7.0
LONG_TIMEOUT = 60.0  # for queries that may scan a whole table

_SQLITE = "sqlite:///"
_OLDEST_SQLITE = (3, 24)  # the first with ON CONFLICT
_BUSY_SECONDS = 2  # how long SQLite waits for another program's lock before it is an error

# These are set in each transaction, because behind PgBouncer a connection keeps no settings.
_TRANSACTION_SETTINGS = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :idle, true),"
    " set_config('application_name', :name, true)"
)
# The idle timeout misses a transaction whose connection fell silent in the middle of a statement.
_END_STALLED = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
    " WHERE application_name = :name AND usename = current_user AND state = 'active'"
    " AND wait_event_type = 'Client' AND state_change < now() - CAST(:idle || 'ms' AS interval)"
)


class DatabaseError(MonitorError):
    """The database is out of reach, locked or full. The same work may succeed later."""


class Unanswered(DatabaseError):
    """A statement got no answer in time. It may have taken effect all the same."""


class Rejected(DatabaseError):
    """The database will never take these values."""


class NotPermitted(DatabaseError):
    """This user may not change the database. A restart will not help until that is mended."""

    exit_code = 77  # EX_NOPERM


class Lock(IntEnum):
    """Postgres advisory locks, each held to the end of a transaction."""

    MIGRATION = 1
    DEFINITIONS = 2  # for adding, editing, retiring or deleting targets
    ITEM_ORDER = 3  # for adding items and messages
    REPLICAS = 4  # for sharing out the shards and the budget among replicas


class Database:
    """A SQLite file or a Postgres database. It connects at the first `read` or `write`."""

    def __init__(self, url: str) -> None:
        self.path = Path(url.removeprefix(_SQLITE)) if url.startswith(_SQLITE) else None
        self.postgres = self.path is None
        self._pool: PostgresPool | None = None
        if self.path:
            self.name, self.engine = str(self.path), _sqlite_engine(self.path)
        else:
            self.name, self._pool = _postgres_pool(url)
            self.engine = self._pool.engine
        self._idle_limit = 60.0
        self._client_name = "monitor"
        self._unanswered = False  # if so, one of our transactions may still hold its locks
        # SQLite takes one writer at a time. Ours wait here, where they cannot time out as busy.
        self._writing = contextlib.nullcontext() if self.postgres else asyncio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(TimeoutError, DatabaseError), self.translating_errors():
            async with asyncio.timeout(2):
                await self.engine.dispose()

    def serve_daemon(self, client_name: str, idle_limit: float) -> None:
        """Prepare Postgres for a daemon: name its transactions, and keep it off standbys.

        The server will end a transaction in which the daemon freezes for `idle_limit` seconds.
        """
        self._client_name, self._idle_limit = client_name, idle_limit
        if self._pool:
            self._pool.writable = True  # a standby's stale memories would repeat items

    @contextlib.asynccontextmanager
    async def read(self, timeout: float | None = TIMEOUT) -> AsyncIterator[AsyncConnection]:
        """A connection on which each statement sees what has committed."""
        with self.translating_errors():
            opening = self._pool.connect(timeout) if self._pool else self.engine.connect()
            async with opening as connection:
                yield connection

    @contextlib.asynccontextmanager
    async def write(self, timeout: float | None = TIMEOUT) -> AsyncIterator[AsyncConnection]:
        """One transaction, committed when the block ends without an error."""
        async with self._writing, self.read(timeout) as connection, connection.begin():
            if self.postgres:
                settings = {"idle": str(round(self._idle_limit * 1000)), "name": self._client_name}
                await connection.execute(_TRANSACTION_SETTINGS, settings)
                if self._unanswered:
                    self._unanswered = False
                    await connection.execute(_END_STALLED, settings)
            else:
                await connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    async def rows(
        self, query: Executable, timeout: float = TIMEOUT
    ) -> Sequence[Row[*tuple[Any, ...]]]:
        """All the rows at once, so that no connection is held while the caller uses them."""
        async with self.read(timeout) as connection:
            return (await connection.execute(query)).all()

    async def execute(self, statement: Executable) -> int:
        """Run a statement in a transaction of its own. Returns how many rows it changed."""
        async with self.write() as connection:
            return (await connection.execute(statement)).rowcount

    async def lock(self, connection: AsyncConnection, lock: Lock, wait: bool = True) -> bool:
        """Take a lock within `write`. Without `wait`, returns False if another holds it.

        On SQLite the transaction already excludes all other writers.
        """
        if not self.postgres:
            return True
        function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
        # The first key keeps apart monitors that share a database in different schemas.
        statement = f"SELECT {function}(hashtext('monitor ' || current_schema()), {lock.value})"
        return bool((await connection.exec_driver_sql(statement)).scalar()) or wait

    @contextlib.contextmanager
    def translating_errors(self) -> Iterator[None]:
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
            self._unanswered |= kind is Unanswered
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


def _sqlite_engine(path: Path) -> AsyncEngine:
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


def _postgres_pool(address: str) -> "tuple[str, PostgresPool]":
    """The database's name, which has no password in it, and its pool."""
    from monitor.storage.postgres import PostgresPool  # SQLite's users do not load psycopg

    if not address.startswith("postgres"):
        raise UsageError("a database is sqlite:///FILE or postgresql://USER@HOST/NAME")
    try:
        url = read_postgres_url(address)
    except ValueError as error:
        raise UsageError(f"database: {error}") from None
    return url.shown, PostgresPool(url)

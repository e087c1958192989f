"""Read what is stored, for commands and pages, whether or not a daemon is running."""

import asyncio
import contextlib
import itertools
from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Executable, Row, case, func, or_, select

from monitor.storage.database import LONG_TIMEOUT, Database
from monitor.storage.file_lock import is_locked
from monitor.storage.keys import SHARDS
from monitor.storage.migrate import require_current
from monitor.storage.replicas import ReplicaStatus, database_now
from monitor.storage.rows import TargetConfigRow, TargetState
from monitor.storage.tables import cooldowns, items, leases, replicas, subscriptions, targets
from monitor.target import Kind

CHUNK = 200  # rows handled between two turns of the event loop
# Queries that may run at once. The other connections of the pool are left to the daemon's commits.
_READERS = 2
_STATE_START = 1 + len(TargetConfigRow._fields)  # in a row of `TARGET_ROWS`
# A health check ignores some cooldowns of its host, such as the one after a 503.
_OBEYS_COOLDOWN = cooldowns.c.holds_health | (targets.c.configured_kind != Kind.HEALTH.value)

# The fields of `TargetReport`, in their order.
TARGET_ROWS = select(
    targets.c.id,
    *(targets.c[name] for name in (*TargetConfigRow._fields, *TargetState._fields)),
    case((_OBEYS_COOLDOWN, cooldowns.c.until)),
    *(
        select(func.max(column))
        .where(subscriptions.c.target_id == targets.c.id, subscriptions.c.wanted)
        .scalar_subquery()
        for column in (subscriptions.c.expires, subscriptions.c.last_error)
    ),
).outerjoin(cooldowns, cooldowns.c.host == targets.c.host)


@dataclass(frozen=True, slots=True)
class TargetReport:
    """A stored target, as commands and pages show it."""

    id: int
    definition: TargetConfigRow
    state: TargetState
    cooldown: float | None = None  # when its host's cooldown ends, if that holds it back
    subscribed_until: float | None = None  # when its hub's lease ends, or ended
    subscription_error: str | None = None

    @property
    def title(self) -> str | None:
        """A feed's own title, if the config gives the target no name."""
        return None if self.definition.named else self.state.title

    @property
    def rate(self) -> float | None:
        """Items a second. Before the first item the scheduler has only a guess, which is hidden."""
        return self.state.rate if self.state.count else None

    @property
    def probe_rate(self) -> float | None:
        """Planned probes a second. There is no plan while it is paused or backing off."""
        return None if self.definition.paused or self.state.failures else self.state.probe_rate

    @classmethod
    def of(cls, row: Row[*tuple[Any, ...]]) -> "TargetReport":
        """Make one from a row of `TARGET_ROWS`."""
        definition = TargetConfigRow._make(row[1:_STATE_START])
        state = TargetState._make(row[_STATE_START:-3])
        return cls(row[0], definition, state, *row[-3:])


class Reports:
    """Runs queries that only read, a few at a time."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._readers = asyncio.Semaphore(_READERS)

    async def rows(self, query: Executable) -> list[Row[*tuple[Any, ...]]]:
        async with self._readers:
            return list(await self.database.rows(query, LONG_TIMEOUT))

    async def value(self, query: Executable) -> Any:
        """The answer of a query that gives exactly one value."""
        return (await self.rows(query))[0][0]

    async def targets(self) -> list[TargetReport]:
        """Every target in the config that the daemon last ran, in the order they were added."""
        query = TARGET_ROWS.where(targets.c.active).order_by(targets.c.id)
        return [TargetReport.of(row) for row in await self.rows(query)]

    async def history(self) -> list[tuple[str, float]]:
        """Each detected item's target, and the best guess of when it appeared."""
        appeared = items.c.detected - items.c.delay
        query = select(targets.c.name, appeared).join_from(items, targets).order_by(appeared)
        rows = await self.rows(query.where(targets.c.active, ~items.c.baseline))
        return [(row[0], row[1]) for row in rows]


@contextlib.asynccontextmanager
async def open_reports(url: str) -> AsyncIterator[Reports]:
    async with Database(url) as database:
        await require_current(database)
        yield Reports(database)


@dataclass(frozen=True, slots=True)
class Replica:
    """A running daemon, as commands and pages show it."""

    id: str
    machine: str
    pid: int
    listen: str
    version: str
    share: float  # of the budget
    shards: frozenset[int]
    configured: float = 0.0  # when it loaded its config
    status: ReplicaStatus = field(default_factory=ReplicaStatus)


async def read_replicas(reports: Reports) -> list[Replica]:
    """The running daemons. On SQLite there is at most one, and it has every shard."""
    database = reports.database
    names = ("id", "machine", "pid", "listen", "version", "share", "configured", "status")
    query = select(*(replicas.c[name] for name in names)).order_by(replicas.c.id)
    owned: defaultdict[str, set[int]] = defaultdict(set)
    if database.path is not None:
        rows = await reports.rows(query) if is_locked(database.path) else []
        owned.update((row.id, set(range(SHARDS))) for row in rows)
    else:
        rows = await reports.rows(query.where(replicas.c.expires >= database_now(database)))
        for lease in await reports.rows(select(leases)):
            owned[lease.owner].add(lease.shard)
    return [_replica(row, owned[row.id]) for row in rows]


def _replica(row: Row[*tuple[Any, ...]], shards: set[int]) -> Replica:
    status = ReplicaStatus.decode(row.status)
    return Replica(**{**row._mapping, "shards": frozenset(shards), "status": status})


def contains_words(search: str, *columns: ColumnElement[str]) -> list[ColumnElement[bool]]:
    """One clause for each word: it is in one of the columns, in any letter case."""
    clauses = []
    for word in search.split():
        # SQLite folds the case of ASCII alone, so other words are tried in their usual spellings.
        spellings = [word] if word.isascii() else [word, word.lower(), word.upper(), word.title()]
        tries = itertools.product(columns, dict.fromkeys(spellings))
        clauses.append(or_(*(column.icontains(text, autoescape=True) for column, text in tries)))
    return clauses

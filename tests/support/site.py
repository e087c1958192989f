"""The web routes on a real socket and a real database, with no tick loop behind them."""

import contextlib
from dataclasses import dataclass, field

from aiohttp.test_utils import TestClient, TestServer

from monitor.settings import Config
from monitor.storage.file_lock import exclusive
from monitor.storage.keys import SHARDS
from monitor.storage.tables import leases
from monitor.web.app import create_app
from tests.support.stored import join

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>\"'&amp;{{7*7}}"


@dataclass
class Running:
    """A `RunningDaemon` whose answers the test sets."""

    config: Config = field(default_factory=Config)
    stalled: str | None = None
    blocked: str | None = None
    refused: str | None = None
    woken: int = 0

    def unhealthy(self):
        return self.stalled

    def unready(self):
        return self.blocked

    def exposition(self):
        return b"monitor_budget 4.0\n"

    def budget_in_use(self):
        return 0.75

    def reload_error(self):
        return self.refused

    def wake(self):
        self.woken += 1


def serve(live, database):
    return TestClient(TestServer(create_app(live, database)))


async def own(lease, shards):
    async with lease.database.write() as connection:
        await connection.execute(leases.insert(), [{"shard": s, "owner": lease.id} for s in shards])


@contextlib.asynccontextmanager
async def sole_daemon(database):
    """The lease of a daemon that is running and has every target."""
    with exclusive(database):
        lease = await join(database, seconds=600)
        if database.postgres:
            await own(lease, range(SHARDS))
        yield lease

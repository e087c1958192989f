import os
import signal

import pytest
from hypothesis import settings

from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from tests.support.postgres import Postgres

# Under nohup, or as a background job, these are ignored, and every child would inherit that.
# A handler is not inherited.
signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run tests/faults at full length")


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    """Keep the developer's proxy and daemon settings out of the tests."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("MONITOR_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres():
    with Postgres(fsync=False) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/monitor.db"
    return request.getfixturevalue("postgres").create()


@pytest.fixture
async def database(database_url):
    async with Database(database_url) as opened:
        await migrate(opened)
        yield opened

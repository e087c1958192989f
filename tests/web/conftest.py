import pytest

from monitor.storage.database import Database
from tests.support.needs import free_port
from tests.support.site import Running, serve, sole_daemon


@pytest.fixture
def live():
    return Running()


@pytest.fixture
async def client(live, database):
    async with serve(live, database) as opened:
        yield opened


@pytest.fixture
async def lease(database):
    async with sole_daemon(database) as taken:
        yield taken


@pytest.fixture
async def cut_off(live):
    """Routes whose database does not answer."""
    url = f"postgresql://monitor:hunter22@127.0.0.1:{free_port()}/none"
    async with Database(url) as database, serve(live, database) as client:
        yield client

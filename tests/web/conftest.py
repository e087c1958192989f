import pytest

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

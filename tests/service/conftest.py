import pytest

from tests.support.publishers import Publishers


@pytest.fixture
async def publishers():
    async with Publishers(hosts=4) as running:
        yield running

from contextlib import ExitStack

import pytest

from tests.support.fetching import loopback_fetcher, target
from tests.support.servers import Server


@pytest.fixture
def serve():
    """Starts servers, and stops them when the test ends."""
    with ExitStack() as stack:
        yield lambda *args, kind=Server, **options: stack.enter_context(kind(*args, **options))


@pytest.fixture
async def fetcher():
    async with loopback_fetcher() as fetcher:
        yield fetcher


@pytest.fixture
def fetch(serve, fetcher):
    """Fetches once from a new server that has this route."""
    return lambda route, **settings: fetcher.fetch(target(serve({"/": route}).url(), **settings))

"""Faults against the real process, judged by the publishers' own record.

Each runs briefly with the other tests. `make faults` runs them at full length and prints figures.
"""

from random import Random

import pytest

from tests.support.ledger import Ledger
from tests.support.postgres import Postgres
from tests.support.publishers import Publishers


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


@pytest.fixture
def rng():
    return Random(7)


@pytest.fixture
async def ledger():
    async with Publishers(hosts=24) as publishers:
        yield Ledger(publishers, Random(11))


@pytest.fixture
def own_postgres():
    """A server that the test may stop."""
    with Postgres(fsync=False) as server:
        yield server


@pytest.fixture
def figure(request, long, capsys):
    def show(text):
        if long:
            with capsys.disabled():
                print(f"\n{request.node.name}: {text}", flush=True)

    return show

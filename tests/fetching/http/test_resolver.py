import asyncio
import threading

import pytest

from monitor.fetching.fetchers import Fetchers
from monitor.fetching.types import Fault
from tests.support.fetching import PRIVATE, failed, loopback_fetcher, target
from tests.support.servers import answer


@pytest.fixture
def names():
    """A look-up that hangs on names starting with `slow`, and lists what it was `asked`."""
    over = threading.Event()

    def lookup(name):
        lookup.asked.append(name)
        if name.startswith("slow"):
            over.wait()
        return [PRIVATE]

    lookup.asked = []
    yield lookup
    over.set()


async def test_the_system_resolves_names_by_default(serve):
    server = serve({"/": answer()})
    async with Fetchers() as fetcher:
        assert (await fetcher.fetch(target(server.url(host="localhost")))).status == 200


async def test_an_unknown_name_is_named(fetcher):
    result = await fetcher.fetch(target("http://gone.test/"))
    failed(result, Fault.NETWORK, "DNS look-up of gone.test failed", "not known")


async def test_slow_names_do_not_starve_others(serve, names):
    server = serve({"/": answer()})
    async with loopback_fetcher(lookup=names) as fetcher:
        slow = [target(server.url(host=f"slow{n}.test"), timeout=0.1) for n in range(64)]
        for result in await asyncio.gather(*map(fetcher.fetch, slow)):
            failed(result, Fault.TIMEOUT, "DNS has not answered for slow")
        assert (await fetcher.fetch(target(server.url(host="quick.test")))).status == 200


async def test_a_name_is_looked_up_once_for_many_probes(serve, names):
    server = serve({"/": answer(headers={"Connection": "close"})})
    quick = target(server.url(host="quick.test"))
    slow = target(server.url(host="slow.test"), timeout=0.05)
    async with loopback_fetcher(lookup=names) as fetcher:
        for _ in range(2):
            await asyncio.gather(*map(fetcher.fetch, [quick, slow] * 3))
    assert sorted(names.asked) == ["quick.test", "slow.test"]


async def test_unanswered_look_ups_are_bounded(serve, names, monkeypatch):
    monkeypatch.setattr("monitor.fetching.http.resolver._MAX_THREADS", 2)
    server = serve()
    async with loopback_fetcher(lookup=names) as fetcher:
        for n in range(3):
            result = await fetcher.fetch(target(server.url(host=f"slow{n}.test"), timeout=0.05))
    failed(result, Fault.NETWORK, "limit of 2 unanswered")

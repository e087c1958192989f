import asyncio

from monitor.fetching.ratelimit.hosts import Hosts
from monitor.settings import HostLimit, HostLimits


class Bench:
    def __init__(self, concurrency, gap):
        self.now = 100.0
        self.hosts = Hosts(HostLimits(HostLimit(concurrency, gap)), lambda: self.now)
        self.host = self.hosts.get("h")

    def places(self, tick):
        return sum(self.hosts.book(self.host, self.now + tick) for _ in range(100))

    async def probe(self, duration):
        assert await self.hosts.enter(self.host, self.now + 1)
        self.now += duration
        self.hosts.leave(self.host, duration)


def test_an_unknown_host_gets_only_its_concurrency():
    assert Bench(2, 1).places(tick=10) == 2


async def test_a_quick_host_gets_what_its_gap_allows_in_a_tick():
    bench = Bench(2, 1)
    await bench.probe(0.1)
    bench.now += 10
    assert bench.places(tick=10) == 10


async def test_a_slow_host_gets_what_it_can_finish():
    bench = Bench(2, 0)
    await bench.probe(4)
    assert bench.places(tick=10) == 4


async def test_a_gap_longer_than_a_tick_closes_the_host_until_its_tick():
    bench = Bench(2, 30)
    await bench.probe(0)
    assert bench.hosts.closed(bench.now + 10) == [bench.host.number]
    bench.now += 25
    assert bench.hosts.closed(bench.now + 10) == []
    assert bench.places(tick=10) == 1


def test_a_host_is_closed_during_a_cooldown():
    bench = Bench(2, 0)
    bench.hosts.resume_cooldown("h", 60)
    assert bench.places(tick=10) == 0
    bench.now += 61
    assert bench.places(tick=10) == 2


async def test_a_waiting_probe_starts_when_a_place_frees_or_gives_up_with_its_tick():
    bench = Bench(1, 0)
    assert await bench.hosts.enter(bench.host, 101)
    second, third = (asyncio.create_task(bench.hosts.enter(bench.host, 101)) for _ in range(2))
    await asyncio.sleep(0)
    bench.hosts.leave(bench.host, 0)
    assert await second
    bench.now = 102
    bench.hosts.leave(bench.host, 2)
    assert not await third
    assert bench.host.in_flight == 0


def test_an_override_covers_subdomains_and_ports_only():
    special = HostLimit(1, 5)
    limits = HostLimits(overrides=(("example.org", special),))
    assert limits.of("example.org") == limits.of("a.example.org:8443") == special
    assert limits.of("notexample.org") == HostLimit()


async def test_requests_that_hang_hold_up_a_slow_start_only_briefly():
    bench = Bench(16, 0)

    async def starts():
        return sum([await bench.hosts.enter(bench.host, bench.now) for _ in range(16)])

    assert await starts() == 4
    bench.now += 0.11
    assert await starts() == 1

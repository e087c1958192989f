import asyncio
import gzip

import pytest

from monitor.fetching.body_budget import MIB, BodyBudget, Reservation
from monitor.fetching.types import Fault
from tests.support.fetching import failed, target
from tests.support.servers import answer


async def test_bodies_of_any_size_all_finish_within_the_bound():
    memory, held, peak = BodyBudget(), {}, 0

    async def download(number, mebibytes):
        nonlocal peak
        with Reservation(memory) as reservation:
            for size in range(1, mebibytes + 1):
                await reservation.cover(size * MIB)
                held[number] = size - 1  # the first is not counted
                peak = max(peak, sum(held.values()))
                await asyncio.sleep(0)
            del held[number]

    async with asyncio.timeout(30):
        await asyncio.gather(*(download(*each) for each in enumerate([128, 70, 9, 3] * 8)))
    assert 128 < peak <= 96 + 128


@pytest.fixture
async def crowd(fetcher):
    """Two large bodies, which hold all that large ones may."""
    reservations = [fetcher.reserve(), fetcher.reserve()]
    for reservation, size in zip(reservations, (64, 128), strict=True):
        await reservation.cover(size * MIB)
    return reservations


async def fetch_of(mebibytes, serve, fetcher, **access):
    server = serve({"/": answer(200, gzip.compress(bytes(mebibytes * MIB), 1))})
    with fetcher.reserve() as reservation:
        return await fetcher.fetch(target(server.url(), **access), reservation=reservation)


async def test_large_bodies_leave_room_for_smaller_ones(serve, fetcher, crowd):
    assert len((await fetch_of(6, serve, fetcher)).body) == 6 * MIB


async def test_a_body_that_gets_no_room_in_time_fails_as_a_limit(serve, fetcher, crowd):
    failed(await fetch_of(9, serve, fetcher, timeout=1), Fault.LIMIT, "large bodies")


async def test_a_waiting_body_goes_on_when_another_has_been_read(serve, fetcher, crowd):
    asyncio.get_running_loop().call_later(0.3, crowd[1].__exit__)
    assert len((await fetch_of(9, serve, fetcher)).body) == 9 * MIB


async def test_a_body_that_waits_for_room_holds_up_its_server(serve, fetcher, crowd):
    def flood(request):
        yield answer(headers={"Content-Length": None})
        for _ in range(120):
            yield bytes(MIB)
            sent.append(MIB)

    sent = []
    with fetcher.reserve() as reservation:
        page = target(serve({"/": flood}).url(), timeout=2)
        failed(await fetcher.fetch(page, reservation=reservation), Fault.LIMIT, "large bodies")
    assert sum(sent) < 64 * MIB  # the 8 that it may have, and what the kernel buffers

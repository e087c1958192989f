import time
from dataclasses import replace

import pytest

from monitor.fetching import health
from monitor.fetching.values import Fault
from monitor.target import Kind, Reading
from tests.support.fetching import failed, target
from tests.support.servers import answer


def stream(piece, pause, content_type="text/plain"):
    def route(request):
        yield answer(200, b"ready ", {"Content-Length": None, "Content-Type": content_type})
        while True:
            time.sleep(pause)
            yield piece

    return route


@pytest.fixture
def check(serve, fetcher, monkeypatch):
    monkeypatch.setattr(health, "_START_SECONDS", 0.2)
    monkeypatch.setattr(health, "_EVENTS_SECONDS", 0.2)

    def fetch(route, timeout=60, **expected):
        endpoint = target(serve({"/": route}).url(), timeout=timeout)
        return fetcher.fetch(replace(endpoint, reading=Reading(Kind.HEALTH, **expected)))

    return fetch


@pytest.mark.parametrize(
    "route",
    [stream(b"x" * 65536, 0), stream(b".", 0.02), stream(b"", 0.1, "text/event-stream")],
    ids=["a flood", "a drip", "silent events"],
)
@pytest.mark.parametrize("expected", [{}, {"expect_body": "ready"}, {"expect_body": "^rea.y"}])
async def test_an_endless_stream_is_an_answer_with_its_start(check, route, expected):
    response = await check(route, timeout=1, **expected)
    assert (response.status, response.body[:6]) == (200, b"ready ")


async def test_a_file_past_the_body_limit_is_up(check):
    response = await check(answer(200, bytes(100_000), {"Content-Length": 2**40}))
    assert response.status == 200


@pytest.mark.parametrize("length", [{}, {"Content-Length": None}], ids=["stated", "unstated"])
async def test_a_check_that_looks_inside_gets_all_of_a_slow_page(check, length):
    whole = answer(200, b"x" * 200_000 + b"healthy", length)

    def slow(request):
        yield whole[:-7]
        time.sleep(0.4)
        yield whole[-7:]

    assert (await check(slow, expect_body="healthy$")).body.endswith(b"healthy")


async def test_a_body_that_is_cut_off_is_still_a_fault(check):
    cut = answer(200, b"half", {"Content-Length": 8})
    failed(await check(lambda request: [cut]), Fault.NETWORK, "cut off")

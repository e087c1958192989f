import asyncio
import resource
import threading
import time

import pytest

from monitor.fetching.types import Fault, Validators
from tests.support.fetching import failed, loopback_fetcher, target
from tests.support.servers import answer


def together(count):
    """A route that answers only when `count` requests are open at once."""
    barrier = threading.Barrier(count, timeout=20)

    def route(request):
        barrier.wait()
        return answer()

    return route


async def statuses(fetcher, server, count):
    results = await asyncio.gather(*(fetcher.fetch(target(server.url())) for _ in range(count)))
    return [result.status for result in results]


async def settle(condition):
    async with asyncio.timeout(10):
        while not condition():
            await asyncio.sleep(0.01)


async def test_a_connection_is_used_again(serve, fetcher):
    server = serve({"/": answer(200, b"ok")})
    for _ in range(3):
        await fetcher.fetch(target(server.url()))
    assert (len(server.requests), server.accepted) == (3, 1)


@pytest.mark.parametrize("goodbye", [None, answer(408)], ids=["closed", "408"])
async def test_stale_connections_do_not_fail_a_probe(serve, fetcher, goodbye):
    server = serve({"/": together(3)})
    await statuses(fetcher, server, 3)
    server.routes["/"] = lambda request: goodbye if request.reused else answer(200, b"fresh")
    assert (await fetcher.fetch(target(server.url()))).body == b"fresh"
    assert server.accepted == 4


async def test_a_request_that_kills_its_connection_is_sent_twice_at_most(serve, fetcher):
    server = serve({"/": together(3), "/fatal": lambda request: None})
    await statuses(fetcher, server, 3)
    failed(await fetcher.fetch(target(server.url("/fatal"))), Fault.NETWORK, "without an answer")
    assert server.paths.count("/fatal") == 2


async def test_a_post_is_never_sent_twice_and_never_meets_a_stale_connection(serve, fetcher):
    server = serve({"/": lambda request: None if request.reused else answer()})
    post = target(server.url(), method="POST", body=b"q")
    for each in (target(server.url()), post, post):
        assert (await fetcher.fetch(each)).status == 200
    assert [request.method for request in server.requests] == ["GET", "POST", "POST"]


@pytest.mark.parametrize("closes", [False, True])
def test_a_server_may_answer_before_it_is_asked(closes):
    class Eager(asyncio.Protocol):
        def connection_made(self, transport):
            transports.append(transport)
            transport.write(answer(200, b"ok"))
            if closes:
                transport.write_eof()

    async def fetch():
        server = await asyncio.get_running_loop().create_server(Eager, "127.0.0.1", 0)
        async with loopback_fetcher() as fetcher:
            port = server.sockets[0].getsockname()[1]
            result = await fetcher.fetch(target(f"http://127.0.0.1:{port}/"))
        for each in (*transports, server):
            each.close()
        return result

    transports = []
    assert asyncio.run(fetch()).body == b"ok"


async def test_a_new_connection_that_is_dropped_is_not_tried_again(serve, fetcher):
    server = serve({"/": lambda request: None})
    failed(await fetcher.fetch(target(server.url())), Fault.NETWORK, "without an answer")
    assert len(server.requests) == 1


async def test_no_probe_waits_for_a_connection(serve, fetcher):
    assert await statuses(fetcher, serve({"/": together(120)}), 120) == [200] * 120


async def test_idle_connections_take_a_quarter_of_the_file_limit_at_most(serve, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda which: (16, 16))
    servers = [serve({"/": together(4)}) for _ in range(3)]
    async with loopback_fetcher() as fetcher:
        for server in servers:
            assert await statuses(fetcher, server, 4) == [200] * 4
        await settle(lambda: sum(len(server.connections) for server in servers) == 4)


@pytest.mark.parametrize(
    "start", [b"", answer(headers={"Content-Length": 9})], ids=["in the head", "in the body"]
)
async def test_a_timeout_closes_its_connection(serve, fetcher, start):
    def stall(request):
        yield start
        closed.append(request.connection.recv(1))

    closed = []
    failed(await fetcher.fetch(target(serve({"/": stall}).url(), timeout=0.5)), Fault.TIMEOUT)
    await settle(lambda: closed == [b""])


@pytest.mark.parametrize("pause_at", [0, -1, None], ids=["with it", "with its end", "later"])
async def test_bytes_past_an_answers_end_do_not_reach_the_next_probe(serve, fetcher, pause_at):
    def route(request):
        whole = answer(200, b"a")
        request.connection.sendall(first := whole[:pause_at])
        time.sleep(0.1)
        request.connection.sendall(whole[len(first) :] + answer(200, b"stray"))
        return b""

    server = serve({"/a": route, "/b": answer(200, b"b")})
    assert (await fetcher.fetch(target(server.url("/a")))).body == b"a"
    await settle(lambda: not server.connections)
    assert (await fetcher.fetch(target(server.url("/b")))).body == b"b"


@pytest.mark.parametrize(
    ("reply", "status"),
    [(answer(304, b"a body where none belongs"), 304), (answer(200, b"ok") + b"<!-- -->", 200)],
    ids=["304 with a body", "longer than its Content-Length"],
)
async def test_junk_after_an_answer_does_not_spoil_it(serve, fetcher, reply, status):
    server = serve({"/": reply})
    for _ in range(2):
        assert (await fetcher.fetch(target(server.url()), Validators("1"))).status == status

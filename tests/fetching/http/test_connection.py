import socket
import struct
import time

import pytest

from monitor.fetching.types import Fault
from tests.support.fetching import failed

OK = b"HTTP/1.1 200 OK\r\n"
LENGTH = b"Content-Length: 2\r\n\r\nok"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
CARELESS = {
    "bare line feeds": b"HTTP/1.1 200 OK\nContent-Length: 2\n\nok",
    "no reason": b"HTTP/1.1 200\r\n" + LENGTH,
    "a blank line first": b"\r\n" + OK + LENGTH,
    "a folded header": OK + b"X: a;\r\n b\r\n" + LENGTH,
    "an offer to upgrade": OK + b"Upgrade: h2\r\nConnection: Upgrade\r\n" + LENGTH,
    "100 first": b"HTTP/1.1 100 Continue\r\n\r\n" + OK + LENGTH,
    "extensions and trailers": OK + CHUNKED + b"1;a=b\r\no\r\n1 \r\nk\r\n0\r\nX: y\r\n\r\n",
    "HTTP/1.0": b"HTTP/1.0 200 OK\r\n\r\nok",
}


@pytest.mark.parametrize("data", CARELESS.values(), ids=CARELESS)
@pytest.mark.parametrize("step", [3, 1000], ids=["in pieces", "at once"])
async def test_a_careless_answer_is_read(fetch, data, step):
    def route(request):
        for start in range(0, len(data), step):
            time.sleep(0.001)
            yield data[start : start + step]

    assert (await fetch(route)).body == b"ok"


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 1\r\n" + LENGTH,
        b"content-length: 2\r\nX: y\r\n" + LENGTH,
        b"Content-Length: 2, 2\r\n\r\nok",
    ],
    ids=["different", "equal", "as a list"],
)
async def test_a_length_that_is_stated_twice_is_refused_by_name(fetch, rest):
    failed(await fetch(OK + rest), Fault.NETWORK, "not valid HTTP", "Content-Length")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"SSH-2.0\r\n", "it has no status line"),
        (OK + b"X: y", "it ends within its headers"),
        (OK + CHUNKED + b"nonsense\r\n", "Invalid character in chunk size"),
    ],
)
async def test_what_is_wrong_with_an_answer_is_named(fetch, data, words):
    result = await fetch(lambda request: [data])
    assert result.message == f"the answer is not valid HTTP: {words}"


async def test_a_reset_is_not_the_end_of_a_body_with_no_length(fetch):
    def reset(request):
        yield OK + b"\r\nhalf"
        time.sleep(0.1)
        request.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    failed(await fetch(reset), Fault.NETWORK, "cut off")


@pytest.mark.parametrize(
    ("start", "piece", "words"),
    [
        (OK + b"X: ", b"x" * 9999, "64 KiB"),
        (OK, b"X: " + b"x" * 9999 + b"\r\n", "1 MiB"),
        (OK + CHUNKED + b"0\r\nX: ", b"x" * 9999, "does not end"),
        (OK + CHUNKED + b"1;", b"x" * 9999, "does not end"),
    ],
    ids=["a header", "headers", "a trailer", "a chunk extension"],
)
async def test_headers_without_end_meet_a_limit(fetch, start, piece, words):
    assert words in (await fetch(lambda request: [start, *[piece] * 500])).message

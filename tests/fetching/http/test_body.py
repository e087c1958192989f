import asyncio
import gzip
import random
import sys
import time
import tracemalloc
import zlib
from dataclasses import replace
from functools import partial
from itertools import chain, repeat

import brotli
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.fetching.failures import FetchError
from monitor.fetching.http.decoding import Decoder
from monitor.fetching.types import Fault
from monitor.target import Kind, Limits, Reading
from tests.support.fetching import failed, target
from tests.support.servers import answer

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MIB = 2**20
GZIP_TRAILER = 8
TEXT = random.Random(1).randbytes(300_000).hex().encode()
PACK = {
    "gzip": lambda data: gzip.compress(data, 1),
    "deflate": lambda data: zlib.compress(data, 1),
    "br": lambda data: brotli.compress(data, quality=1),
    "zstd": zstd.compress,
}


def coded(coding, body):
    return answer(200, body, {"Content-Encoding": coding})


def endless(piece, headers=None):
    head = answer(headers={"Content-Length": None, **(headers or {})})
    return lambda request: chain([head], repeat(piece))


@pytest.mark.parametrize("coding", PACK)
async def test_every_coding_we_offer_is_read(fetch, coding):
    def negotiate(request):
        assert coding in request.headers["accept-encoding"]
        return coded(coding, PACK[coding](TEXT))

    assert (await fetch(negotiate)).body == TEXT


@pytest.mark.parametrize(
    ("coding", "pack"),
    [
        pytest.param(None, gzip.compress, id="gzip with no header"),
        pytest.param("gzip", lambda data: gzip.compress(gzip.compress(data)), id="gzip twice"),
        pytest.param("gzip", bytes, id="labelled but plain"),
        pytest.param("UTF-8", bytes, id="a charset as the coding"),
        pytest.param("X-GZIP", gzip.compress, id="an old name"),
        pytest.param("gzip", lambda data: gzip.compress(data) + b"\n<!-- -->", id="trailing junk"),
        pytest.param("deflate", lambda data: zlib.compress(data, wbits=-15), id="bare deflate"),
        *(
            pytest.param("gzip", partial(zlib.compress, level=n), id=f"zlib {n} labelled gzip")
            for n in (1, 2, 6, 9)
        ),
        pytest.param("gzip", lambda data: gzip.compress(data) + b"x^2 junk", id="junk like zlib"),
        pytest.param("zstd, br", lambda data: PACK["br"](zstd.compress(data)), id="stacked"),
    ],
)
async def test_bodies_are_read_as_servers_really_send_them(fetch, coding, pack):
    assert (await fetch(coded(coding, pack(TEXT)))).body == TEXT


@pytest.mark.parametrize("coding", ["gzip", "zstd"])
async def test_streams_that_follow_one_another_are_all_read(fetch, coding):
    assert (
        await fetch(coded(coding, PACK[coding](b"ab") + PACK[coding](TEXT)))
    ).body == b"ab" + TEXT


@pytest.mark.parametrize("coding", PACK)
async def test_an_empty_body_needs_no_stream(fetch, coding):
    assert (await fetch(coded(coding, b""))).body == b""


@given(st.sampled_from(list(PACK)), st.text(max_size=50), st.integers(1, 8000), st.integers(1, 9))
def test_decoding_does_not_depend_on_how_the_bytes_arrive(coding, text, times, step):
    plain = b"<" + text.encode() * times
    packed, decoder = PACK[coding](plain), Decoder(coding)
    chunks = [packed[start : start + step] for start in range(0, len(packed), step)]
    pieces = [piece for chunk in chunks for piece in decoder.feed(chunk, False)]
    assert b"".join([*pieces, *decoder.feed(b"", True)]) == plain


@pytest.mark.parametrize("coding", [*PACK, None])
@pytest.mark.parametrize("missing", [1, 5000])
async def test_a_truncated_stream_is_noticed(fetch, coding, missing):
    trailer = GZIP_TRAILER if coding in ("gzip", None) else 0
    cut = PACK[coding or "gzip"](TEXT)[: -missing - trailer]
    failed(await fetch(coded(coding, cut)), Fault.NETWORK, "cut off")


@pytest.mark.parametrize("coding", ["gzip", None])
@pytest.mark.parametrize("missing", [1, 4, GZIP_TRAILER])
async def test_a_whole_document_is_read_without_its_gzip_trailer(fetch, coding, missing):
    assert (await fetch(coded(coding, gzip.compress(TEXT, 1)[:-missing]))).body == TEXT


@pytest.mark.parametrize("level", [0, 1, 9])
def test_gzip_that_is_cut_anywhere_before_its_trailer_is_noticed(level):
    packer = zlib.compressobj(level, wbits=31)
    flushed = packer.compress(TEXT[:100]) + packer.flush(zlib.Z_FULL_FLUSH)
    packed = flushed + packer.compress(TEXT[:200]) + packer.flush()
    for end in range(1, len(packed) - GZIP_TRAILER):
        with pytest.raises(FetchError, match="cut off"):
            list(Decoder("gzip").feed(packed[:end], True))


async def test_zlib_that_is_labelled_gzip_may_not_be_cut_off(fetch):
    failed(await fetch(coded("gzip", zlib.compress(TEXT)[:-50])), Fault.NETWORK, "cut off")


async def test_text_that_starts_like_zlib_is_left_alone_without_a_label(fetch):
    assert (await fetch(answer(200, b"x^2" + TEXT * 2))).body == b"x^2" + TEXT * 2


async def test_a_corrupt_stream_is_noticed(fetch):
    packed = gzip.compress(TEXT)
    failed(await fetch(coded("gzip", packed[:-8] + bytes(8))), Fault.NETWORK, "gzip", "corrupt")


@pytest.mark.parametrize(
    "cut",
    [
        answer(200, b"half", {"Content-Length": 8}),
        answer(200, b"4\r\nhalf\r\n", {"Content-Length": None, "Transfer-Encoding": "chunked"}),
    ],
    ids=["length", "chunked"],
)
async def test_a_cut_off_body_is_noticed(fetch, cut):
    failed(await fetch(lambda request: [cut]), Fault.NETWORK, "cut off")


async def test_a_body_may_end_with_its_connection(fetch):
    whole = answer(200, TEXT, {"Content-Length": None})
    assert (await fetch(lambda request: [whole])).body == TEXT


@pytest.mark.parametrize("coding", [*PACK, None])
async def test_the_limit_is_exact_and_counts_decompressed_bytes(fetcher, fetch, coding):
    route = coded(coding, PACK.get(coding, bytes)(TEXT))
    fetcher.limits = Limits(body=len(TEXT))
    assert (await fetch(route)).body == TEXT
    fetcher.limits = Limits(body=len(TEXT) - 1)
    failed(await fetch(route), Fault.LIMIT, "599,999 bytes", "limits.body")


async def test_a_declared_length_past_the_limit_is_refused_unread(fetch):
    failed(await fetch(answer(headers={"Content-Length": 2**40})), Fault.LIMIT, "128 MiB")


@pytest.mark.parametrize("coding", PACK)
async def test_a_bomb_is_refused_under_bounded_memory(fetcher, fetch, coding):
    bomb = coded(coding, PACK[coding](bytes(64 * MIB)))
    fetcher.limits = Limits(body=MIB)
    tracemalloc.start()
    try:
        result = await fetch(bomb)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    failed(result, Fault.LIMIT, "1 MiB")
    assert peak < 8 * MIB


@pytest.mark.parametrize(
    "piece", [b"x" * 65536, gzip.compress(b"") * 1000], ids=["text", "empty gzip streams"]
)
async def test_a_body_without_end_is_refused(fetcher, fetch, piece):
    fetcher.limits = Limits(body=100_000)
    failed(await fetch(endless(piece)), Fault.LIMIT, "limits.body")


async def test_a_tower_of_codings_is_refused(fetch):
    failed(await fetch(coded("gzip, " * 50, b"x")), Fault.LIMIT, "3 codings")


async def test_other_tasks_run_while_a_large_body_is_decompressed(fetch, monkeypatch):
    decoded, feed = [0], Decoder.feed

    def counting(self, data, last, depth=0):
        for piece in feed(self, data, last, depth):
            decoded[-1] += len(piece) if depth == 0 else 0
            yield piece

    monkeypatch.setattr(Decoder, "feed", counting)
    probe = asyncio.create_task(fetch(coded("zstd", zstd.compress(bytes(32 * MIB)))))
    while not probe.done():
        decoded.append(0)
        await asyncio.sleep(0)
    assert sum(decoded) == len(probe.result().body) == 32 * MIB
    assert max(decoded) <= MIB


async def test_a_broken_chunk_is_noticed(fetch):
    def garble(request):
        yield answer(
            200, b"4\r\nhalf\r\n", {"Content-Length": None, "Transfer-Encoding": "chunked"}
        )
        time.sleep(0.05)
        yield b"nonsense\r\n"

    failed(await fetch(garble, timeout=10), Fault.NETWORK, "not valid HTTP", "chunk size")


def stream(piece, pause, content_type="text/plain"):
    def route(request):
        yield answer(200, b"ready ", {"Content-Length": None, "Content-Type": content_type})
        while True:
            time.sleep(pause)
            yield piece

    return route


@pytest.fixture
def check(serve, fetcher, monkeypatch):
    monkeypatch.setattr("monitor.fetching.http.body._START_SECONDS", 0.2)
    monkeypatch.setattr("monitor.fetching.http.body._EVENTS_SECONDS", 0.2)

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

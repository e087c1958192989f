import pytest

from monitor.fetching.types import Validators
from tests.support.fetching import date, target
from tests.support.servers import answer

OLD = Validators('"old"', date(-100))


@pytest.mark.parametrize("etag", [b'"a"', b'W/"a"', b"unquoted", '"café ☃"'.encode(), b'"a\tb"'])
async def test_an_etag_goes_back_byte_for_byte_through_storable_text(serve, fetcher, etag):
    server = serve({"/": answer(headers={"ETag": etag})})
    feed = target(server.url(), headers=(("X-Name", "é"),))
    stored = (await fetcher.fetch(feed)).validators.etag.encode("utf-8").decode("utf-8")
    for _ in range(2):
        assert (await fetcher.fetch(feed, Validators(stored))).validators.etag == stored
        sent = server.requests[-1].headers
        assert sent["if-none-match"].encode("latin-1") == etag
        assert sent["x-name"].encode("latin-1") == "é".encode()
    assert server.accepted == 1


async def test_an_etag_that_is_not_utf_8_is_kept_but_not_sent(serve, fetcher):
    server = serve({"/": answer(headers={"ETag": b'"caf\xe9\x85"', "Last-Modified": date()})})
    first = await fetcher.fetch(feed := target(server.url()))
    assert first.validators.etag == '"caf\xe9\x85"'
    assert (await fetcher.fetch(feed, first.validators)).validators == first.validators
    sent = server.requests[1].headers
    assert ("if-none-match" in sent, sent["if-modified-since"]) == (False, date())


async def test_a_post_gets_no_content_type_that_it_was_not_given(serve, fetcher):
    server = serve()
    await fetcher.fetch(target(server.url(), method="POST", body=b"q"))
    assert "content-type" not in server.requests[0].headers


async def test_last_modified_goes_back_as_it_came(serve, fetcher):
    written = "Sunday, 06-Nov-94 08:49:37 GMT; length=12"
    server = serve({"/": answer(headers={"Last-Modified": written})})
    first = await fetcher.fetch(target(server.url()))
    await fetcher.fetch(target(server.url()), first.validators)
    assert server.requests[1].headers["if-modified-since"] == written
    assert "if-none-match" not in server.requests[1].headers


@pytest.mark.parametrize(
    ("status", "headers", "expected"),
    [
        (304, {}, OLD),
        (304, {"ETag": '"new"'}, Validators('"new"', OLD.last_modified)),
        (304, {"Last-Modified": date()}, Validators(OLD.etag, date())),
        (200, {"ETag": '"old"', "Last-Modified": date()}, Validators(OLD.etag, date())),
        (200, {"ETag": '"new"'}, Validators('"new"', None)),
        (200, {}, Validators()),
    ],
)
async def test_a_304_updates_validators_and_a_200_replaces_them(
    serve, fetcher, status, headers, expected
):
    server = serve({"/": answer(status, headers=headers)})
    response = await fetcher.fetch(target(server.url()), OLD)
    assert (response.status, response.validators) == (status, expected)


@pytest.mark.parametrize(
    "headers", [{"ETag": "x" * 1025}, {"ETag": ""}, {"Last-Modified": b"1 M\xe4r 2024"}]
)
async def test_a_validator_that_cannot_be_kept_is_dropped(fetch, headers):
    assert (await fetch(answer(headers=headers))).validators == Validators()


@pytest.mark.parametrize("value", ['"a"\r\nX-Injected: 1', "a\0", "\udc80"])
async def test_a_stored_validator_cannot_add_a_header(serve, fetcher, value):
    server = serve({"/": answer()})
    assert (await fetcher.fetch(target(server.url()), Validators(value, value))).status == 200
    assert not {"x-injected", "if-none-match"} & set(server.requests[0].headers)

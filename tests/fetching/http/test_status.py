import pytest

from monitor.fetching.types import Fault
from tests.support.fetching import failed, target
from tests.support.servers import answer


@pytest.mark.parametrize(
    ("status", "fault", "words"),
    [
        (206, Fault.HTTP, "only part"),
        (302, Fault.HTTP, "no Location"),
        (401, Fault.HTTP, "credentials"),
        (403, Fault.HTTP, "Forbidden"),
        (404, Fault.HTTP, "HTTP 404 Not Found"),
        (410, Fault.GONE, "gone for good"),
        (429, Fault.THROTTLED, "Too Many Requests"),
        (503, Fault.HTTP, "Service Unavailable"),
        (599, Fault.HTTP, "HTTP 599"),
    ],
)
async def test_an_error_status_is_named(fetch, status, fault, words):
    result = await fetch(answer(status, b"<h1>No</h1>"))
    failed(result, fault, words)
    assert (result.status, result.retry_after) == (status, None)
    assert "challenge" not in result.message


async def test_a_304_to_a_request_without_validators_is_a_failure(fetch):
    failed(await fetch(answer(304)), Fault.HTTP, "304", "no validators")


async def test_part_of_a_document_is_accepted_when_it_was_asked_for(fetch):
    assert (await fetch(answer(206, b"ab"), headers=(("Range", "bytes=0-1"),))).body == b"ab"


@pytest.mark.parametrize(
    ("status", "headers", "page"),
    [
        (403, {"cf-mitigated": "challenge"}, b""),
        (200, {"cf-mitigated": "challenge"}, b""),
        (202, {"x-amzn-waf-action": "challenge"}, b""),
        (405, {"x-amzn-waf-action": "captcha"}, b""),
        (202, {}, b'<meta http-equiv="refresh" content="0;/.well-known/sgcaptcha/?r=%2F">'),
        (503, {}, b"<html><head><title>Just a moment...</title>"),
        (403, {}, b"<p>Please verify you are a human</p>"),
    ],
)
async def test_a_bot_challenge_is_named_as_such(fetch, status, headers, page):
    failed(await fetch(answer(status, page, headers)), Fault.HTTP, "bot challenge", str(status))


async def test_a_document_about_challenges_is_a_document(fetch):
    feed = b"<rss><item><title>Just a moment: verify you are human</title></item></rss>"
    assert (await fetch(answer(200, feed))).body == feed


async def test_an_error_page_that_never_ends_does_not_hide_the_status(serve, fetcher):
    def stall(request):
        yield answer(429, b"slow", {"Content-Length": 1000, "Retry-After": 30})
        server.stopping.wait()

    server = serve({"/": stall})
    result = await fetcher.fetch(target(server.url()))
    assert (result.fault, result.retry_after) == (Fault.THROTTLED, 30)

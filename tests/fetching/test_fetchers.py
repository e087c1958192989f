import asyncio
import subprocess
import sys
import time

import pytest

from monitor import __version__
from monitor.fetching.types import Fault, Validators
from monitor.target import Kind
from tests.support.fetching import failed, target
from tests.support.needs import free_port
from tests.support.servers import answer, redirect


async def test_a_document_comes_with_its_type_and_address(serve, fetcher):
    server = serve({"/": answer(200, b"<rss/>", {"Content-Type": "text/xml; charset=koi8-r"})})
    response = await fetcher.fetch(target(server.url()))
    assert (response.status, response.body, response.url) == (200, b"<rss/>", server.url())
    assert response.content_type == "text/xml; charset=koi8-r"


async def test_a_content_type_that_is_not_text_is_made_storable(fetch):
    response = await fetch(answer(headers={"Content-Type": b"text/\xffxml"}))
    assert response.content_type == "text/xml"


async def test_the_url_is_sent_as_it_was_written(serve, fetcher):
    server, path = serve(), "/a%2Fb/%7e/../c?x=%2f%20+y&z=%E9"
    await fetcher.fetch(target(server.url(path)))
    assert server.paths == [path]


async def test_the_user_agent_is_our_name_and_version(serve, fetcher):
    server = serve()
    await fetcher.fetch(target(server.url()))
    assert server.requests[0].headers["user-agent"] == f"adaptive-monitor/{__version__}"


async def test_configured_headers_replace_our_own(serve, fetcher):
    server = serve()
    headers = (("accept", "text/csv"), ("Authorization", "Bearer t"), ("Host", "virtual.test"))
    await fetcher.fetch(target(server.url(), headers=headers, user_agent="mine/1"))
    sent = server.requests[0].headers
    assert (sent["accept"], sent["authorization"]) == ("text/csv", "Bearer t")
    assert (sent["user-agent"], sent["host"]) == ("mine/1", "virtual.test")


async def test_cookies_are_not_replayed_across_probes(serve, fetcher):
    cookie = {"Set-Cookie": "id=1; Path=/"}
    server = serve({"/": redirect("/feed", headers=cookie), "/feed": answer(headers=cookie)})
    for _ in range(2):
        await fetcher.fetch(target(server.url(host="localhost")))
    assert ["cookie" in request.headers for request in server.requests] == [False, True] * 2


async def test_a_silent_server_times_out_with_a_message(serve, fetcher):
    server = serve()
    server.routes["/"] = server.hang
    failed(await fetcher.fetch(target(server.url(), timeout=0.1)), Fault.TIMEOUT, "100ms")


async def test_the_timeout_covers_a_dripping_body(fetch):
    def drip(request):
        yield answer(headers={"Content-Length": 10**6})
        while True:
            time.sleep(0.01)
            yield b"x"

    failed(await fetch(drip, timeout=0.2), Fault.TIMEOUT, "200ms")


async def test_the_timeout_covers_all_hops_together(fetch):
    def dawdle(request):
        time.sleep(0.1)
        return redirect(request.path + "?x") if len(request.path) < 12 else answer()

    failed(await fetch(dawdle, timeout=0.35), Fault.TIMEOUT)


async def test_cancellation_is_passed_on(serve, fetcher):
    server = serve()
    server.routes["/"] = server.hang
    probe = asyncio.create_task(fetcher.fetch(target(server.url())))
    while not server.requests:
        await asyncio.sleep(0.005)
    probe.cancel()
    with pytest.raises(asyncio.CancelledError):
        await probe


async def test_a_closed_port_is_named(fetcher):
    port = free_port()
    result = await fetcher.fetch(target(f"http://127.0.0.1:{port}/?token=s3cret"))
    assert result.message == f"cannot connect to 127.0.0.1 port {port}: connection refused"


@pytest.mark.parametrize("url", ["http://[::1/?key=s3cret", "http://127.0.0.1:99999/?key=s3cret"])
async def test_a_broken_url_is_a_failure_that_does_not_quote_it(fetcher, url):
    result = await fetcher.fetch(target(url))
    failed(result, Fault.NETWORK)
    assert "s3cret" not in result.message


async def test_an_answer_that_is_not_http_is_not_given_a_status(fetch):
    result = await fetch(lambda request: [b"SSH-2.0-s3cret\r\n\r\n"])
    failed(result, Fault.NETWORK, "not valid HTTP")
    assert result.status is None
    assert "s3cret" not in result.message


async def test_headers_longer_than_aiohttps_default_are_read(fetch):
    headers = {"Content-Security-Policy": "x" * 40_000, **{f"X-{n}": n for n in range(200)}}
    assert (await fetch(answer(200, b"ok", headers))).body == b"ok"


@pytest.mark.parametrize(
    ("headers", "limit"),
    [({"X-Long": "x" * 70_000}, "64 KiB"), ({f"X-{n}": n for n in range(300)}, "256 headers")],
)
async def test_headers_past_the_limit_are_refused_by_name(fetch, headers, limit):
    result = await fetch(answer(headers=headers))
    failed(result, Fault.LIMIT, limit)
    assert result.status is None


async def test_early_hints_are_skipped(fetch):
    hints = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
    assert (await fetch(hints + answer(200, b"ok"))).body == b"ok"


@pytest.mark.parametrize("status", [200, 302, 304, 404, 410, 429, 500, 503])
async def test_any_status_is_an_answer_from_a_health_target(fetch, status):
    response = await fetch(answer(status, headers={"Retry-After": 5}), kind=Kind.HEALTH)
    assert (response.status, response.body) == (status, b"")


async def test_a_health_probe_is_one_unconditional_request(serve, fetcher):
    server = serve({"/": answer(500, b"disk full")})
    response = await fetcher.fetch(target(server.url(), Kind.HEALTH), Validators('"a"'))
    assert response.body == b"disk full"
    assert ["if-none-match" in request.headers for request in server.requests] == [False]


async def test_a_redirect_that_a_health_target_expects_is_not_followed(fetch):
    response = await fetch(redirect("/login"), kind=Kind.HEALTH, expect_status=(302,))
    assert (response.status, response.hops) == (302, ())


@pytest.mark.parametrize(
    ("module", "heavy"), [("types", "aiohttp"), ("fetchers", "protego")], ids=["types", "fetcher"]
)
def test_libraries_are_imported_only_when_needed(module, heavy):
    code = f"import sys, monitor.fetching.{module}; print({heavy!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


async def test_the_contact_is_in_our_user_agent(serve, fetcher):
    server = serve()
    await fetcher.fetch(target(server.url(), contact="https://me.test/"))
    agent = server.requests[0].headers["user-agent"]
    assert agent == f"adaptive-monitor/{__version__} (+https://me.test/)"


async def test_auto_asks_for_feed_types_until_it_has_settled(serve, fetcher):
    server = serve()
    for kind in (None, Kind.FEED, Kind.PAGE, Kind.JSON):
        await fetcher.fetch(target(server.url(), Kind.AUTO, robots=False), kind=kind)
    asked = ["atom+xml" in request.headers["accept"] for request in server.requests]
    assert asked == [True, True, False, False]


async def test_a_refresh_asks_caches_to_stand_aside(serve, fetcher):
    server = serve()
    await fetcher.fetch(target(server.url()), Validators(no_cache=True))
    assert server.requests[0].headers["cache-control"] == "no-cache"


async def test_vary_on_everything_cancels_freshness(fetch):
    for vary, seconds in (("Accept", 60), ("Accept, *", 0)):
        response = await fetch(answer(headers={"Cache-Control": "max-age=60", "Vary": vary}))
        assert response.fresh_for == seconds


@pytest.mark.parametrize("status", [200, 304])
async def test_link_headers_come_with_the_response(serve, fetcher, status):
    headers = {
        "Link": '<http://hub.test/a,b>; title="x, <y>; rel=no"; REL="Hub", </2>;rel=next',
        "link": '<?me>; rel="self canonical", <mailto:a@b>; rel=author, <x>; rel=up; anchor="#a"',
    }
    server = serve({"/": answer(status, headers=headers)})
    assert (await fetcher.fetch(target(server.url()), Validators('"a"'))).links == (
        ("hub", "http://hub.test/a,b"),
        ("next", server.url("/2")),
        ("self", server.url("/?me")),
        ("canonical", server.url("/?me")),
    )


async def test_a_form_goes_to_a_hub_without_the_targets_credentials(serve, fetcher):
    server = serve({"/": answer(), "/old": redirect("/hub", 301), "/hub": answer(202)})
    feed = target(server.url(), headers=(("X-Api-Key", "s3cret"),))
    response = await fetcher.post_form(feed, server.url("/old"), {"hub.topic": "a&b é"})
    last = server.requests[-1]
    assert (response.status, last.method, last.body) == (202, "POST", b"hub.topic=a%26b+%C3%A9")
    assert last.headers["content-type"] == "application/x-www-form-urlencoded"
    assert "s3cret" not in str(server.requests)
    failed(await fetcher.post_form(feed, server.url("/lost"), {}), Fault.HTTP, "404")


async def test_a_targets_address_may_be_written_as_one_number(serve, fetcher):
    server = serve({"/": answer()})
    assert (await fetcher.fetch(target(server.url(host="2130706433")))).status == 200

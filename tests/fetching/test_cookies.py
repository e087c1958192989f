from dataclasses import replace

import pytest

from monitor.fetching.values import Fault
from tests.support.fetching import failed, target
from tests.support.servers import answer, redirect

COOKIE = {"Set-Cookie": "seen=1; Path=/"}
DEMANDS = {
    "a redirect to itself": redirect("/", headers=COOKIE),
    "403": answer(403, headers=COOKIE),
    "a refresh": answer(200, b'<meta http-equiv="refresh" content="0">', COOKIE),
    "a request": answer(200, b"<p>Please enable cookies.</p>", COOKIE),
}


def had_cookie(server):
    return ["cookie" in request.headers for request in server.requests]


@pytest.mark.parametrize("demand", DEMANDS.values(), ids=DEMANDS)
async def test_a_cookie_that_the_site_insists_on_is_kept_for_its_target(serve, fetcher, demand):
    server = serve({"/": lambda r: answer(200, b"in") if "cookie" in r.headers else demand})
    page = target(server.url())
    for each in (page, page, replace(page, name="other")):
        assert (await fetcher.fetch(each)).body == b"in"
    assert had_cookie(server) == [False, True, True, False, True]


@pytest.mark.parametrize("cookie", ["seen=1", "seen=1; Max-Age=0"])
async def test_a_refusal_that_no_cookie_mends_is_repeated_once_at_most(serve, fetcher, cookie):
    server = serve({"/": answer(403, headers={"Set-Cookie": cookie})})
    for _ in range(3):
        failed(await fetcher.fetch(target(server.url())), Fault.HTTP, "403")
    assert len(server.requests) <= 4


async def test_a_site_that_invents_cookies_does_not_pile_them_up(serve, fetcher):
    server = serve()
    server.routes["/"] = lambda r: answer(403, headers={"Set-Cookie": f"c{len(server.requests)}=1"})
    for _ in range(120):
        await fetcher.fetch(target(server.url()))
    assert max(r.headers.get("cookie", "").count("=") for r in server.requests) <= 51

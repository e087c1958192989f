from dataclasses import replace

import pytest
from yarl import URL

from monitor.fetching.http.links import same_origin
from monitor.fetching.types import Fault, Hop, Validators
from monitor.target import Limits
from tests.support.fetching import PUBLIC, failed, target
from tests.support.servers import answer, redirect

CREDENTIALS = (("Authorization", "Bearer s3cret"), ("X-Api-Key", "s3cret"), ("Cookie", "a=s3cret"))


def has_secret(request):
    return "s3cret" in str(request.headers)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
async def test_a_redirect_is_followed_and_reported(serve, fetcher, status):
    server = serve({"/a/old": redirect("../new#top", status), "/new": answer(200, b"here")})
    response = await fetcher.fetch(target(server.url("/a/old")))
    assert (response.body, response.url) == (b"here", server.url("/new"))
    assert response.hops == (Hop(status, server.url("/new")),)


async def test_validators_reach_the_end_of_the_redirects(serve, fetcher):
    server = serve({"/": redirect("/new", 301), "/new": answer(304)})
    assert (await fetcher.fetch(target(server.url()), Validators('"a"'))).status == 304
    assert server.requests[1].headers["if-none-match"] == '"a"'


@pytest.mark.parametrize(
    ("location", "path"),
    [
        ("/café ☃?q=é".encode(), "/caf%C3%A9%20%E2%98%83?q=%C3%A9"),
        (b"/caf\xe9", "/caf%E9"),
        (b"/a%2Fb?sig=%2b%3D+", "/a%2Fb?sig=%2b%3D+"),
        (b"?page=2", "/dir/start?page=2"),
        (b"next", "/dir/next"),
    ],
)
async def test_a_location_keeps_its_bytes(serve, fetcher, location, path):
    server = serve({"/dir/start": redirect(location)})
    await fetcher.fetch(target(server.url("/dir/start")))
    assert server.paths[1] == path


@pytest.mark.parametrize("start", ["http://bücher.test", "//OUTSIDE.test", "HTTP://outside.test"])
async def test_a_locations_host_may_be_in_any_script_or_case(serve, fetch, start):
    other = serve({"/": answer(200, b"there")}, PUBLIC)
    assert (await fetch(redirect(f"{start}:{other.port}"))).body == b"there"


@pytest.mark.parametrize("location", ["file:///nowhere", "ftp://127.0.0.1/", "javascript:go()"])
async def test_a_redirect_out_of_http_is_refused(fetch, location):
    failed(await fetch(redirect(location)), Fault.REFUSED, location.split(":")[0])


@pytest.mark.parametrize("location", ["http://", "http://[::1", "http://a b/", "//localhost:0x/"])
async def test_a_redirect_to_nonsense_is_named(fetch, location):
    failed(await fetch(redirect(location)), Fault.HTTP, "cannot be used")


async def test_a_location_has_a_length_limit(fetch):
    failed(await fetch(redirect("/" + "x" * 20_000)), Fault.LIMIT, "16,384")


async def test_a_loop_is_noticed_on_its_first_round(serve, fetcher):
    server = serve({"/a": redirect("/b"), "/b": redirect("/a")})
    failed(await fetcher.fetch(target(server.url("/a"))), Fault.HTTP, "loop")
    assert server.paths == ["/a", "/b"]


async def test_the_redirect_limit_is_exact(serve, fetcher):
    server = serve({f"/{n}": redirect(f"/{n - 1}") if n else answer() for n in range(5)})
    fetcher.limits = Limits(redirects=3)
    assert len((await fetcher.fetch(target(server.url("/3")))).hops) == 3
    failed(await fetcher.fetch(target(server.url("/4"))), Fault.LIMIT, "3 redirects")


async def test_a_cookie_check_is_not_a_loop(fetch):
    def check(request):
        cookie = request.headers["cookie"]
        if "seen" in cookie:
            return answer(200, cookie.encode())
        return redirect("/", headers={"Set-Cookie": "seen=1/2=="})

    assert (await fetch(check, headers=(("Cookie", "mine=1"),))).body == b"mine=1; seen=1/2=="


async def test_a_cookie_stays_with_the_host_that_set_it(serve, fetch):
    other = serve(host=PUBLIC)
    await fetch(redirect(other.url(), headers={"Set-Cookie": "id=s3cret"}))
    assert not has_secret(other.requests[0])


async def test_credentials_follow_a_redirect_within_their_origin(serve, fetcher):
    server = serve({"/": redirect("/new")})
    await fetcher.fetch(target(server.url(), headers=CREDENTIALS))
    assert server.requests[0].headers == server.requests[1].headers
    assert has_secret(server.requests[1])


@pytest.mark.parametrize("host", ["127.0.0.1", PUBLIC], ids=["another port", "another host"])
async def test_credentials_stay_behind_when_a_redirect_leaves_their_origin(serve, fetch, host):
    other = serve(host=host)
    await fetch(redirect(other.url()), headers=CREDENTIALS, user_agent="mine/1")
    assert not has_secret(other.requests[0])
    assert other.requests[0].headers["user-agent"] == "mine/1"


async def test_credentials_go_with_a_link_only_within_their_origin(serve, fetcher):
    home, other = serve(host=PUBLIC), serve(host=PUBLIC)
    for link in (home.url("/feed"), other.url("/feed")):
        await fetcher.fetch(target(home.url(), headers=CREDENTIALS), url=link)
    assert [has_secret(request) for request in home.requests + other.requests] == [True, False]


@pytest.mark.parametrize(
    ("home", "url", "same"),
    [
        ("http://a.test/", "http://a.test:80/x", True),
        ("http://a.test/", "https://a.test/", True),
        ("https://a.test/", "http://a.test/", False),
        ("https://a.test/", "http://a.test:443/", False),
        ("http://a.test:8080/", "https://a.test/", False),
        ("https://a.test/", "https://www.a.test/", False),
    ],
)
def test_an_origin_survives_an_upgrade_to_https_but_no_downgrade(home, url, same):
    assert same_origin(URL(home), URL(url)) is same


async def test_a_location_cannot_supply_credentials(serve, fetcher):
    server = serve({"/new": answer()})
    server.routes["/"] = redirect(server.url("/new", host="eve:pw@127.0.0.1"))
    response = await fetcher.fetch(target(server.url(), headers=CREDENTIALS))
    assert response.url == server.url("/new")
    assert server.requests[1].headers["authorization"] == "Bearer s3cret"


async def test_secrets_that_a_redirect_echoes_are_masked(fetch):
    result = await fetch(redirect("/?echo=s3cret&token=theirs"), secrets=("s3cret",))
    failed(result, Fault.HTTP, "/?echo=***&token=***")
    assert "s3cret" not in repr(result)
    assert "theirs" not in repr(result)


SEARCH = {"method": "POST", "body": b"q=s3cret", "headers": (("Content-Type", "text/x-query"),)}


def sent(request):
    return request.method, request.body, request.headers.get("content-type")


@pytest.mark.parametrize(
    ("method", "status", "then"),
    [
        *(("POST", status, "GET") for status in (301, 302, 303)),
        *(("POST", status, "POST") for status in (307, 308)),
        ("PUT", 302, "PUT"),
        ("PUT", 303, "GET"),
    ],
)
async def test_a_redirect_keeps_or_drops_the_body_as_the_standard_says(
    serve, fetcher, method, status, then
):
    server = serve({"/": redirect("/new", status), "/new": answer()})
    search = target(server.url(), **SEARCH | {"method": method})
    assert (await fetcher.fetch(search)).status == 200
    query = (b"q=s3cret", "text/x-query")
    second = ("GET", b"", None) if then == "GET" else (then, *query)
    assert list(map(sent, server.requests)) == [(method, *query), second]


async def test_a_post_may_lead_back_to_its_own_address(fetch):
    def see_other(request):
        return redirect("/", 303) if request.method == "POST" else answer(200, b"results")

    assert (await fetch(see_other, **SEARCH)).body == b"results"


async def test_a_body_does_not_follow_a_redirect_out_of_its_origin(serve, fetch):
    other = serve()
    failed(await fetch(redirect(other.url(), 307), **SEARCH), Fault.REFUSED, "body", "origin")
    assert other.accepted == 0


async def test_a_post_is_never_conditional_or_fresh(serve, fetcher):
    server = serve({"/": answer(headers={"Cache-Control": "max-age=60"})})
    assert (await fetcher.fetch(target(server.url(), **SEARCH), Validators('"a"'))).fresh_for == 0
    assert "if-none-match" not in server.requests[0].headers


async def test_only_a_link_to_the_same_path_repeats_the_post(serve, fetcher):
    server = serve({"/search": answer(), "/feed": answer()})
    for link in ("/search?page=2", "/feed"):
        await fetcher.fetch(target(server.url("/search"), **SEARCH), url=server.url(link))
    assert [request.method for request in server.requests] == ["POST", "GET"]


async def test_the_answer_to_a_head_has_no_body_whatever_its_length(serve, fetcher):
    server = serve({"/": answer(headers={"Content-Length": 2**40})})
    for _ in range(2):
        assert (await fetcher.fetch(target(server.url(), method="HEAD"))).body == b""
    assert server.accepted == 1


@pytest.mark.parametrize("before", ["/", "/old"], ids=["from no redirect", "from another"])
@pytest.mark.parametrize("status", [301, 302])
async def test_validators_go_only_to_the_resource_that_gave_them(serve, fetcher, before, status):
    def document(request):
        unchanged = "if-none-match" in request.headers
        return answer(304) if unchanged else answer(200, request.path.encode(), {"ETag": '"1"'})

    server = serve({"/": redirect(before, status), before: document, "/new": document})
    first = await fetcher.fetch(feed := target(server.url()))
    server.routes["/"] = redirect("/new", status)
    moved = await fetcher.fetch(feed, first.validators)
    assert (moved.status, moved.body) == (200, b"/new")
    assert (await fetcher.fetch(feed, moved.validators)).status == 304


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

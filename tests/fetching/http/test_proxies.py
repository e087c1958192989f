import base64

import pytest
from yarl import URL

from monitor.fetching.http.proxies import Proxies
from monitor.fetching.types import Fault
from tests.support.fetching import failed, loopback_fetcher, target
from tests.support.needs import free_port
from tests.support.servers import Proxy, SocksProxy, answer, redirect


@pytest.fixture
def proxy(serve):
    return serve(kind=Proxy)


async def fetch_afresh(target):
    async with loopback_fetcher() as fetcher:
        return await fetcher.fetch(target)


async def test_a_configured_proxy_gets_the_request_and_its_own_password(fetcher, proxy):
    feed = target("http://far.test/a%2Fb", proxy=proxy.url("", host="me:p%40ss@127.0.0.1"))
    for _ in range(2):
        assert (await fetcher.fetch(feed)).body == b"from the proxy"
        sent = proxy.requests[-1].headers
        assert sent["proxy-authorization"] == "Basic " + base64.b64encode(b"me:p@ss").decode()
        assert "authorization" not in sent
    assert proxy.paths == ["http://far.test/a%2Fb"] * 2


@pytest.mark.parametrize("variable", ["http_proxy", "HTTP_PROXY", "ALL_PROXY"])
async def test_the_usual_variables_choose_a_proxy(proxy, monkeypatch, variable):
    monkeypatch.setenv(variable, f"127.0.0.1:{proxy.port}")
    assert (await fetch_afresh(target("http://far.test/"))).body == b"from the proxy"


async def test_no_proxy_or_an_empty_setting_goes_direct(serve, proxy, monkeypatch):
    server = serve({"/": answer(200, b"direct")})
    monkeypatch.setenv("http_proxy", proxy.url())
    monkeypatch.setenv("no_proxy", "inside.test")
    assert (await fetch_afresh(target(server.url(host="inside.test")))).body == b"direct"
    assert (await fetch_afresh(target(server.url(), proxy=""))).body == b"direct"
    assert (await fetch_afresh(target(server.url()))).body == b"from the proxy"


@pytest.mark.parametrize(
    ("no_proxy", "host", "direct"),
    [
        ("*", "a.test", True),
        ("b.test, A.test", "www.a.test", True),
        (".a.test", "a.test", True),
        ("*.a.test", "www.a.test", True),
        ("a.test", "nota.test", False),
        ("a.test:8080", "a.test:8080", True),
        ("a.test:8080", "a.test", False),
        ("10.0.0.0/8", "10.1.2.3", True),
        ("10.0.0.0/8", "11.1.2.3", False),
        ("2.3", "10.1.2.3", False),
        ("::1", "[::1]:8080", True),
    ],
)
def test_no_proxy_takes_domains_ports_and_networks(monkeypatch, no_proxy, host, direct):
    monkeypatch.setenv("http_proxy", "http://proxy.test")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (Proxies().choose(None, URL(f"http://{host}/")) is None) is direct


async def test_netrc_is_never_read(serve, proxy, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text("default login me password s3cret\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("http_proxy", proxy.url())
    await fetch_afresh(target("http://far.test/"))
    assert not [name for name in proxy.requests[0].headers if "authorization" in name]


async def test_proxy_failures_are_named_without_the_password(fetcher, proxy):
    proxy.routes["far.test:443"] = answer(407)
    for address, words in [
        (f"http://me:s3cret@127.0.0.1:{free_port()}", "cannot connect to the proxy"),
        (f"http://me:s3cret@127.0.0.1:{proxy.port}", "the proxy refused the tunnel: HTTP 407"),
        ("ftp://me:s3cret@127.0.0.1", "http:// or https://"),
    ]:
        result = await fetcher.fetch(target("https://far.test/", proxy=address))
        failed(result, Fault.NETWORK, words)
        assert "s3cret" not in result.message


@pytest.mark.parametrize("source", ["outside.test", "unknown.test"])
@pytest.mark.parametrize("private", ["127.0.0.1", "2130706433", "inside.test", "both.test"])
async def test_the_trust_rule_holds_behind_a_proxy(fetcher, proxy, source, private):
    proxy.routes[f"http://{source}/"] = redirect(f"http://{private}/")
    page = target(f"http://{source}/", proxy=proxy.url())
    failed(await fetcher.fetch(page), Fault.REFUSED)
    failed(await fetcher.fetch(page, url=f"http://{private}/"), Fault.REFUSED)
    assert proxy.paths == [page.url]


@pytest.mark.parametrize(
    ("source", "destination"),
    [("outside.test", "127.0.0.3"), ("outside.test", "unknown.test"), ("inside.test", "localhost")],
)
async def test_a_private_proxy_carries_the_redirects_allowed(fetcher, proxy, source, destination):
    proxy.routes[f"http://{source}/"] = redirect(f"http://{destination}/")
    response = await fetcher.fetch(target(f"http://{source}/", proxy=proxy.url()))
    assert (response.url, response.body) == (f"http://{destination}/", b"from the proxy")


@pytest.mark.parametrize(("scheme", "asked"), [("socks5", "127.0.0.1"), ("socks5h", "inside.test")])
async def test_a_socks_proxy_carries_the_request(serve, fetcher, scheme, asked):
    server, socks = serve({"/": answer(200, b"far")}), serve(("me", "p@ss"), kind=SocksProxy)
    proxy = f"{scheme}://me:p%40ss@localhost:{socks.port}"
    for _ in range(2):
        response = await fetcher.fetch(target(server.url(host="inside.test"), proxy=proxy))
        assert response.body == b"far"
    assert (socks.asked, server.paths) == ([asked], ["/", "/"])
    assert "proxy-authorization" not in server.requests[0].headers


async def test_socks_failures_are_named_without_the_password(serve, fetcher):
    socks = serve(("me", "other"), kind=SocksProxy)
    for port, words in [(free_port(), "cannot connect to the proxy"), (socks.port, "refused")]:
        proxy = f"socks5h://me:s3cret@127.0.0.1:{port}"
        result = await fetcher.fetch(target("http://far.test/", proxy=proxy))
        failed(result, Fault.NETWORK, words)
        assert "s3cret" not in result.message


async def test_the_trust_rule_holds_behind_a_socks_proxy(serve, fetcher):
    socks, inside = serve(kind=SocksProxy), serve()
    site = serve({"/": redirect(inside.url(host="inside.test"))})
    page = target(site.url(host="outside.test"), proxy=f"socks5h://127.0.0.1:{socks.port}")
    failed(await fetcher.fetch(page), Fault.REFUSED)
    assert socks.asked == ["outside.test"]


async def test_a_name_for_a_socks5h_proxy_is_not_looked_up_here(serve):
    server, socks, looked_up = serve({"/": answer()}), serve(kind=SocksProxy), []
    page = target(server.url(host="hidden.test"), proxy=f"socks5h://127.0.0.1:{socks.port}")
    async with loopback_fetcher(lookup=looked_up.append) as fetcher:
        assert (await fetcher.fetch(page)).status == 200
    assert (socks.asked, looked_up) == (["hidden.test"], [])

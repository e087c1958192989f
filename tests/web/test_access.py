import base64
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from monitor.web.app import create_app
from tests.support.stored import bind, target

STORED = ("/", "/target?name=a", "/hosts", "/feed.atom", "/api/v1/targets", "/api/v1/items")
GUARDED = (*STORED, "/metrics")


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


async def post(client, name="a", **headers):
    headers = {key.replace("_", "-"): value for key, value in headers.items()}
    return (await client.post("/api/v1/refresh", params={"target": name}, headers=headers)).status


async def test_the_token_guards_all_but_the_health_routes(client, live, lease):
    await bind(lease, target("a"))
    live.config = replace(live.config, token="s3cret")
    for path in GUARDED:
        refused = await client.get(path)
        assert refused.status == 401
        assert refused.headers["WWW-Authenticate"].startswith("Basic ")
        assert (await client.get(path, headers={"Authorization": "Bearer s3cret"})).status == 200
    assert (await client.get("/elsewhere")).status == 401
    assert (await client.get("/-/healthy")).status == 200
    assert (await client.get("/-/ready")).status == 200


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ("bearer  s3:cré", 200),
        (basic("anyone:s3:cré"), 200),
        (basic(":s3:cré"), 200),
        (basic("s3:cré:"), 200),
        ("Bearer s3:cr", 401),
        ("Bearer s3:créé", 401),
        ("Bearer", 401),
        ("s3:cré", 401),
        (basic("anyone:wrong"), 401),
        (basic(":"), 401),
        ("Basic é=", 401),
        ("Basic a", 401),
    ],
)
async def test_the_token_is_taken_as_bearer_or_basic(cut_off, live, header, status):
    live.config = replace(live.config, token="s3:cré")
    assert (await cut_off.get("/metrics", headers={"Authorization": header})).status == status


async def test_a_reloaded_token_applies_to_the_next_request(cut_off, live):
    for token, status in (("old", 200), ("new", 401), (None, 200)):
        live.config = replace(live.config, token=token)
        response = await cut_off.get("/metrics", headers={"Authorization": "Bearer old"})
        assert response.status == status


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost", "LocalHost.:9742", "a.b.example.org")),
        *((host, 200) for host in ("127.0.0.1", "10.0.0.7:80", "[::1]", "[::1]:9742")),
        *((host, 421) for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test")),
        *((host, 421) for host in ("example.org", "notexample.org", "localhost:1@other.test")),
    ],
)
async def test_only_allowed_names_and_ip_literals_are_answered(cut_off, live, host, status):
    assert (await cut_off.get("/metrics", headers={"Host": host})).status == 200
    live.config = replace(live.config, allowed_hosts=("localhost", "*.example.org"))
    response = await cut_off.get("/metrics", headers={"Host": host})
    assert response.status == status
    assert status == 200 or "allowed_hosts" in await response.text()


async def test_health_routes_and_callbacks_pass_every_guard(live, database):
    async def callback(request):
        return web.Response(text=request.match_info["token"])

    live.config = replace(live.config, token="s3cret", allowed_hosts=())
    app = create_app(live, database, [web.post("/websub/{token}", callback)])
    foreign = {"Host": "other.test", "Origin": "http://hub.test"}
    async with TestClient(TestServer(app), headers=foreign) as client:
        assert await (await client.post("/websub/abc")).text() == "abc"
        assert (await client.get("/-/healthy")).status == 200
        assert (await client.get("/-/ready")).status == 200
        for path in (*GUARDED, "/websub/", "/websub/a/b"):
            assert (await client.get(path)).status == 421


async def test_a_refresh_needs_the_token_and_even_then_no_other_site_may_send_it(
    client, lease, live
):
    await bind(lease, target("a"))
    live.config = replace(live.config, token="s3cret")
    token = {"Authorization": "Bearer s3cret"}
    assert await post(client) == 401
    for origin in ("http://other.test", "http://127.0.0.1:1", "null", ""):
        assert await post(client, Origin=origin, **token) == 403
    for site in ("cross-site", "same-site"):
        assert await post(client, Sec_Fetch_Site=site, **token) == 403
    assert live.woken == 0
    assert await post(client, **token) == 202
    proxied = {"Origin": "http://monitor.test", "X_Forwarded_Host": "monitor.test"}
    assert await post(client, **proxied, **token) == 202


async def test_a_browser_may_use_a_name_only_if_the_config_allows_it(client, lease, live):
    await bind(lease, target("a"))
    browser = {"Host": "monitor.test", "Origin": "http://monitor.test"}
    assert await post(client, **browser) == 421
    assert await post(client, Host="monitor.test") == 202
    live.config = replace(live.config, allowed_hosts=("monitor.test",))
    assert await post(client, **browser) == 202

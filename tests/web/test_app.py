import base64
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from monitor.storage.database import Database
from monitor.web import create_app
from tests.support.needs import free_port
from tests.support.site import serve
from tests.support.stored import bind, target

STORED = ("/", "/target?name=a", "/hosts", "/feed.atom", "/api/v1/targets", "/api/v1/items")
GUARDED = (*STORED, "/metrics")


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


@pytest.fixture
async def cut_off(live):
    """Routes whose database does not answer."""
    url = f"postgresql://monitor:hunter22@127.0.0.1:{free_port()}/none"
    async with Database(url) as database, serve(live, database) as client:
        yield client


async def test_metrics_and_health_need_no_database(cut_off):
    response = await cut_off.get("/metrics")
    assert await response.text() == "monitor_budget 4.0\n"
    assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    assert (await cut_off.get("/-/healthy")).status == 200
    assert (await cut_off.get("/-/ready")).status == 200


async def test_each_health_route_gives_503_with_its_own_reason(cut_off, live):
    live.blocked = "the disk is full"
    response = await cut_off.get("/-/ready")
    assert (response.status, await response.text()) == (503, "not ready: the disk is full\n")
    assert (await cut_off.get("/-/healthy")).status == 200
    live.stalled = "no tick for 1m"
    response = await cut_off.get("/-/healthy")
    assert (response.status, await response.text()) == (503, "not healthy: no tick for 1m\n")


@pytest.mark.parametrize("path", STORED)
async def test_a_database_out_of_reach_gives_503_without_its_password(cut_off, path):
    response = await cut_off.get(path)
    text = await response.text()
    assert response.status == 503
    assert "database" in text
    assert "hunter22" not in text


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


async def test_routes_that_read_take_no_post_and_forbid_foreign_scripts(client, lease):
    await bind(lease, target("a"))
    for path in (*GUARDED, "/elsewhere"):
        response = await client.get(path)
        policy = response.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert (await client.head(path)).status == response.status
        assert (await client.post(path)).status in (404, 405)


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

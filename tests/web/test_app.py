import pytest

from tests.support.stored import bind, target

STORED = ("/", "/target?name=a", "/hosts", "/feed.atom", "/api/v1/targets", "/api/v1/items")
GUARDED = (*STORED, "/metrics")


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

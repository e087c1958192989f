from dataclasses import replace

from monitor.storage.keys import SHARDS
from monitor.storage.refreshes import read_refreshes
from tests.support.stored import bind, target


async def post(client, name="a", **headers):
    headers = {key.replace("_", "-"): value for key, value in headers.items()}
    return (await client.post("/api/v1/refresh", params={"target": name}, headers=headers)).status


async def test_a_request_is_stored_once_and_only_for_a_target_that_is_probed(client, lease):
    rows = await bind(lease, target("a"), target("off", paused=True))
    assert [await post(client, name) for name in ("a", "a", "off", "b", "")] == [
        202,
        202,
        409,
        404,
        400,
    ]
    assert (await client.get("/api/v1/refresh?target=a")).status == 405
    stored = await read_refreshes(lease.database, range(SHARDS))
    assert [each.target_id for each in stored] == [rows["a"].id]


async def test_it_needs_the_token_and_even_then_no_other_site_may_send_it(client, lease, live):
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


async def test_a_browser_may_use_a_name_only_if_the_config_vouches_for_it(client, lease, live):
    await bind(lease, target("a"))
    browser = {"Host": "monitor.test", "Origin": "http://monitor.test"}
    assert await post(client, **browser) == 421
    assert await post(client, Host="monitor.test") == 202
    live.config = replace(live.config, allowed_hosts=("monitor.test",))
    assert await post(client, **browser) == 202

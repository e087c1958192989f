import asyncio
import io
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from monitor.probe.next_probe import PingLimiter
from monitor.service.push import PingRefreshes
from monitor.storage import subscriptions
from monitor.storage.probes import is_refresh_pending
from monitor.storage.subscriptions import SubscriptionRow
from monitor.storage.tables import refreshes
from monitor.websub import callbacks
from tests.support.daemon import until
from tests.support.hubs import ping
from tests.support.stored import bind, join, target

TOKEN, TOPIC, SECRET = "t" * 43, "https://example.org/feed?a=%2F", "secret"
NOW, DAY = 1e9, 86400


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/monitor.db"


@pytest.fixture
def limiter():
    return PingLimiter()


@pytest.fixture
async def site(database, limiter):
    """The routes, and one subscription that awaits its verification."""
    target_id = (await bind(await join(database), target("feed")))["feed"].id
    row = SubscriptionRow(TOKEN, target_id, TOPIC, "hub", TOPIC, "", SECRET, requested=NOW)
    await subscriptions.add_subscriptions(database, [row])
    app, results, clock = web.Application(), [], SimpleNamespace(now=NOW)
    pings = PingRefreshes(database, lambda: clock.now, limiter)
    hooks = callbacks.Callbacks(database, lambda: clock.now, pings.request, results.append)
    app.add_routes(hooks.routes)

    async def verify(mode="subscribe", token=TOKEN, **changes):
        query = {"mode": mode, "topic": TOPIC, "challenge": "<b>c</b>", "lease_seconds": DAY}
        params = {f"hub.{name}": value for name, value in (query | changes).items()}
        return await client.get(f"/websub/{token}", params=params)

    async with TestClient(TestServer(app)) as client:
        yield SimpleNamespace(
            client=client,
            clock=clock,
            pings=pings,
            target_id=target_id,
            verify=verify,
            results=results,
            callback=str(client.make_url(f"/websub/{TOKEN}")),
            row=lambda: subscriptions.read_subscription(database, TOKEN),
            probe_asked=lambda: is_refresh_pending(database, target_id),
        )


async def test_a_request_of_ours_is_confirmed_once_and_as_plain_text(site):
    answer = await site.verify()
    assert (answer.status, await answer.text()) == (200, "<b>c</b>")
    assert (answer.content_type, answer.headers["X-Content-Type-Options"]) == (
        "text/plain",
        "nosniff",
    )
    assert (await site.verify(lease_seconds=9 * DAY)).status == 404
    assert (await site.row()).expires == NOW + DAY


async def test_what_we_did_not_ask_for_is_not_confirmed(site):
    for change in (
        {"token": "u" * 43},
        {"topic": "other"},
        {"mode": "unsubscribe"},
        {"challenge": ""},
    ):
        assert (await site.verify(**change)).status == 404
    assert (await site.row()).expires is None


@pytest.mark.parametrize(
    ("granted", "renewal"), [(600, 300), ("9" * 30, 13 * DAY), ("-1", DAY / 2), ("nan", DAY / 2)]
)
async def test_a_lease_is_renewed_halfway_and_within_two_weeks(site, granted, renewal):
    await site.verify(lease_seconds=granted)
    assert (await site.row()).next_attempt == NOW + renewal


async def test_a_denial_ends_the_lease_and_keeps_the_reason(site):
    await site.verify()
    assert (await site.verify("denied", reason="no\0\nroom")).status == 200
    row = await site.row()
    assert (row.is_live(NOW), row.last_error[-7:]) == (False, "no room")


@pytest.mark.parametrize("limiter", [PingLimiter(merge_within=0)])
async def test_a_ping_signed_with_any_of_the_four_algorithms_asks_for_a_probe(site):
    for algorithm in ("sha1", "sha256", "sha384", "sha512"):
        assert await ping(site.callback, SECRET, algorithm=algorithm) == 202
    assert site.results == ["accepted"] * 4
    assert await site.probe_asked()


async def test_a_forged_or_unknown_ping_causes_nothing(site):
    assert await ping(site.callback, "guess") == await ping(site.callback, None) == 202
    await ping(site.callback, SECRET, algorithm="md5")
    assert await ping(site.callback.replace("ttt", "uuu"), SECRET) == 410
    assert site.results == ["forged"] * 3 + ["unknown"]
    assert not await site.probe_asked()


async def test_a_ping_is_refused_past_its_size_whether_or_not_it_says_so(site, monkeypatch):
    monkeypatch.setattr(callbacks, "LARGEST_PING", 1000)
    headers = {"X-Hub-Signature": "sha1=00"}
    for how in ({}, {"chunked": True}):
        body = io.BytesIO(bytes(1001))
        assert (
            await site.client.post(f"/websub/{TOKEN}", data=body, headers=headers, **how)
        ).status == 413
    assert not await site.probe_asked()


@pytest.mark.parametrize("limiter", [PingLimiter(burst=3, gap=DAY, merge_within=0.25)])
async def test_duplicates_merge_before_they_use_up_the_burst(site, database):
    assert await ping(site.callback, SECRET) == 202
    async with database.write() as connection:
        await connection.execute(refreshes.delete())
    # No HTTP for these, so that all four come before the deferred refresh, however slow we run.
    assert [await site.pings.request(site.target_id) for _ in range(4)] == [False] * 4
    await until(site.probe_asked)

    # The duplicates took one probe of the three between them, so one is left.
    site.clock.now += 1
    await ping(site.callback, SECRET)
    assert site.results == ["accepted"] * 2


async def test_simultaneous_pings_merge(site):
    await asyncio.gather(*(ping(site.callback, SECRET) for _ in range(5)))
    assert sorted(site.results) == ["accepted"] + ["merged"] * 4


@pytest.mark.parametrize("limiter", [PingLimiter(burst=3, gap=0.5, merge_within=0)])
async def test_pings_past_a_burst_merge_into_one_later_probe(site, database):
    for _ in range(3):
        await ping(site.callback, SECRET)
    async with database.write() as connection:
        await connection.execute(refreshes.delete())
    await asyncio.gather(*(ping(site.callback, SECRET) for _ in range(10)))
    assert site.results == ["accepted"] * 3 + ["merged"] * 10
    await until(site.probe_asked)

"""The subscriber against a real hub and a real database, with no daemon."""

import asyncio
import contextlib
import time
from random import Random

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from monitor.fetching.fetchers import Fetchers
from monitor.storage.subscriptions import read_subscriptions
from monitor.storage.tables import targets
from monitor.target import Access, Limits
from monitor.websub import hubs
from monitor.websub.callbacks import Callbacks
from monitor.websub.subscriber import Subscriber, Timing
from tests.support.daemon import until
from tests.support.hubs import RealHub
from tests.support.servers import Server
from tests.support.stored import bind, join, target

TOPIC = "https://example.org/feed"
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


class Scene:
    def __init__(self, database, hub, url, feed, target_id):
        self.database, self.hub, self.url = database, hub, url
        self.feed, self.id = feed, target_id
        self.live = False

    @contextlib.asynccontextmanager
    async def replica(self, watching=True, first_retry=10, **options):
        async with Fetchers(Limits(), **options) as fetchers:
            made = Subscriber(
                *(self.url, self.database, fetchers.post_form, time.time, Random(0)),
                on_live=lambda _, live: setattr(self, "live", live),
                reported=contextlib.nullcontext,
                timing=Timing(first_retry, short_pause=0.05),
            )
            if watching:
                made.watch(self.id, self.feed, self.hub.url, TOPIC)
            async with asyncio.TaskGroup() as tasks:
                running = tasks.create_task(made.run())
                yield made
                running.cancel()

    async def errors(self):
        return [
            row.last_error for row, _ in await read_subscriptions(self.database) if row.last_error
        ]

    async def no_rows(self):
        return not await read_subscriptions(self.database)


@pytest.fixture
async def scene(database, tmp_path):
    app = web.Application()
    app.add_routes(Callbacks(database, time.time, request_probe=None, on_ping=None).routes)
    with RealHub(tmp_path) as hub, Server() as site:
        feed = target("feed", site.url("/feed"))
        target_id = (await bind(await join(database), feed))["feed"].id
        async with TestServer(app) as server:
            yield Scene(database, hub, str(server.make_url("")).rstrip("/"), feed, target_id)


async def test_a_subscription_outlasts_its_owner_and_ends_when_its_target_is_paused(scene):
    async with scene.replica() as first:
        await until(lambda: scene.live)
        assert first.counts() == {"active": 1, "pending": 0, "failing": 0}
        first.unwatch(scene.id)
        scene.live = False
        async with scene.replica():
            await until(lambda: scene.live)
    async with scene.database.write() as connection:
        await connection.execute(targets.update().values(paused=True))
    async with scene.replica(watching=False), scene.replica(watching=False):
        await until(scene.no_rows)
    await until(lambda: not scene.hub.subscribers(TOPIC))
    assert [form["hub.mode"] for form in scene.hub.requests] == ["subscribe", "unsubscribe"]


@on_sqlite
async def test_a_new_topic_gets_a_new_callback_and_secret_in_place_of_the_old(scene):
    async with scene.replica() as replica:
        ((callback, secret),) = await until(lambda: scene.hub.subscribers(TOPIC))
        replica.watch(scene.id, scene.feed, scene.hub.url, TOPIC + "2")
        (new,) = await until(lambda: scene.hub.subscribers(TOPIC + "2"))
        await until(lambda: not scene.hub.subscribers(TOPIC))
    assert not {callback, secret} & set(new)


@on_sqlite
async def test_a_lease_is_renewed_lapses_in_an_outage_and_comes_back(scene):
    scene.hub.grant(2)
    async with scene.replica(first_retry=0.3) as replica:
        await until(lambda: scene.live)
        scene.hub.outage = "busy", 500
        await until(lambda: not scene.live)
        assert len(scene.hub.requests) > 1, "it did not try to renew before the lease ended"
        assert "500" in (await scene.errors())[0]
        assert replica.counts()["failing"] == 1
        scene.hub.outage = None
        await until(lambda: scene.live)
    assert len({form["hub.callback"] for form in scene.hub.requests}) == 1


@on_sqlite
async def test_a_hub_that_never_verifies_or_that_denies_says_so(scene):
    scene.hub.outage = "fine", 202
    scene.hub.hub.register_validator(lambda *_: "members only")
    async with scene.replica(first_retry=0.1):
        assert "does not verify" in (await until(scene.errors))[0]
        scene.hub.outage = None

        async def denied():
            return "members only" in (await scene.errors())[0]

        await until(denied)
    assert not scene.live


@on_sqlite
async def test_a_public_feed_cannot_name_a_private_hub(scene):
    with Server(host="127.0.0.2") as site:
        scene.feed = target("feed", site.url("/feed"))
        async with scene.replica(classify=lambda address: address == site.host):
            assert "private" in (await until(scene.errors))[0]
    assert not scene.hub.requests


@pytest.mark.parametrize(
    ("candidate", "topic", "named"),
    [
        (target("a", access=Access(headers=(("Accept-Language", "de"),))), TOPIC, True),
        (target("a", access=Access(headers=(("Authorization", "Basic x"),))), TOPIC, False),
        (target("a", access=Access(headers=(("X-Member", "7"),))), TOPIC, False),
        (target("a", access=Access(client_cert="me.pem")), TOPIC, False),
        (target("a", secrets=("a",)), TOPIC, False),
        (target("a?token=1"), TOPIC, False),
        (target("a"), TOPIC + "?api_key=1", False),
    ],
)
def test_a_target_with_credentials_is_never_named_to_a_hub(candidate, topic, named):
    assert hubs.may_be_named(candidate, topic) is named

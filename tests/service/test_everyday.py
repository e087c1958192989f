"""What a probe finds must reach the status, the metrics and the messages of the real daemon."""

import asyncio
from datetime import UTC, datetime, timedelta

import trustme
from aiohttp import web

from monitor.storage.database import Database
from monitor.storage.probes import request_refresh
from monitor.storage.rows import FoundBy
from tests.support.daemon import Daemon, until
from tests.support.publishers import reply
from tests.support.receiver import Receiver
from tests.support.servers import Server, answer, tls_context


def heard(receiver, target, event):
    bodies = (each.json for each in receiver.received)
    return [b["data"] for b in bodies if (b["data"]["target"], b["type"]) == (target, event)]


async def test_filters_pauses_outages_and_certificates(tmp_path, publishers):
    news, paused, shop = (publishers.add(name) for name in ("news", "paused", "shop"))
    shop.answer = reply(500, "the till is broken")
    authority, context = trustme.CA(), tls_context(trustme.CA(), "127.0.0.1")
    expires = datetime.now(UTC).replace(microsecond=0) + timedelta(days=5)
    authority.issue_cert("127.0.0.1", not_after=expires).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    health = {"kind": "health", "interval": "200ms"}
    with Server({"/": answer(200, b"fine")}, tls=context) as secure:
        targets = [
            {"name": "news", "url": news.url, "match": "STORY", "exclude": "story 2"},
            {"name": "paused", "url": paused.url, "paused": True},
            {"name": "shop", "url": shop.url, "remind": "1s", **health},
            {"name": "secure", "url": secure.url(), "ca_file": "ca.pem", **health},
        ]
        async with Receiver() as receiver:
            notify = [{"webhook": receiver.webhook().url, "notices": True}]
            async with Daemon(tmp_path, targets=targets, notify=notify) as daemon:
                await daemon.reaches("monitor_target_up", 1, target="news")
                held, wanted = news.publish(), news.publish()
                await daemon.found([held, wanted])
                await until(lambda: heard(receiver, "news", "item.detected"))
                assert [m["id"] for m in heard(receiver, "news", "item.detected")] == [wanted]
                assert await daemon.metric("monitor_items_held_back_total") == 1

                await until(lambda: len(heard(receiver, "shop", "target.still_down")) >= 2)
                (alert,) = heard(receiver, "shop", "item.detected")
                assert "the till is broken" in alert["summary"]
                assert "the till is broken" in (await daemon.status())["shop"]["down_cause"]

                await until(lambda: heard(receiver, "secure", "certificate.expiring"))
                gauge = "monitor_target_certificate_expiry_timestamp_seconds"
                assert await daemon.metric(gauge, target="secure") == expires.timestamp()
                assert await daemon.metric("monitor_target_response_time_seconds", target="secure")
                assert len(heard(receiver, "secure", "certificate.expiring")) == 1

                assert await daemon.metric("monitor_targets", state="paused") == 1
                assert not paused.requests
                targets[1]["paused"] = False
                daemon.configure(targets=targets)
                await until(lambda: paused.requests)


async def test_a_refresh_passes_every_wait_merges_and_is_never_lost(tmp_path, publishers):
    feed = publishers.add("news")
    feed.answer = reply(500)
    targets = [{"name": "news", "url": feed.url, "min_interval": "1h"}]
    async with (
        Daemon(tmp_path, targets=targets) as daemon,
        Database(f"sqlite:///{tmp_path}/monitor.db") as database,
    ):

        async def refresh(at):
            await request_refresh(database, 1, FoundBy.REFRESH, at)

        async def cached(request):
            return feed.response(request, **{"Cache-Control": "max-age=3600"})

        await daemon.reaches("monitor_targets", 1, state="failing")
        feed.answer = cached
        await refresh(1)
        await daemon.reaches("monitor_targets", 1, state="ok")

        go_on = asyncio.Event()

        async def slow(request):
            response: web.Response = await cached(request)
            await go_on.wait()
            return response

        feed.answer = slow
        await refresh(2)
        await until(lambda: len(feed.requests) == 3)
        published = feed.publish()
        for at in (3, 4, 5):
            await refresh(at)
        await daemon.reaches("monitor_ticks_total", await daemon.metric("monitor_ticks_total") + 10)
        go_on.set()  # by now the daemon has read all three
        (item,) = await daemon.found([published])
        assert item["found_by"] == "refresh"
        await daemon.reaches("monitor_ticks_total", await daemon.metric("monitor_ticks_total") + 10)
        assert len(feed.requests) == 4
        assert await daemon.metric("monitor_items_found_total", by="refresh") == 1

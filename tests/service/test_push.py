"""WebSub through the real daemon, against a hub that the project did not write."""

import asyncio

import aiohttp

from tests.detection.watcher import Post, rss
from tests.support.daemon import Daemon, until
from tests.support.hubs import RealHub, ping
from tests.support.needs import free_port
from tests.support.servers import Server, answer


class Blog:
    def __init__(self, server, hub, name):
        self.server, self.path, self.ids = server, f"/{name}", []
        self.topic = server.url(self.path)
        self.links = f'<{hub.url}>; rel="hub", <{self.topic}>; rel="self"'
        self.write(f"{name}-0")

    def write(self, name):
        self.ids.insert(0, name)
        body = rss(*(Post(each, None, each) for each in self.ids)).encode()
        self.server.routes[self.path] = answer(body=body, headers={"Link": self.links})

    @property
    def probes(self):
        return self.server.paths.count(self.path)


async def test_pings_bring_items_at_once_and_a_bad_hub_loses_none(tmp_path):
    with Server() as server, RealHub(tmp_path) as hub:
        pushed, polled, private, leaving = (
            Blog(server, hub, name) for name in ("pushed", "polled", "private", "leaving")
        )
        targets = [
            {"url": pushed.topic, "interval": "1h"},
            {"url": polled.topic, "interval": "1s"},
            {"url": private.topic, "interval": "1h", "headers": {"Authorization": "Bearer abcdef"}},
            {"url": leaving.topic, "interval": "1h"},
        ]
        listen = f"127.0.0.1:{free_port()}"
        websub = {"url": f"http://{listen}", "listen": listen}
        settings = {"targets": targets, "websub": websub, "defaults": {}}
        async with Daemon(tmp_path / "daemon", **settings) as daemon:
            await daemon.reaches("monitor_websub_subscriptions", 3, state="active")
            async with aiohttp.request("GET", f"http://{listen}/metrics") as response:
                assert response.status == 404

            # Only a ping can lead to this feed, and its duplicates and lies add nothing.
            pushed.write("first")
            for _ in range(3):
                hub.publish(pushed.topic, rss(Post("invented", None, "Invented")).encode())
            await daemon.found(["first"])

            ((callback, _),) = await until(lambda: hub.subscribers(leaving.topic))
            assert await ping(callback, "forged") == 202
            daemon.configure(targets=targets[:3])
            await until(lambda: not hub.subscribers(leaving.topic))
            assert leaving.probes == 1

            # The subscription outlasts a restart, and a ping that a cache delays is followed up.
            await daemon.stop()
            asked = len(hub.requests)
            await daemon.start()
            await daemon.reaches("monitor_websub_subscriptions", 2, state="active")
            probes = pushed.probes
            hub.publish(pushed.topic)
            await until(lambda: pushed.probes > probes)
            await asyncio.sleep(0.2)
            pushed.write("cached")
            assert len(hub.requests) == asked

            hub.stop()
            polled.write("unannounced")
            items = await daemon.found(["cached", "unannounced"])
            assert sorted(
                (item["id"], item["found_by"]) for item in items if not item["baseline"]
            ) == [
                ("cached", "push"),
                ("first", "push"),
                ("unannounced", "poll"),
            ]
            await daemon.reaches("monitor_missed_pings_total", 1)
        assert private.topic not in {form["hub.topic"] for form in hub.requests}

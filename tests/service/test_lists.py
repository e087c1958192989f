"""Paged lists, updates, back-fill and moves, through the real daemon."""

import json

from tests.detection.watcher import post, posts, rss
from tests.support.daemon import Daemon, until
from tests.support.servers import Server, answer


def serve_rows(server, numbers):
    pages = [numbers[start : start + 2] for start in range(0, len(numbers), 2)]
    routes = {}
    for number, rows in enumerate(pages, 1):
        link = f'</rows/{number + 1}>; rel="next"' if number < len(pages) else None
        body = json.dumps([{"id": f"row-{n}"} for n in rows]).encode()
        routes[f"/rows/{number}"] = answer(
            body=body, headers={"Link": link, "ETag": f'"{rows[0]}"'}
        )
    server.routes |= routes


def serve_feed(server, path, *entries, head=""):
    server.routes[path] = answer(body=rss(*entries, head=head).encode())


async def test_each_kind_of_list_reports_its_news_and_nothing_else(tmp_path):
    with Server() as server:
        site = server.url("")
        next_link = '<link xmlns="http://www.w3.org/2005/Atom" rel="next" href="/paged/2"/>'
        serve_rows(server, [8, 7, 5, 4, 3])
        serve_feed(server, "/paged", *posts(14, 13), head=next_link)
        serve_feed(server, "/paged/2", post(11))
        serve_feed(server, "/status", post(20, text="Looking"), post(19))
        serve_feed(server, "/archive", *posts(32, 31))
        serve_feed(server, "/old", post(40))
        targets = [
            {"url": f"{site}/rows/1", "select": "$[*]", "pages": 5},
            {"url": f"{site}/paged", "pages": 2},
            {"url": f"{site}/status", "updates": True},
            {"url": f"{site}/archive"},
            {"url": f"{site}/old", "name": "moving"},
        ]
        async with Daemon(tmp_path, targets=targets, budget=5) as daemon:
            ends = "/rows/3", "/paged/2", "/status", "/archive", "/old"
            await until(lambda: min(map(server.paths.count, ends)) > 1)
            serve_rows(server, [9, 8, 7, 6, 5, 4, 3])
            serve_feed(server, "/paged/2", *posts(13, 12, 11))
            serve_feed(server, "/status", post(20, text="Fixed"), post(19))
            serve_feed(server, "/archive", *posts(33, 32, 31, 2, 1))
            serve_feed(server, "/new", *posts(41, 40))
            notice = f"<redirect><newLocation>{site}/new</newLocation></redirect>"
            server.routes["/old"] = answer(body=notice.encode())
            news = ["id-12", "id-20", "id-33", "id-41", "row-6", "row-9"]
            await daemon.found(news)
            await until(lambda: server.paths.count("/rows/4") > 2)
            items = [item for item in await daemon.api("items") if not item["baseline"]]
            assert sorted(item["id"] for item in items) == news
            assert "- Looking\n+ Fixed" in [item["summary"] for item in items]
            assert await daemon.metric("monitor_backfilled_entries_total") == 2
            states = {each["name"]: each for each in await daemon.api("targets")}
            assert states["moving"]["moved_to"] == f"{site}/new"

"""Faults and kinds whose handling spans several parts, through the real process."""

import json

import psutil
from aiohttp import web

from tests.support.daemon import Daemon, until
from tests.support.publishers import hang, reply


async def probed(feed, times=3):
    goal = len(feed.requests) + times
    await until(lambda: len(feed.requests) >= goal)


async def titles(daemon, count):
    await daemon.reaches("monitor_items_total", count)
    return [item["title"] for item in await daemon.records("items")]


async def test_unchanged_feeds_are_asked_for_conditionally(tmp_path, publishers):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=[feed.url]):
        await probed(feed, 4)
    assert [headers.get("If-None-Match") for _, headers in feed.requests[:3]] == [
        None,
        '"2"',
        '"2"',
    ]


async def test_stuck_validators_hide_nothing_for_long(tmp_path, publishers):
    feed = publishers.add("a")

    async def stuck(request):
        return feed.response(request, ETag='"always"')

    feed.answer = stuck
    async with Daemon(tmp_path, tick="10ms", targets=[feed.url]) as daemon:
        await probed(feed)
        await daemon.found([feed.publish()])
        await probed(feed, 2)
        assert "If-None-Match" not in feed.requests[-1][1]


async def test_a_login_page_is_an_error_and_changes_nothing(tmp_path, publishers):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=publishers.targets()) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        feed.answer = reply(200, "<html><form><input type=password></form></html>", ETag='"3"')
        await daemon.reaches("monitor_probes_total", 1, outcome="unreadable")
        assert (await daemon.status())["a"]["last_error"]
        id = feed.publish()  # its ETag is the one that the login page had
        feed.answer = None
        assert [item["id"] for item in await daemon.found([id])] == [id]
        assert (await daemon.status())["a"]["last_error"] is None


async def test_cache_hints_save_probes_unless_turned_off(tmp_path, publishers):
    heeded, ignored = publishers.add("heeded"), publishers.add("ignored")

    async def cached(request):
        return heeded.response(request, **{"Cache-Control": "max-age=600"})

    heeded.answer = ignored.answer = cached
    async with Daemon(tmp_path, targets=[heeded.url, {"url": ignored.url, "cache_hints": False}]):
        await probed(ignored, 10)
    assert len(heeded.requests) == 1


async def test_a_page_that_advertises_a_feed_is_followed(tmp_path, publishers):
    feed = publishers.add("feed")
    link = f'<link rel="alternate" type="application/atom+xml" href="{feed.url}">'
    page = publishers.add("page", answer=reply(200, f"<html><head>{link}</head><p>Hi</html>"))
    async with Daemon(tmp_path, targets=[{"url": page.url, "kind": "page"}]) as daemon:
        await probed(page)
        daemon.configure(targets=[{"url": page.url, "kind": "feed"}])
        await probed(feed)
        asked, ids = len(page.requests), [feed.publish()]
        await daemon.found(ids)
        assert len(page.requests) == asked

        feed.answer = reply(500)  # it may have moved, so the page is asked again
        await probed(page, 1)
        feed.answer = None
        ids.append(feed.publish())
        assert [item["id"] for item in await daemon.found(ids)] == ids


async def test_pages_and_json_report_real_changes_only(tmp_path, publishers):
    page = publishers.add("page", answer=reply(200, "<p id=a>10 EUR<p>noon"))
    api = publishers.add("api", answer=reply(200, '{"all": [{"id": 1}]}', "application/json"))
    targets = [
        {"name": "page", "url": page.url, "kind": "page", "select": "#a"},
        {
            "url": api.url,
            "kind": "json",
            "select": "$.all[*]",
            "fields": {"id": "id", "title": "t"},
        },
    ]
    async with Daemon(tmp_path, targets=targets) as daemon:
        await daemon.reaches("monitor_targets", 2, state="ok")
        page.answer = reply(200, "<p id=a>10 EUR<p>evening")
        api.answer = reply(200, '{"all": [{"id": 2, "t": "Two"}, {"id": 1}]}', "application/json")
        await probed(page)
        assert await titles(daemon, 1) == ["Two"]
        page.answer = reply(200, "<p id=a>12 EUR<p>evening")
        await daemon.reaches("monitor_items_total", 2)
        assert "12 EUR" in (await daemon.records("items", "--target", "page"))[0]["summary"]


async def test_each_file_of_a_sitemap_index_is_a_probe(tmp_path, publishers):
    def listing(root, tag, urls):
        entries = "".join(f"<{tag}><loc>{url}</loc></{tag}>" for url in urls)
        space = "http://www.sitemaps.org/schemas/sitemap/0.9"
        return reply(200, f'<{root} xmlns="{space}">{entries}</{root}>', "application/xml")

    site = publishers.origins[0]
    files = [
        publishers.add(f"part{n}", host=0, answer=listing("urlset", "url", [f"{site}/old{n}"]))
        for n in range(3)
    ]
    dead = f"{site}/missing"
    urls = [dead, *(file.url for file in files)]
    index = publishers.add("index", host=0, answer=listing("sitemapindex", "sitemap", urls))
    async with Daemon(
        tmp_path, budget=1, targets=[{"url": index.url, "kind": "sitemap"}]
    ) as daemon:
        await until(lambda: all(len(file.requests) >= 2 for file in files))
        files[2].answer = listing("urlset", "url", [f"{site}/old2", f"{site}/new"])
        assert [item["url"] for item in await daemon.found([f"{site}/new"])] == [f"{site}/new"]
        assert len(publishers.request_times()) <= await daemon.metric("monitor_ticks_total")


async def test_a_down_health_target_is_an_item_and_is_not_backed_off(tmp_path, publishers):
    server = publishers.add("server", answer=reply(200, "ok"))
    target = {"name": "s", "url": server.url, "kind": "health", "confirmations": 2, "timeout": "1s"}
    async with Daemon(tmp_path, targets=[target]) as daemon:
        await probed(server)
        server.answer = reply(503)
        await probed(server, 25)
        assert await daemon.metric("monitor_target_up", target="s") == 0
        assert await daemon.metric("monitor_targets", state="down") == 1
        assert await daemon.metric("monitor_targets") == 1
        server.answer = reply(200, "ok")
        await daemon.reaches("monitor_items_total", 2)
        server.answer = hang
        found = await titles(daemon, 3)
    assert ["down" in title.lower() for title in found] == [True, False, True]


async def test_a_slow_pattern_is_cut_off_while_the_others_go_on(tmp_path, publishers):
    page = publishers.add("page", answer=reply(200, "<p>" + "ab" * 20000 + "!"))
    feed = publishers.add("feed")
    slow = {"name": "page", "url": page.url, "kind": "page", "ignore_patterns": [r"(\w*)*\1\d{2}$"]}
    async with Daemon(tmp_path, targets=[slow, feed.url], limits={"parse_time": "3s"}) as daemon:
        await until(lambda: page.requests)
        asked = len(feed.requests)
        await daemon.reaches("monitor_probes_total", 1, outcome="limit")
        assert len(feed.requests) > asked + 5


async def test_no_worker_outlives_the_daemon(tmp_path, publishers):
    feed = publishers.add("a", answer=reply(200, "<p>text"))
    target = {"url": feed.url, "kind": "page", "ignore_patterns": ["x+"]}
    async with Daemon(tmp_path, targets=[target]) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        workers = psutil.Process(daemon.process.pid).children()
        assert workers
        daemon.process.kill()
        await until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))


async def test_secrets_and_escapes_reach_no_output(tmp_path, publishers):
    feed, broken = publishers.add("feed"), publishers.add("broken", answer=reply(500))
    page = publishers.add("page", answer=reply(200, "<p>one"))
    items = [{"id": "1"}]

    async def answer(request):
        return web.json_response({"version": "https://jsonfeed.org/version/1.1", "items": items})

    feed.answer = answer
    targets = [
        {"url": feed.url + "?x=${KEY}", "headers": {"X-Key": "${KEY}"}},
        broken.url.replace("//", "//me:sesame-pass@") + "?token=sesame-query",
        page.url + "?api_key=sesame-page",
    ]
    async with Daemon(tmp_path, environ={"KEY": "sesame-env"}, targets=targets) as daemon:
        await daemon.reaches("monitor_targets", 2, state="ok")
        items.append({"id": "2", "title": "\x1b]0;x\x07Hi\nthere", "url": "?x=sesame-env&p=2"})
        page.answer = reply(200, "<p>two")
        await daemon.reaches("monitor_items_total", 2)
        paths = ("/", "/metrics", "/api/v1/targets", "/api/v1/items", "/feed.atom")
        outputs = [(await daemon.get(path))[1] for path in paths]
        outputs += [(await daemon.command(name)).stdout for name in ("status", "items", "check")]
        outputs += [json.dumps(await daemon.records("items", "--all"))]
        await daemon.stop()
    assert feed.requests[0][1]["X-Key"] == "sesame-env"
    assert b"sesame" not in (tmp_path / "monitor.db").read_bytes()
    for output in (*outputs, daemon.log.read_text()):
        assert output
        assert "sesame" not in output
        assert "\x1b" not in output


async def test_items_and_notices_reach_a_webhook_in_order(tmp_path, database_url, publishers):
    received = []

    async def hook(request):
        received.append(await request.json())
        return web.Response()

    feed, receiver = publishers.add("a"), publishers.add("hook", answer=hook)
    notify = [{"webhook": receiver.url, "notices": True}]
    async with Daemon(tmp_path, database=database_url, targets=[feed.url], notify=notify) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        feed.answer = reply(404)
        await until(lambda: received)
        id = feed.publish()
        feed.answer = None
        await daemon.reaches("monitor_deliveries_total", 3, outcome="delivered")
    assert "404" in json.dumps(received[0])
    assert len({message["type"] for message in received}) == len(received) == 3
    assert received[2]["data"]["id"] == id


async def test_a_pruned_item_does_not_come_back(tmp_path, publishers):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=[feed.url], retention={"items": "1s"}) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        feed.publish()
        await daemon.reaches("monitor_items_total", 1)

        async def pruned():
            return not await daemon.records("items", "--all")

        await until(pruned)
        feed.publish()
        await probed(feed)
        assert await daemon.metric("monitor_items_total") == 2

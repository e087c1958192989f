"""Nothing that goes wrong in the background is silent, and no reload ends the daemon."""

import contextlib
import gzip
import sqlite3

from aiohttp import web

from tests.support.daemon import Daemon, until

RELOADED = "monitor_config_last_reload_successful"


def sql(daemon, statement):
    with contextlib.closing(sqlite3.connect(daemon.folder / "monitor.db", timeout=30)) as database:
        database.execute(statement)


def refuse(daemon, name, when):
    sql(daemon, f"CREATE TRIGGER {name} {when} BEGIN SELECT RAISE(ABORT, 'not today'); END")


async def page_says(daemon, words):
    return words in (await daemon.get("/"))[1]


async def test_failures_are_shown_and_the_daemon_goes_on(tmp_path, publishers):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=[feed.url], retention={"outbox": "1s"}) as daemon:
        sql(daemon, "ALTER TABLE outbox RENAME TO elsewhere")
        await daemon.reaches("monitor_task_failing", 1, task="retention")
        assert daemon.events("background task failed")[0]["task"] == "retention"
        sql(daemon, "ALTER TABLE elsewhere RENAME TO outbox")
        await until(lambda: daemon.events("background task works again"))
        assert await daemon.metric("monitor_task_failures_total", task="retention") >= 1

        refuse(daemon, "no_more", "BEFORE INSERT ON targets")
        daemon.configure(targets=[feed.url, feed.url + "?again"])
        await until(lambda: page_says(daemon, "not today"))
        assert await daemon.metric(RELOADED) == 0

        daemon.configure(targets=[{"url": feed.url, "select": "$[?@.a==1e999]"}])
        await until(lambda: len(daemon.events("config refused")) == 2)
        await daemon.reaches("monitor_targets", 1, state="ok")
        await daemon.found([feed.publish()])


async def test_a_document_that_takes_too_much_memory_fails_alone(tmp_path, publishers):
    body = gzip.compress(b"<html><body>" + b"<p>a <b>b</b></p>" * 400_000, 1)

    async def heavy(_):
        return web.Response(
            body=body, content_type="text/html", headers={"Content-Encoding": "gzip"}
        )

    feed, page = publishers.add("a"), publishers.add("page", answer=heavy)
    targets = [feed.url, {"name": "page", "url": page.url, "min_interval": "1h"}]
    async with Daemon(tmp_path, targets=targets, limits={"parse_memory": "100MiB"}) as daemon:
        (failure,) = await until(lambda: daemon.events("probe failed"))
        assert "limits.parse_memory (100 MiB)" in failure["error"]
        assert await daemon.metric("monitor_probes_total", outcome="limit") == 1
        await daemon.reaches("monitor_targets", 1, state="ok")
        await daemon.found([feed.publish()])

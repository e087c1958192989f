import asyncio
import signal

import pytest
import yaml
from aiohttp import web

from tests.support.daemon import Daemon, until

RELOADED = "monitor_config_last_reload_successful"


def in_place(daemon, text):
    daemon.config.write_text(text)


def by_rename(daemon, text):
    (daemon.folder / "new").write_text(text)
    (daemon.folder / "new").rename(daemon.config)


def as_kubernetes(daemon, text):
    folder = daemon.folder
    version = folder / f"..{len(text)}"
    version.mkdir()
    (version / "monitor.yml").write_text(text)
    (folder / "..data_tmp").symlink_to(version.name)
    (folder / "..data_tmp").rename(folder / "..data")
    if not daemon.config.is_symlink():
        daemon.config.unlink()
        daemon.config.symlink_to("..data/monitor.yml")


@pytest.mark.parametrize("save", [in_place, by_rename, as_kubernetes])
async def test_a_saved_config_is_picked_up(tmp_path, publishers, save):
    old, new = publishers.add("old"), publishers.add("newer")
    daemon = Daemon(tmp_path)
    save(daemon, yaml.safe_dump(daemon.settings | {"targets": [old.url]}))
    async with daemon:
        save(daemon, yaml.safe_dump(daemon.settings | {"targets": [new.url]}))
        await until(lambda: len(new.requests) > 2)
        asked = len(old.requests)
        await until(lambda: len(new.requests) > 10)
        assert len(old.requests) == asked
        assert list(await daemon.status()) == [new.url]


async def test_sighup_reloads(tmp_path, publishers):
    async with Daemon(tmp_path, targets=[publishers.add("a").url]) as daemon:
        daemon.process.send_signal(signal.SIGHUP)
        assert await until(lambda: daemon.events("config reloaded"))


async def test_included_files_reload_and_so_do_new_matches(tmp_path, publishers):
    first, second, third = (publishers.add(name) for name in "abc")
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists/one.txt").write_text(first.url + "\n")
    async with Daemon(tmp_path, include=["lists/*.txt"]) as daemon:
        (tmp_path / "lists/one.txt").write_text(f"{first.url}\n{second.url}\n")
        await until(lambda: second.requests)
        (tmp_path / "lists/two.txt").write_text(third.url + "\n")
        await until(lambda: third.requests)
        assert len(await daemon.status()) == 3


@pytest.mark.parametrize(
    ("text", "complaint"), [("\nbudgt: 2\ntargets: []\n", "monitor.yml:2"), ("", "monitor.yml")]
)
async def test_a_bad_edit_keeps_the_old_config_running(tmp_path, publishers, text, complaint):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=[feed.url]) as daemon:
        daemon.config.write_text(text)
        refusals = await until(lambda: daemon.events("config refused"))
        assert complaint in refusals[0]["error"]
        assert await daemon.metric(RELOADED) == 0
        await daemon.reaches("monitor_targets", 1, state="ok")
        await daemon.found([feed.publish()])
        daemon.configure()
        await daemon.reaches(RELOADED, 1)


async def test_the_budget_reloads_and_the_address_needs_a_restart(tmp_path, publishers):
    feed = publishers.add("a")
    async with Daemon(tmp_path, targets=[feed.url]) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        daemon.configure(budget=9, tick="80ms", policy="paced", listen="127.0.0.1:1")
        await daemon.reaches("monitor_budget", 9)
        assert "`listen`" in daemon.events("needs a restart")[0]["event"]
        await daemon.found([feed.publish()])


async def test_a_move_loses_no_item_that_was_published_during_the_last_probe(tmp_path, publishers):
    feed, missed = publishers.add("news"), []

    async def slow(request):
        if request.query:
            return feed.response(request)
        if missed:
            return web.Response(status=503)
        response = feed.response(request)
        missed.append(feed.publish())
        await asyncio.sleep(0.2)
        return response

    async with Daemon(tmp_path, targets=[{"name": "news", "url": feed.url}]) as daemon:
        await daemon.reaches("monitor_targets", 1, state="ok")
        feed.answer = slow
        await until(lambda: daemon.events("probe failed"))
        daemon.configure(targets=[{"name": "news", "url": f"{feed.url}?moved=1"}])
        assert [item["id"] for item in await daemon.found(missed, timeout=20)] == missed


async def test_edits_keep_history_and_cause_no_flood(tmp_path, database_url, publishers):
    feed, other = publishers.add("a"), publishers.add("b", initial=30)
    targets = [{"name": "news", "url": feed.url}]
    async with Daemon(tmp_path, database=database_url, targets=targets) as daemon:

        async def edit(*targets):
            applied = len(daemon.events("watching"))
            daemon.configure(targets=list(targets))
            await until(lambda: len(daemon.events("watching")) > applied)

        await daemon.reaches("monitor_targets", 1, state="ok")
        ids = [feed.publish()]
        await daemon.found(ids)
        await edit()
        ids.append(feed.publish())
        await edit({"name": "renamed", "url": feed.url})
        await daemon.found(ids)
        await edit({"name": "renamed", "url": other.url})
        await until(lambda: len(other.requests) > 2)
        ids.append(other.publish())
        assert [item["id"] for item in await daemon.found(ids)] == ids
        assert (await daemon.status())["renamed"]["count"] == 3


async def test_a_running_daemon_takes_up_what_is_added_and_an_override_keeps_history(
    tmp_path, publishers
):
    listed, added = publishers.add("listed"), publishers.add("added")
    outline = f'<outline text="Listed" xmlUrl="{listed.url}"/>'
    folders = "".join(f'<outline text="{name}">{outline}</outline>' for name in ("News", "Best"))
    (tmp_path / "feeds.opml").write_text(f'<opml>{folders}<outline xmlUrl="nonsense"/></opml>')

    async with Daemon(tmp_path, include=["feeds.opml"]) as daemon:
        await daemon.reaches("monitor_probes_total", 1, outcome="baseline")
        first = listed.publish()
        await daemon.found([first])
        for words in ([added.url, "--name", "Added"], [listed.url, "--weight", "4"]):
            done = await daemon.command("add", *words)
            assert done.returncode == 0, done.stderr

        async def weights_are_in_force():
            weights = {each["name"]: each["weight"] for each in await daemon.api("targets")}
            return weights == {"Listed": 4, "Added": 1}

        await until(weights_are_in_force)
        await daemon.reaches("monitor_probes_total", 2, outcome="baseline")
        later = [listed.publish(), added.publish()]
        items = await daemon.found(later)
        assert sorted(item["id"] for item in items) == sorted([first, *later])
        assert await daemon.metric("monitor_probes_total", outcome="baseline") == 2

import pytest

from monitor.storage.probes import is_refresh_pending
from tests.support.commands import Commands
from tests.support.daemon import Daemon, until
from tests.support.publishers import Publishers, reply
from tests.support.site import sole_daemon
from tests.support.stored import bind, join, target


@pytest.fixture
def monitor(tmp_path, database_url, capsys):
    return Commands(tmp_path, database_url, capsys)


async def test_it_says_why_no_probe_will_come(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("news"), target("off", paused=True)))["news"]
    await lease.give_up()
    for name, code, message in (
        ("news", 1, "no daemon is running"),
        ("off", 1, "is paused"),
        ("nwes", 2, "did you mean 'news'?"),
    ):
        done = await monitor("refresh", name)
        assert (done.code, done.out) == (code, "")
        assert message in done.err
    assert not await is_refresh_pending(database, row.id)
    async with sole_daemon(database):
        done = await monitor("refresh", "news", "--timeout", "0")
    assert done.code == 1
    assert "stays queued" in done.err
    assert await is_refresh_pending(database, row.id)


async def test_it_waits_for_the_probe_and_prints_what_was_found(tmp_path, capsys):
    monitor = Commands(tmp_path, f"sqlite:///{tmp_path}/run/monitor.db", capsys)
    async with Publishers() as publishers:
        feed = publishers.add("news")
        settings = {"targets": publishers.targets(), "defaults": {"min_interval": "1h"}}
        async with Daemon(tmp_path / "run", **settings):
            await until(lambda: feed.requests)
            await monitor("refresh", "news")  # after this the baseline has surely committed
            assert (await monitor("refresh", "news")).out == "news: nothing new\n"
            feed.publish()
            done = await monitor("refresh", "news")
            assert "news story 2" in done.out
            assert (done.code, done.out.splitlines()[-1]) == (0, "news: 1 new item")
            feed.answer = reply(500)
            done = await monitor("refresh", "news")
            assert done.code == 1
            assert "the probe failed: HTTP 500" in done.err
            feed.answer, id = None, feed.publish()
            (found,) = (await monitor("refresh", "news", "--json")).records
            assert (found["id"], found["found_by"]) == (id, "refresh")

import asyncio
import contextlib
import json
import signal
import time
from asyncio.subprocess import PIPE

import pytest

from monitor.cli import items
from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from monitor.storage.tables import targets
from tests.support.commands import Commands
from tests.support.daemon import MONITOR
from tests.support.postgres import Postgres
from tests.support.stored import bind, commit, item, join, record, target


@pytest.fixture
def monitor(tmp_path, database_url, capsys):
    return Commands(tmp_path, database_url, capsys)


async def ids(monitor, *words):
    done = await monitor("items", "--json", *words)
    assert done.code == 0, done.err
    return [each["id"] for each in done.records]


@contextlib.asynccontextmanager
async def following(config):
    words = ("items", "--follow", "--json", "--config", config)
    process = await asyncio.create_subprocess_exec(*MONITOR, *words, stdout=PIPE, stderr=PIPE)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def next_id(process):
    return json.loads(await process.stdout.readline())["id"]


async def test_before_any_run_there_is_only_a_note(monitor):
    done = await monitor("items", "--json", "--target", "news")
    assert (done.code, done.out) == (0, "")
    assert "holds nothing yet" in done.err
    assert "did you mean 'news'?" in (await monitor("items", "--target", "new")).err


async def test_items_are_chosen_by_baseline_time_target_and_group(monitor, database):
    lease = await join(database)
    a, b = (await bind(lease, target("alpha", group="news"), target("beta"))).values()
    old = item(a, "old", 900.0, baseline=True, delay=None, basis=None)
    await commit(lease, record(a, [old, item(a, "a1")]), record(b, [item(b, "b1", time.time())]))
    monitor.configure("targets: ['http://127.0.0.1:1/${UNSET}']")
    assert await ids(monitor) == ["a1", "b1"]
    assert await ids(monitor, "--all") == ["old", "a1", "b1"]
    assert await ids(monitor, "--since", "1h") == await ids(monitor, "--target", "beta") == ["b1"]
    assert await ids(monitor, "--all", "--since", "1970-01-01T00:16:40Z") == ["a1", "b1"]
    assert await ids(monitor, "--group", "news") == ["a1"]
    first = (await monitor("items", "--json")).records[0]
    assert (first["target"], first["delay_seconds"], first["basis"]) == ("alpha", 5, "published")
    for words, message in (("--target", "alhpa"), "'alpha'?"), (("--since", "x"), "--since: 'x'"):
        done = await monitor("items", *words)
        assert (done.code, done.out) == (2, "")
        assert message in done.err


async def test_the_oldest_come_first_across_chunks_and_ties(monitor, database, monkeypatch):
    monkeypatch.setattr(items, "_CHUNK", 2)
    lease = await join(database)
    a, b = (await bind(lease, target("a"), target("b"))).values()
    await commit(lease, record(a, [item(a, f"a{n}", 1000.2) for n in range(5)]))
    await commit(lease, record(b, [item(b, "b0", 1000.1), item(b, "b1", 1000.3)]))
    assert await ids(monitor) == ["b0", "a0", "a1", "a2", "a3", "a4", "b1"]
    assert await ids(monitor, "--target", "a") == ["a0", "a1", "a2", "a3", "a4"]


async def test_a_target_that_left_the_config_keeps_its_items(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("gone"), target("kept")))["gone"]
    await commit(lease, record(row, [item(row, "x")]))
    async with database.write() as connection:
        await connection.execute(targets.update().filter_by(id=row.id).values(active=False))
    assert await ids(monitor) == await ids(monitor, "--target", "gone") == ["x"]
    assert [each["name"] for each in (await monitor("status", "--json")).records] == ["kept"]


async def test_the_table_has_one_safe_line_an_item(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    found = item(row, "x", title="one\n\x1b[31mtwo", url="http://a.test/", basis="estimated")
    await commit(lease, record(row, [found]))
    assert (await monitor("items")).out.splitlines() == [
        "DETECTED                 DELAY  TARGET  ITEM",
        "1970-01-01T00:16:40Z       ~5s  a       one [31mtwo  http://a.test/",
    ]


async def test_follow_waits_for_the_database_and_then_for_each_item(monitor, database_url):
    async with following(monitor.config) as process, Database(database_url) as database:
        assert b"holds nothing yet" in await process.stderr.readline()
        await migrate(database)
        lease = await join(database)
        row = (await bind(lease, target("news")))["news"]
        for id, detected in (("first", 2000.0), ("backdated", 1000.0)):
            await commit(lease, record(row, [item(row, id, detected)]))
            assert await next_id(process) == id
        process.send_signal(signal.SIGINT)
        assert await process.communicate() == (b"", b"")
        assert process.returncode == 130


async def test_follow_goes_on_after_a_database_restart(tmp_path, capsys):
    with Postgres() as server:
        url = server.create()

        async def store(id):
            async with Database(url) as database:
                await migrate(database)
                lease = await join(database)
                row = (await bind(lease, target("news")))["news"]
                await commit(lease, record(row, [item(row, id)]))

        async with following(Commands(tmp_path, url, capsys).config) as process:
            for id in ("backlog", "before"):
                await store(id)
                assert await next_id(process) == id
            server.stop()
            assert b"trying again" in await process.stderr.readline()
            server.start()
            await store("after")
            assert await next_id(process) == "after"


async def test_items_are_searched_and_shown_with_their_whole_diff(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("shop")))["shop"]
    change = item(row, "lamp", summary="+ In stock", diff="  Lamp\n- Sold out\n+ In\x1b stock")
    await commit(lease, record(row, [item(row, "chair"), change._replace(announced=False)]))
    assert await ids(monitor, "--search", "SOLD lamp") == ["lamp"]
    assert "Sold out" not in (await monitor("items")).out
    out = (await monitor("items", "--diff")).out
    assert out.endswith("lamp  (held back)\n      Lamp\n    - Sold out\n    + In stock\n\n")
    assert (await monitor("items", "--diff", "--json")).records[1]["diff"] == change.diff

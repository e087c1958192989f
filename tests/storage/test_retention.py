import asyncio
import math

import pytest
from sqlalchemy import select

from monitor.settings import Retention
from monitor.storage import retention
from monitor.storage.database import Database
from monitor.storage.lease import LeaseLost
from monitor.storage.probes import read_memories
from monitor.storage.retention import Pruned, prune
from monitor.storage.schema import migrate
from monitor.storage.tables import cooldowns, items, outbox
from monitor.storage.values import MessageRow
from tests.support.stored import bind, commit, item, join, record, target

KEEP = Retention(items=100, outbox=10)
NOW = 1000.0


async def start(database):
    lease = await join(database)
    return lease, (await bind(lease, target("a")))["a"]


async def column(database, column):
    async with database.read() as connection:
        return sorted(await connection.scalars(select(column)))


async def test_old_items_go_but_what_was_seen_stays(database):
    lease, row = await start(database)
    found = [item(row, "old", 899), item(row, "new", 901, published=1.0)]
    await commit(lease, record(row, found, memory=b"seen"))
    assert await prune(lease, KEEP, [], NOW) == Pruned(items=1)
    assert await column(database, items.c.id) == ["new"]
    assert await read_memories(database, [row.id]) == {row.id: b"seen"}


async def test_undelivered_messages_outlive_delivered_ones_and_go_with_a_warning(database, caplog):
    lease, row = await start(database)
    made = {"sent long ago": 950, "just sent": 1, "waiting": 901, "stale": 899}
    messages = [MessageRow("hook", name, "{}", created) for name, created in made.items()]
    await commit(lease, record(row, messages=[*messages, MessageRow("removed", "orphan", "{}", 1)]))
    async with lease.write() as connection:
        for name, at in (("sent long ago", 989), ("just sent", 991)):
            sent = outbox.update().where(outbox.c.message_id == name)
            await connection.execute(sent.values(delivered=at))
    assert await prune(lease, KEEP, ["hook"], NOW) == Pruned(delivered=1, undelivered=2)
    assert await column(database, outbox.c.message_id) == ["just sent", "waiting"]
    assert "destination hook: dropped 1 message(s)" in caplog.text
    assert "destination removed (no longer configured): dropped 1" in caplog.text


async def test_for_ever_keeps_everything_but_expired_cooldowns(database):
    lease, row = await start(database)
    for cooldown in (("past", 999.0), ("future", 1001.0)):
        probe = record(row, [item(row, "x", 1)], [MessageRow("hook", "m", "{}", 1)])
        probe.cooldown = cooldown
        await commit(lease, probe)
    assert await prune(lease, Retention(math.inf, math.inf), [], NOW) == Pruned(cooldowns=1)
    assert await column(database, cooldowns.c.host) == ["future"]


async def test_a_probe_commits_in_the_middle_of_a_long_prune(database, monkeypatch):
    monkeypatch.setattr(retention, "CHUNK", 5)
    lease, row = await start(database)
    await commit(lease, record(row, [item(row, str(n), 1) for n in range(200)]))
    pruning = asyncio.create_task(prune(lease, KEEP, [], NOW))
    while len(await column(database, items.c.seq)) == 200:
        await asyncio.sleep(0)
    await commit(lease, record(row, [item(row, "new", NOW)]))
    assert not pruning.done()
    assert (await pruning).items == 200
    assert await column(database, items.c.seq) == [201]


async def test_replicas_prune_together_and_one_without_a_lease_cannot(postgres, monkeypatch):
    monkeypatch.setattr(retention, "CHUNK", 20)
    async with Database(postgres.create()) as database:
        await migrate(database)
        lease, row = await start(database)
        await commit(lease, record(row, [item(row, str(n), 1) for n in range(500)]))
        await lease.give_up()
        with pytest.raises(LeaseLost):
            await prune(lease, KEEP, [], NOW)
        leases = [await join(database) for _ in range(3)]
        counts = await asyncio.gather(*(prune(each, KEEP, [], NOW) for each in leases))
        assert sum(count.items for count in counts) == 500
        assert await column(database, items.c.seq) == []


async def test_a_sqlite_file_stops_growing(tmp_path):
    async with Database(f"sqlite:///{tmp_path}/monitor.db") as database:
        await migrate(database)
        lease, row = await start(database)
        pages = []
        for now in range(0, 1500, 50):
            found = [item(row, f"{now:04}-{n}", now, summary="x" * 200) for n in range(300)]
            messages = [MessageRow("dead", each.id, "x" * 400, now) for each in found]
            await commit(lease, record(row, found, messages))
            await prune(lease, KEEP, ["dead"], now)
            async with database.read() as connection:
                pages.append((await connection.exec_driver_sql("PRAGMA page_count")).scalar())
    assert pages[0] * 2 < pages[5]
    assert pages[-1] <= pages[5] * 1.05

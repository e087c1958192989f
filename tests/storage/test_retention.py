import asyncio
import math
import time

import pytest
from sqlalchemy import select

from monitor.settings import Retention
from monitor.storage import retention, target_rows
from monitor.storage.database import Database
from monitor.storage.keys import SHARDS
from monitor.storage.migrate import migrate
from monitor.storage.outbox import Outbox
from monitor.storage.probes import read_cooldowns, read_memories, request_refresh
from monitor.storage.replicas import LeaseLost
from monitor.storage.retention import Pruned, RetentionClock, prune
from monitor.storage.rows import CooldownRow, FoundBy, MessageRow
from monitor.storage.tables import cooldowns, items, memories, outbox, refreshes, targets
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
        probe.cooldowns = (CooldownRow(*cooldown),)
        await commit(lease, probe)
    assert await prune(lease, Retention(math.inf, math.inf), [], NOW) == Pruned(cooldowns=1)
    assert await column(database, cooldowns.c.host) == ["future"]


async def test_a_hosts_learned_gap_outlasts_its_rest_by_a_week(database):
    lease, row = await start(database)
    probe = record(row)
    probe.cooldowns = (CooldownRow("slow", NOW - 1, gap=6.0, holds_health=True),)
    await commit(lease, probe)
    assert await prune(lease, KEEP, [], NOW) == Pruned()
    assert await read_cooldowns(database, NOW) == [*probe.cooldowns]
    assert await prune(lease, KEEP, [], NOW + 7 * 86400) == Pruned(cooldowns=1)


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


async def test_a_message_that_is_set_aside_is_kept_while_its_destination_is_configured(database):
    lease, row = await start(database)
    await commit(lease, record(row, messages=[MessageRow("hook", "refused", "{}", 1)]))
    queue = Outbox(lease, "hook")
    await queue.set_aside(await queue.front(1), "status 403", 60)
    assert await prune(lease, KEEP, ["hook"], NOW) == Pruned()
    assert await prune(lease, KEEP, [], NOW) == Pruned(undelivered=1)


async def test_a_target_that_left_goes_after_retention_and_one_that_returned_stays(database):
    lease, now = await join(database), time.time()
    stays, returns, leaves = map(target, ("stays", "returns", "leaves"))
    rows = await bind(lease, stays, returns, leaves)
    for row in rows.values():
        await commit(lease, record(row, [item(row, "x", now + 200)], memory=b"m", model=b"m"))
        await request_refresh(database, row.id, FoundBy.REFRESH, now)
    await target_rows.retire(lease, range(SHARDS), keep=[rows["stays"].id])
    await bind(lease, stays, returns)
    kept = [rows["stays"].id, rows["returns"].id]
    assert await prune(lease, KEEP, [], now + 50) == Pruned()
    assert await column(database, refreshes.c.target_id) == kept
    assert await prune(lease, KEEP, [], now + 200) == Pruned(targets=1)
    for ids in (targets.c.id, memories.c.target_id, items.c.target_id):
        assert await column(database, ids) == kept


DAY, YEAR = 86400.0, 365 * 86400.0


class Run:
    """One run of a daemon, with a wall clock and a steady one."""

    def __init__(self, lease, wall):
        self.lease, self.wall, self.steady = lease, wall, 0.0
        self.clock = RetentionClock(wall, lambda: self.steady)

    async def after(self, seconds, jump=0.0):
        self.steady += seconds
        self.wall += seconds + jump
        return await self.clock.read(self.lease, Retention(), self.wall)


async def test_a_clock_that_is_a_year_ahead_for_a_while_ages_nothing(database):
    run = Run(await join(database), NOW)
    assert await run.after(60, jump=YEAR) == NOW + 60
    assert await run.after(60, jump=-YEAR) == NOW + 120
    assert await Run(run.lease, NOW + YEAR).after(60) == NOW + 180  # at a start too


async def test_a_jump_is_believed_after_a_week_of_running_across_restarts(database, caplog):
    lease = await join(database)
    await Run(lease, NOW).after(0)
    assert await Run(lease, NOW + YEAR).after(4 * DAY) == NOW + 4 * DAY
    assert "ahead of the last run" in caplog.text
    assert await Run(lease, NOW + YEAR + 4 * DAY).after(4 * DAY) == NOW + YEAR + 8 * DAY


async def test_a_clock_that_was_behind_does_not_make_the_right_time_a_jump(database):
    run = Run(await join(database), YEAR)
    assert await run.after(60, jump=-YEAR) == 60
    assert await run.after(60, jump=YEAR) == YEAR + 120

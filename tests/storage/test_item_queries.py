import itertools
from random import Random

from sqlalchemy import text

from monitor.storage import item_queries
from monitor.storage.database import Database
from monitor.storage.item_queries import ItemQuery
from monitor.storage.migrate import migrate
from monitor.storage.reports import Reports
from tests.support.stored import bind, commit, item, join, record, target


async def walked(walk):
    return [each.seq async for chunk in walk for each in chunk]


async def test_every_way_through_the_log_gives_the_same_items(database, monkeypatch):
    """With tiny blocks, and a clock that was once far ahead and once set back."""
    monkeypatch.setattr(item_queries, "_BLOCK", 8)
    lease, reports, rng = await join(database), Reports(database), Random(1)
    groups = {"a": "busy", "b": "busy", "c": "rare", "d": "late"}
    rows = await bind(lease, *(target(name, group=group) for name, group in groups.items()))
    log = []
    for seq in range(1, 121):
        name = "c" if seq % 37 == 0 else rng.choice("abddd" if seq > 100 else "ab")
        detected = {45: 500.0, 110: 3.5}.get(seq, float(seq))
        log.append(item(rows[name], name, detected, baseline=rng.random() < 0.2))
    await commit(lease, record(rows["a"], log))
    choices = (None, "busy", "rare", "late", "none"), (None, 30.0, 105.0, 400.0, 900.0)
    for group, since, baseline in itertools.product(*choices, (False, True)):
        query = ItemQuery(group=group, since=since, baseline=baseline)
        expected = [
            seq
            for seq, each in enumerate(log, 1)
            if group in (None, groups[each.id])
            and each.detected >= (since or 0)
            and (baseline or not each.baseline)
        ]
        assert await walked(item_queries.walk_items(reports, query, 0, 120, 12)) == expected
        by_time = sorted(expected, key=lambda seq: log[seq - 1].detected)
        assert await walked(item_queries.walk_items_by_time(reports, query, 120, 40)) == by_time
        latest = await item_queries.latest_items(reports, query, 3, before=115)
        assert [each.seq for each in latest] == [seq for seq in expected if seq < 115][:-4:-1]


async def test_sqlite_finds_a_time_by_the_index_of_blocks(tmp_path, monkeypatch):
    plans = []

    async def explain(self, query):
        sql = query.compile(self.database.engine, compile_kwargs={"literal_binds": True})
        plans.extend(row[3] for row in await self.rows(text(f"EXPLAIN QUERY PLAN {sql}")))
        return 0

    async with Database(f"sqlite:///{tmp_path}/monitor.db") as database:
        await migrate(database)
        monkeypatch.setattr(Reports, "value", explain)
        await walked(item_queries.walk_items(Reports(database), ItemQuery(since=5.0), 1, 10**6))
    assert any("ix_items_blocks" in step for step in plans)

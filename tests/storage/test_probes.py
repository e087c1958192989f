import asyncio

import pytest
from sqlalchemy import select

from monitor.probe import transitions
from monitor.storage.database import Database, DatabaseError, Rejected
from monitor.storage.keys import SHARDS, shard_of
from monitor.storage.migrate import migrate
from monitor.storage.probes import (
    Batch,
    is_refresh_pending,
    read_memories,
    read_refreshes,
    request_refresh,
)
from monitor.storage.replicas import LeaseLost, evict, renew
from monitor.storage.rows import FoundBy, Hold, MessageRow, RefreshRow
from monitor.storage.tables import items, outbox, targets
from monitor.storage.target_rows import bind as bind_in_shards
from tests.support.stored import bind, commit, item, join, record, target


async def column(database, column):
    async with database.read() as connection:
        return (await connection.scalars(select(column).order_by(*column.table.primary_key))).all()


@pytest.fixture
async def replicas(postgres):
    url = postgres.create()
    async with Database(url) as first, Database(url) as second:
        await asyncio.gather(migrate(first), migrate(second))
        yield await join(first), await join(second)


async def test_a_batch_that_is_sent_again_is_stored_once(database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    message = MessageRow("hook", "m", "{}", 1.0)
    batch = Batch(lease, [record(row, [item(row, "x")], [message], memory=b"\0m", count=2**40)])
    assert await batch.commit() == await batch.commit() == set()
    assert await column(database, items.c.id) == ["x"]
    assert await column(database, outbox.c.message_id) == ["m"]
    assert await column(database, targets.c.count) == [2**40]
    assert await read_memories(database, [row.id]) == {row.id: b"\0m"}


async def test_a_column_takes_a_mix_of_the_types_that_python_treats_alike(database):
    lease = await join(database)
    a, b = (await bind(lease, target("a"), target("b"))).values()
    await commit(lease, record(a, ttl=1, hold="gone"), record(b, ttl=0.5, hold=Hold.FRESH))
    assert await column(database, targets.c.ttl) == [1.0, 0.5]
    assert await column(database, targets.c.hold) == ["gone", "fresh"]


@pytest.mark.parametrize("title", [None, "lone \ud800"])
async def test_validators_are_never_stored_without_their_items(database, title):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    with pytest.raises(Rejected):
        await commit(lease, record(row, [item(row, "x", title=title)], memory=b"m", etag="new"))
    assert await column(database, targets.c.etag) == [None]
    assert await read_memories(database, [row.id]) == {}


async def test_more_items_than_a_statement_has_parameters_keep_their_order(database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    ids = [f"'; --{number}" for number in range(12_000)]
    await commit(lease, record(row, [item(row, id) for id in ids]))
    assert await column(database, items.c.id) == ids


async def test_an_evicted_replica_can_write_nothing(replicas):
    frozen, other = replicas
    row = (await bind(frozen, target("a")))["a"]
    async with other.write() as connection:
        assert await evict(connection, frozen.id)
    with pytest.raises(LeaseLost):
        await commit(frozen, record(row, [item(row, "x")]))
    with pytest.raises(LeaseLost):
        await bind(frozen, target("b"))
    assert await column(other.database, items.c.id) == []


async def test_an_expired_lease_allows_no_write_until_it_is_renewed(replicas):
    lease = await join(replicas[0].database, seconds=60)
    for seconds, works in ((-1, False), (60, True)):
        lease.seconds = seconds
        async with lease.database.write() as connection:
            await renew(connection, lease, 0, 0)
        if works:
            assert await commit(lease) == set()
        else:
            with pytest.raises(DatabaseError, match="expired"):
                await commit(lease)


async def test_a_replica_frozen_in_a_transaction_is_cut_off_before_it_is_evicted(replicas):
    frozen, other = replicas
    with pytest.raises(DatabaseError):
        async with frozen.write() as stale:
            async with other.write() as connection:
                assert not await evict(connection, frozen.id)
            await asyncio.sleep(0.5)
            await stale.execute(outbox.delete())
    async with other.write() as connection:
        assert await evict(connection, frozen.id)


async def test_a_target_taken_over_refuses_its_old_holder_alone(replicas):
    old, new = replicas
    rows = await bind(old, target("a"), target("b"))
    await bind(new, target("a"))
    records = [record(row, [item(row, name)]) for name, row in rows.items()]
    assert await commit(old, *records) == {rows["a"].id}
    assert await column(new.database, items.c.id) == ["b"]


async def test_an_older_config_does_not_take_back_a_target_that_a_newer_one_moved(replicas):
    older, newer = replicas
    before, after = target("a", host="127.0.0.1:1"), target("a", host="127.0.0.1:2")
    await bind(older, before)
    await bind(newer, after)
    arguments = ([before], {"a": before}, {shard_of(before.host)}, transitions.edited)
    assert await bind_in_shards(older, *arguments) == {}
    await newer.give_up()
    assert list(await bind_in_shards(older, *arguments)) == ["a"]


async def test_a_cursor_passes_no_item_while_replicas_commit_at_once(replicas):
    async def write(lease, name):
        row = (await bind(lease, target(name)))[name]
        for batch in range(25):
            size = 300 if name == "a" else 1
            await commit(lease, record(row, [item(row, f"{batch}") for _ in range(size)]))

    writers = asyncio.gather(*(write(*each) for each in zip(replicas, "ab", strict=True)))
    seen = [0]
    while True:
        finished = writers.done()
        async with replicas[0].database.read() as connection:
            after = select(items.c.seq).where(items.c.seq > seen[-1]).order_by(items.c.seq)
            seen += await connection.scalars(after)
        if finished:
            break
    await writers
    assert len(seen) - 1 == 25 * 301


async def test_refreshes_merge_and_last_until_a_probe_that_started_after_them_commits(database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]

    async def serve(request):
        probe = record(row)
        probe.refresh = request
        await commit(lease, probe)

    for now in (1.0, 2.0):
        await request_refresh(database, row.id, FoundBy.REFRESH, now)
    assert await read_refreshes(database, [row.definition.shard + 1]) == []
    (first,) = await read_refreshes(database, range(SHARDS))
    assert (first, first.found_by) == (RefreshRow(row.id, 2.0, None), FoundBy.REFRESH)

    await request_refresh(database, row.id, FoundBy.PUSH, 3.0)  # while the probe is under way
    await serve(first)
    assert await is_refresh_pending(database, row.id)
    (second,) = await read_refreshes(database, range(SHARDS))
    assert second.found_by is FoundBy.PUSH
    await serve(second)
    assert not await is_refresh_pending(database, row.id)

    await request_refresh(database, row.id, FoundBy.REFRESH, 4.0)
    await serve(*await read_refreshes(database, range(SHARDS)))
    assert not await is_refresh_pending(database, row.id)

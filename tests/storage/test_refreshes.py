from monitor.storage.keys import SHARDS
from monitor.storage.refreshes import is_refresh_pending, read_refreshes, request_refresh
from monitor.storage.values import FoundBy, RefreshRow
from tests.support.stored import bind, commit, join, record, target


async def test_requests_merge_and_last_until_a_probe_that_started_after_them_commits(database):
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

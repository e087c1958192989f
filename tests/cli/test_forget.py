import pytest
from sqlalchemy import select

from monitor.storage import target_rows
from monitor.storage.file_lock import exclusive
from monitor.storage.keys import SHARDS
from monitor.storage.tables import items, memories, targets
from tests.support.commands import Commands
from tests.support.stored import bind, commit, item, join, record, target

NEWS, OLD = target("news"), target("old")


@pytest.fixture
async def lease(database):
    lease = await join(database)
    for row in (await bind(lease, NEWS, OLD)).values():
        await commit(lease, record(row, [item(row, "a"), item(row, "b")], memory=b"m", model=b"m"))
    return lease


@pytest.fixture
def monitor(tmp_path, database_url, capsys):
    commands = Commands(tmp_path, database_url, capsys)
    commands.configure(f"targets: [{{name: news, url: '{NEWS.url}'}}]")
    return commands


async def stored_ids(database):
    async with database.read() as connection:
        columns = (targets.c.id, memories.c.target_id, items.c.target_id)
        return [set(await connection.scalars(select(column))) for column in columns]


async def test_a_target_is_forgotten_once_the_running_daemon_has_let_it_go(monitor, lease):
    with exclusive(lease.database):
        early = await monitor("forget", "old")
        assert (early.code, "daemon still watches 'old'" in early.err) == (2, True)
        await target_rows.retire(lease, range(SHARDS), keep=[1])
        done = await monitor("forget", "old", "--json")
    assert done.records == [{"target": "old", "targets": 1, "items": 2}]
    assert await stored_ids(lease.database) == [{1}] * 3


async def test_with_no_daemon_the_config_says_what_has_left(monitor, lease):
    await lease.give_up()
    assert "'news' is still in the config" in (await monitor("forget", "news")).err
    assert "did you mean 'old'?" in (await monitor("forget", "olde")).err
    monitor.configure(f"targets: [{{name: renamed, url: '{NEWS.url}'}}]")
    assert (await monitor("forget", "news")).code == 2
    assert await stored_ids(lease.database) == [{1, 2}] * 3
    assert "and its 2 item(s)" in (await monitor("forget", OLD.url)).err
    assert await stored_ids(lease.database) == [{1}] * 3


async def test_the_configs_secrets_are_needed_only_when_the_database_cannot_tell(monitor, lease):
    await target_rows.retire(lease, range(SHARDS), keep=[1])
    await lease.give_up()
    monitor.configure("targets: ['http://127.0.0.1:1/?token=${UNSET_TOKEN}']")
    assert "UNSET_TOKEN" in (await monitor("forget", "news")).err
    assert (await monitor("forget", "old")).code == 0
    assert await stored_ids(lease.database) == [{1}] * 3

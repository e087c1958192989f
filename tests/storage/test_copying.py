import pytest
from sqlalchemy import func, select

from monitor.errors import MonitorError, UsageError
from monitor.storage import bulk, copying
from monitor.storage.copying import TABLES, copy_state
from monitor.storage.database import Database, DatabaseError
from monitor.storage.file_lock import exclusive
from monitor.storage.meta import write_meta
from monitor.storage.migrate import NothingStored, migrate
from monitor.storage.probes import request_refresh
from monitor.storage.rows import CooldownRow, FoundBy, MessageRow
from monitor.storage.tables import items, outbox, replicas, subscriptions
from tests.support.stored import bind, commit, item, join, record, target


@pytest.fixture(params=["to-sqlite", "to-postgres"])
async def destination(request, tmp_path):
    url = f"sqlite:///{tmp_path}/new/copy.db"
    if request.param == "to-postgres":
        url = request.getfixturevalue("postgres").create()
    async with Database(url) as opened:
        yield opened


async def fill(database):
    lease = await join(database)
    rows = await bind(lease, *(target(f"t{n}") for n in range(20)))
    records = []
    for name, row in rows.items():
        found = [item(row, f"{name} 'é' 😀", 1e9 + 0.123456, baseline=row.id == 1)]
        messages = [MessageRow("hook", name, '{"a":"\\u0000"}', 5.5)]
        records.append(record(row, found, messages, b"\0\xff", b"m", digest=-(2**63), down=True))
        records[-1].cooldowns = (CooldownRow(name, 9.0, 2.5, True),)
    await commit(lease, *records)
    async with lease.write() as connection:
        for name, row in rows.items():
            await write_meta(connection, name, b"\0")
            texts = dict.fromkeys(("token", "source", "hub", "topic", "callback", "secret"), name)
            others = {"target_id": row.id, "wanted": True, "next_attempt": 1.0, "failures": 0}
            await connection.execute(subscriptions.insert().values(**texts, **others))
    for row in rows.values():
        await request_refresh(database, row.id, FoundBy.PUSH, 1.0)
    await lease.give_up()


async def dump(database):
    async with database.read() as connection:
        return {t.name: set(map(tuple, await connection.execute(select(t)))) for t in TABLES}


async def test_every_row_arrives_as_it_was(database, destination, monkeypatch):
    monkeypatch.setattr(copying, "PAGE", 7)
    await fill(database)
    crashed = await join(database)
    async with crashed.write() as connection:
        await connection.execute(replicas.update().values(expires=1.0))
    before = await dump(database)
    counts = await copy_state(database, destination)
    assert counts == dict.fromkeys(before, 20)
    assert await dump(destination) == await dump(database) == before
    async with destination.read() as connection:
        assert not await connection.scalar(select(func.count()).select_from(replicas))


async def test_numbers_go_on_after_those_of_pruned_rows(database, destination):
    await fill(database)
    async with database.write() as connection:
        await connection.execute(items.delete().where(items.c.seq > 5))
        await connection.execute(outbox.delete())
    await copy_state(database, destination)
    lease = await join(destination)
    rows = await bind(lease, target("t3"), target("added"))
    added = rows["added"]
    await commit(lease, record(added, [item(added, "next")], [MessageRow("hook", "m", "{}", 1)]))
    assert (rows["t3"].id, added.id) == (4, 21)
    async with destination.read() as connection:
        for table in (items, outbox):
            assert await connection.scalar(select(func.max(table.c.seq))) == 21


async def test_a_destination_with_rows_is_left_alone(database, destination):
    await fill(database)
    with exclusive(destination):
        await migrate(destination)
        lease = await join(destination, seconds=60)
        await bind(lease, target("mine"))
        await lease.give_up()
    before = await dump(destination)
    with pytest.raises(MonitorError, match="is not empty"):
        await copy_state(database, destination)
    assert await dump(destination) == before


async def test_a_running_daemon_on_either_side_is_refused(database, tmp_path):
    async with Database(f"sqlite:///{tmp_path}/other.db") as other:
        await migrate(other)
        await join(database)
        for pair in ((database, other), (other, database)):
            with exclusive(database), pytest.raises(MonitorError, match="a daemon is running"):
                await copy_state(*pair)


async def test_a_copy_that_loses_a_row_keeps_nothing_and_can_be_repeated(
    database, destination, monkeypatch
):
    await fill(database)
    insert = bulk.insert

    async def lossy(connection, table, names, rows):
        await insert(connection, table, names, rows[1:] if table is items else rows)

    with monkeypatch.context() as patch:
        patch.setattr(bulk, "insert", lossy)
        with pytest.raises(MonitorError, match="items: 19 of 20 rows"):
            await copy_state(database, destination)
    assert not any((await dump(destination)).values())
    assert (await copy_state(database, destination))["items"] == 20


async def test_an_error_names_the_database_that_it_came_from(database, destination):
    async with database.write() as connection:
        await connection.exec_driver_sql("DROP TABLE models")
    with pytest.raises(DatabaseError) as caught:
        await copy_state(database, destination)
    assert str(caught.value).startswith(f"database {database.name}: ")


async def test_a_database_is_not_copied_onto_itself(database, database_url):
    async with Database(database_url) as same:
        with pytest.raises(UsageError, match="both the source and the destination"):
            await copy_state(database, same)


async def test_a_missing_source_creates_nothing(tmp_path):
    source, destination = (Database(f"sqlite:///{tmp_path}/{name}.db") for name in "ab")
    with pytest.raises(NothingStored):
        await copy_state(source, destination)
    assert not list(tmp_path.iterdir())

import asyncio
import os
import pwd
import subprocess
import tempfile
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from monitor.errors import MonitorError
from monitor.storage.database import Database, DatabaseError, NotPermitted
from monitor.storage.file_lock import exclusive, is_locked, require_writable
from monitor.storage.migrate import NothingStored, migrate, require_current
from monitor.storage.tables import metadata
from tests.support.needs import free_port


@pytest.mark.filterwarnings("ignore:.*expression-based index")  # not reflected on SQLite
async def test_migrations_build_exactly_the_declared_tables(database):
    async with database.read() as connection:
        differences = await connection.run_sync(
            lambda sync: compare_metadata(MigrationContext.configure(sync), metadata)
        )
    assert differences == []


async def test_a_database_from_a_newer_release_is_refused(database):
    async with database.write() as connection:
        await connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for open_it in (migrate, require_current):
        with pytest.raises(MonitorError, match="newer release"):
            await open_it(database)


async def test_a_reader_creates_nothing(database_url, tmp_path):
    async with Database(database_url) as database:
        with pytest.raises(NothingStored):
            await require_current(database)
    assert list(tmp_path.iterdir()) == []


async def test_sqlite_runs_in_wal_mode(tmp_path):
    async with Database(f"sqlite:///{tmp_path}/odd ?name#.db") as database:
        await migrate(database)
        async with database.read() as connection:
            assert await connection.scalar(text("PRAGMA journal_mode")) == "wal"
    assert (tmp_path / "odd ?name#.db").exists()


async def test_a_failed_transaction_leaves_no_table_behind(database):
    with pytest.raises(DatabaseError):
        async with database.write() as connection:
            await connection.execute(text("CREATE TABLE half (a INTEGER)"))
            await connection.execute(text("nonsense"))
    with pytest.raises(DatabaseError, match="half"):
        async with database.read() as connection:
            await connection.execute(text("SELECT * FROM half"))


def test_a_second_daemon_is_refused_even_through_a_link(tmp_path):
    (tmp_path / "link.db").symlink_to(tmp_path / "monitor.db")
    first, second = (Database(f"sqlite:///{tmp_path}/{name}.db") for name in ("monitor", "link"))
    with exclusive(first):
        assert is_locked(first.path)
        with pytest.raises(MonitorError, match="another running daemon"), exclusive(second):
            pass
    assert not is_locked(first.path)


def test_a_file_restored_by_another_user_is_named_with_its_cure():
    if os.geteuid() != 0:
        pytest.skip("only root can give a file to another user")
    nobody = pwd.getpwnam("nobody").pw_uid

    def start():
        database = Database(f"sqlite:///{folder}/monitor.db")
        os.setresuid(nobody, nobody, 0)
        try:
            with exclusive(database):
                require_writable(database)
        finally:
            os.setresuid(0, 0, 0)

    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, nobody, -1)
        for name in ("monitor.db", "monitor.db.lock"):
            Path(folder, name).touch(0o644)
        with pytest.raises(NotPermitted, match=r"monitor\.db belongs to another user") as caught:
            start()
        assert caught.value.exit_code == 77
        subprocess.run(str(caught.value).partition("run: ")[2], shell=True, check=True)
        start()


async def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "notes.db").write_text("some notes\n" * 100)
    async with Database(f"sqlite:///{tmp_path}/notes.db") as database:
        with pytest.raises(DatabaseError, match=r"notes\.db: file is not a database"):
            await migrate(database)


async def test_an_unreachable_server_is_named_without_its_password():
    async with Database(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db") as database:
        with pytest.raises(DatabaseError, match=r"me:\*\*\*@127") as caught:
            await migrate(database)
    assert "hunter2" not in str(caught.value)


async def test_libpq_parameters_and_pgbouncer_work(postgres):
    with postgres.bouncer(postgres.create()) as url:
        async with Database(url + "?sslmode=disable") as database:
            await migrate(database)

            async def count(number):
                async with database.write() as connection:
                    query = text(f"SELECT count(*) + {number} + :more FROM targets")
                    return await connection.scalar(query, {"more": 1})

            assert await asyncio.gather(*map(count, range(40))) == list(range(1, 41))

import asyncio
import json

from monitor.cli import main
from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from tests.support.needs import free_port
from tests.support.stored import bind, commit, item, join, record, target


async def store_an_item(path):
    async with Database(f"sqlite:///{path}") as database:
        await migrate(database)
        lease = await join(database)
        row = (await bind(lease, target("a")))["a"]
        await commit(lease, record(row, [item(row, "one")]))


def test_the_configs_database_goes_through_pgbouncer_and_back(postgres, tmp_path, capsys):
    asyncio.run(store_an_item(tmp_path / "monitor.db"))
    config = tmp_path / "monitor.yml"
    config.write_text("targets: ['http://127.0.0.1:1/${UNSET}']\n")
    url = postgres.create()
    with postgres.bouncer(url) as pooled:
        assert main(["copy-state", "-c", str(config), "--to", pooled, "--json"]) == 0
        lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        assert {"table": "items", "rows": 1} in lines
        assert postgres.sql("SELECT id FROM items", url) == "one"
        assert main(["copy-state", "--from", pooled, "--to", str(tmp_path / "back.db")]) == 0
    assert ["items", "1"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_a_bad_url_is_bad_usage(capsys):
    assert main(["copy-state", "--to", "mysql://me:hunter2@127.0.0.1/db"]) == 2
    error = capsys.readouterr().err
    assert "--to: only SQLite and PostgreSQL" in error
    assert "hunter2" not in error


def test_an_unreachable_destination_is_named_without_its_password(tmp_path, capsys):
    asyncio.run(store_an_item(tmp_path / "monitor.db"))
    url = f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db"
    assert main(["copy-state", "--from", str(tmp_path / "monitor.db"), "--to", url]) == 1
    error = capsys.readouterr().err
    assert url.replace("hunter2", "***") in error
    assert "hunter2" not in error

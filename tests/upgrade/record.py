"""Record the databases that the upgrade test opens, by running a release against `world`.

git worktree add ../released b49314b
python -m tests.upgrade.record ../released
"""

import asyncio
import contextlib
import re
import socket
import sqlite3
import sys
import tempfile
from pathlib import Path

from tests.support.daemon import Daemon, until
from tests.support.postgres import Postgres
from tests.upgrade.world import (
    GROUPS,
    LAST_RECORDED,
    NAMES,
    PORTS,
    World,
    probe_everything,
    stored_news,
)

HERE = Path(__file__).parent


async def run(checkout, folder, database, port):
    """The messages of the last step are refused, so they are left waiting."""
    environ = {"PYTHONPATH": str(checkout), "FEED_TOKEN": "first-token"}
    # With no 304s counted, the next daemon has no reason to ask without validators.
    async with (
        World(port, step=0, conditional=False) as world,
        Daemon(folder, environ=environ, database=database, **world.settings(folder)) as daemon,
    ):
        await probe_everything(daemon)
        for step in range(1, LAST_RECORDED + 1):
            if step == LAST_RECORDED:
                await until(lambda: len(world.delivered) == len(NAMES) * (LAST_RECORDED - 1))
                world.hook_status = 503
            world.steps = dict.fromkeys(GROUPS, step)
            await probe_everything(daemon)
        counts = {name: len(ids) for name, ids in (await stored_news(daemon)).items()}
        assert counts == dict.fromkeys(NAMES, LAST_RECORDED), counts
        assert await daemon.stop() == 0


def save(kind, dump):
    (HERE / f"0001_{kind}.sql").write_text(dump.replace(f"{socket.gethostname()}-", "recorder-"))


def main(checkout):
    with tempfile.TemporaryDirectory() as name, Postgres() as postgres:
        folder, url = Path(name), postgres.create()
        asyncio.run(run(checkout, folder, "monitor.db", PORTS["sqlite"]))
        with contextlib.closing(sqlite3.connect(folder / "monitor.db")) as connection:
            save("sqlite", "\n".join(connection.iterdump()) + "\n")
        asyncio.run(run(checkout, folder, url, PORTS["postgres"]))
        # Comments and psql's own commands differ between versions of pg_dump.
        save("postgres", re.sub(r"(?m)^(--.*|\\(un)?restrict .*|)\n", "", postgres.dump(url)))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

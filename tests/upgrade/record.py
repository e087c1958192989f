"""Record the databases that the upgrade test opens, by running a release against `world`.

git worktree add ../released 56a3477
python -m tests.upgrade.record 56a3477 ../released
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
    RELEASES,
    World,
    probe_everything,
    stored_news,
)


async def run(release, checkout, folder, kind, database):
    """The messages of the last step are refused, so they are left waiting."""
    environ = {"PYTHONPATH": str(checkout), "FEED_TOKEN": "first-token"}
    names = release.names
    # With no 304s counted, the next daemon has no reason to ask without validators.
    async with (
        World(release, kind, step=0, conditional=False) as world,
        Daemon(folder, environ=environ, database=database, **world.settings(folder)) as daemon,
    ):
        await probe_everything(daemon, names)
        accepted = sum(release.items_by(LAST_RECORDED - 1, name) for name in names)
        for step in range(1, LAST_RECORDED + 1):
            if step == LAST_RECORDED:
                await until(lambda: len(world.delivered) == accepted)
                world.hook_status = 503
            world.steps = dict.fromkeys(GROUPS, step)
            await probe_everything(daemon, names)
            counts = {name: len(ids) for name, ids in (await stored_news(daemon, names)).items()}
            assert counts == {name: release.items_by(step, name) for name in names}, counts
        assert await daemon.stop() == 0


def save(path, dump):
    path.write_text(dump.replace(f"{socket.gethostname()}-", "recorder-"))


def main(release, checkout):
    with tempfile.TemporaryDirectory() as name, Postgres() as postgres:
        folder, url = Path(name), postgres.create()
        asyncio.run(run(release, checkout, folder, "sqlite", "monitor.db"))
        with contextlib.closing(sqlite3.connect(folder / "monitor.db")) as connection:
            save(release.dump("sqlite"), "\n".join(connection.iterdump()) + "\n")
        asyncio.run(run(release, checkout, folder, "postgres", url))
        # Comments and psql's own commands differ between versions of pg_dump.
        save(
            release.dump("postgres"),
            re.sub(r"(?m)^(--.*|\\(un)?restrict .*|)\n", "", postgres.dump(url)),
        )


if __name__ == "__main__":
    main(RELEASES[sys.argv[1]], Path(sys.argv[2]).resolve())

"""A database that an earlier release wrote goes on under this one. `record.py` made the dumps.

The daemon's clock is set by the time of the recording, so today's date does not matter.
"""

import contextlib
import sqlite3
import time

import pytest

from tests.support.daemon import WITH_CLOCK_OFFSET, Daemon, set_clock_offset, until
from tests.upgrade.world import (
    GROUPS,
    LAST_RECORDED,
    RELEASES,
    World,
    identity,
    probe_everything,
    stored_news,
)

# These start at another address, are never conditional, or have changed their kind or token.
UNCONDITIONAL = ("discovered", "index", "health", "confirmed_jobs", "listed_home", "token")
UNCONDITIONAL += ("edited", "edited_rows")  # `updates` has become part of the access key
HOUR, YEAR = 3600, 365 * 86400
LAST_PROBE = "SELECT max(last_probe) FROM targets"


def restore(dump, kind, folder, request):
    """The database's URL, and the time at which the recording ended."""
    if kind == "sqlite":
        with contextlib.closing(sqlite3.connect(folder / "monitor.db")) as connection:
            connection.executescript(dump.read_text())
            return f"sqlite:///{folder}/monitor.db", connection.execute(LAST_PROBE).fetchone()[0]
    postgres = request.getfixturevalue("postgres")
    url = postgres.create()
    postgres.load(url, dump)
    return url, float(postgres.sql(LAST_PROBE, url))


@pytest.mark.parametrize(
    ("kind", "stopped_for"), [("sqlite", HOUR), ("postgres", HOUR), ("sqlite", YEAR)]
)
@pytest.mark.parametrize("commit", RELEASES)
async def test_a_released_database_goes_on_with_no_item_repeated_or_missed(
    commit, kind, stopped_for, tmp_path, request
):
    release, environ = RELEASES[commit], {"FEED_TOKEN": "renewed-token"}
    names = release.names
    url, ended = restore(release.dump(kind), kind, tmp_path, request)
    set_clock_offset(tmp_path, ended + stopped_for - time.time())

    def step_of(name):
        return world.steps[name.partition("/")[0]]

    async def expect_one_item_a_step():
        await probe_everything(daemon, names)
        expected = {name: release.items_by(step_of(name), name) for name in names}
        news = await stored_news(daemon, names)
        assert {name: len(ids) for name, ids in news.items()} == expected
        assert {name: len(set(ids)) for name, ids in news.items()} == expected
        return news

    async with World(release, kind, LAST_RECORDED) as world:
        world.steps["meanwhile"] += 1
        settings = world.settings(tmp_path)
        async with Daemon(tmp_path, WITH_CLOCK_OFFSET, environ, database=url, **settings) as daemon:
            await expect_one_item_a_step()
            if stopped_for == HOUR:  # a body that is over a day old may be fetched whole
                unvalidated = [name for name in names if not any(world.sent_validators[name][:1])]
                assert [name for name in unvalidated if not name.endswith(UNCONDITIONAL)] == []

            changes = {each["target"]: each["change"] for each in await daemon.api("items")}
            recorded = [changes[f"steady/{name}"] for name in ("rss", "page", "value", "health")]
            assert recorded == ["new", "changed", "changed", "down"]

            world.padding = "\n"  # so that every document is read again, against the old memory
            await expect_one_item_a_step()

            world.steps = {group: world.steps[group] + 1 for group in GROUPS}
            news = await expect_one_item_a_step()
            counts = {each["name"]: each["count"] for each in await daemon.api("targets")}
            assert counts == {name: step_of(name) for name in names}

            # The messages of the last recorded step were waiting; the earlier ones were delivered.
            due = [
                (name, each)
                for name, ids in news.items()
                for each in ids[release.items_by(LAST_RECORDED - 1, name) :]
            ]
            await until(lambda: len(world.delivered) >= len(due))
            assert sorted((each["target"], identity(each)) for each in world.delivered) == sorted(
                due
            )

"""A database that the first release wrote goes on under this one. `record.py` made the dumps."""

import contextlib
import sqlite3
from pathlib import Path

import pytest

from tests.support.daemon import Daemon, until
from tests.upgrade.world import (
    GROUPS,
    LAST_RECORDED,
    NAMES,
    PORTS,
    World,
    probe_everything,
    stored_news,
)

# These start at another address, are never conditional, or have changed their kind or token.
UNCONDITIONAL = ("discovered", "index", "health", "listed_home", "token")


def restore(kind, folder, request):
    dump = Path(__file__).with_name(f"0001_{kind}.sql")
    if kind == "sqlite":
        with contextlib.closing(sqlite3.connect(folder / "monitor.db")) as connection:
            connection.executescript(dump.read_text())
        return f"sqlite:///{folder}/monitor.db"
    postgres = request.getfixturevalue("postgres")
    url = postgres.create()
    postgres.load(url, dump)
    return url


@pytest.mark.parametrize("kind", PORTS)
async def test_a_first_release_database_goes_on_with_no_item_repeated_or_missed(
    kind, tmp_path, request
):
    url, environ = restore(kind, tmp_path, request), {"FEED_TOKEN": "renewed-token"}

    async def expect_one_item_a_step():
        await probe_everything(daemon)
        expected = {name: world.steps[name.partition("/")[0]] for name in NAMES}
        news = await stored_news(daemon)
        assert {name: len(ids) for name, ids in news.items()} == expected
        assert {name: len(set(ids)) for name, ids in news.items()} == expected
        return news

    async with World(PORTS[kind], LAST_RECORDED) as world:
        world.steps["meanwhile"] += 1
        settings = world.settings(tmp_path)
        async with Daemon(tmp_path, environ=environ, database=url, **settings) as daemon:
            await expect_one_item_a_step()
            unvalidated = [name for name in NAMES if not any(world.sent_validators[name][:1])]
            assert [name for name in unvalidated if not name.endswith(UNCONDITIONAL)] == []

            changes = {each["target"]: each["change"] for each in await daemon.api("items")}
            recorded = [changes[f"steady/{name}"] for name in ("rss", "page", "value", "health")]
            assert recorded == ["new", "changed", "changed", "down"]

            world.padding = "\n"  # so that every document is read again, against the old memory
            await expect_one_item_a_step()

            world.steps = {group: world.steps[group] + 1 for group in GROUPS}
            news = await expect_one_item_a_step()
            counts = {each["name"]: each["count"] for each in await daemon.api("targets")}
            assert counts == {name: len(ids) for name, ids in news.items()}

            # The messages of the last recorded step were waiting; the earlier ones were delivered.
            due = [(name, each) for name, ids in news.items() for each in ids[LAST_RECORDED - 1 :]]
            await until(lambda: len(world.delivered) >= len(due))
            assert sorted((each["target"], each["id"]) for each in world.delivered) == sorted(due)

import asyncio
from random import Random

import numpy as np
import pytest
from sqlalchemy import select

from monitor.clock import Clock
from monitor.detection import Finding, Item
from monitor.fetching.types import Response, Validators
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.decide import ProbeDecider
from monitor.probe.targets import ActiveTargets
from monitor.settings import Config
from monitor.storage import tables
from monitor.target import Kind
from tests.support.stored import bind, join, target

NAMES = ("a", "bad", "c")


@pytest.fixture
async def parts(database):
    lease, config = await join(database), Config(tuple(map(target, NAMES)))
    targets = ActiveTargets(config, Clock(), np.random.default_rng(0), lambda: None)
    rows = await bind(lease, *config.targets)
    for each in config.targets:
        targets.add(each, rows[each.name])
    return targets, Committer(targets, lambda: lease, lambda: None, Metrics(), Random(0))


def result_of(active):
    finding = Finding(Kind.FEED, b"seen", new=(Item(active.target.name, "title", None, None),))
    response = Response("u", 200, b"", "", Validators("tag"))
    return ProbeDecider(active, active.state, 1e9, 0.1, 10, Random(0)).found(response, 1, finding)


async def commit_together(committer, results):
    stored = [committer.commit(result) for result in results]
    await committer.flush()
    return await asyncio.gather(*stored)


async def column(database, wanted):
    async with database.read() as connection:
        return list(await connection.scalars(select(wanted).order_by(wanted)))


async def test_a_row_that_the_database_refuses_fails_only_its_own_target(database, parts):
    targets, committer = parts
    results = [result_of(targets.by_name[name]) for name in NAMES]
    results[1].items = (results[1].items[0]._replace(title=None),)
    first, failure, last = await commit_together(committer, results)
    assert (first, last) == (results[0], results[2])
    assert (failure.after.failures, failure.after.etag, failure.memory) == (1, None, None)
    assert await column(database, tables.items.c.id) == ["a", "c"]
    assert await column(database, tables.targets.c.failures) == [0, 0, 1]
    assert len(await column(database, tables.memories.c.target_id)) == 2
    assert committer.has_room


async def test_a_target_whose_failure_is_refused_too_is_dropped_alone(database, parts):
    targets, committer = parts
    bad = targets.by_name["bad"]
    bad.state = bad.state._replace(title="\ud800")
    results = [result_of(targets.by_name[name]) for name in NAMES]
    results[1].after = results[1].after._replace(title="\ud800")
    assert await commit_together(committer, results) == [results[0], None, results[2]]
    assert await column(database, tables.items.c.id) == ["a", "c"]


async def test_the_result_for_a_retired_target_is_dropped(database, parts):
    targets, committer = parts
    result = result_of(targets.by_name["a"])
    targets.retire(result.active)
    assert await commit_together(committer, [result]) == [None]
    assert await column(database, tables.items.c.id) == []

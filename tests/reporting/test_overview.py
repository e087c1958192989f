import numpy as np
import pytest

from monitor.reporting.overview import read_overview
from monitor.scheduling import POLICIES, Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.reports import Reports
from tests.support.stored import bind, join, target


async def test_targets_with_no_baseline_claim_what_the_scheduler_gives_them(database):
    await bind(await join(database), *(target(f"t{number}") for number in range(20)))
    for policy in POLICIES:
        config = Config(policy=policy)
        scheduler = Scheduler(policy, config.budget, config.tick, np.random.default_rng(0))
        for key in range(20):
            scheduler.add(key, Terms(), Learned(), now=0.0)
        scheduler.choose(0.0, config.budget)
        overview = await read_overview(Reports(database), config, 0.0)
        assert overview.totals.demand == pytest.approx(scheduler.demand()), policy

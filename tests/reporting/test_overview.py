from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from monitor.reporting.overview import Overview, read_overview
from monitor.scheduling import POLICIES, Learned, Scheduler, Terms
from monitor.settings import Config
from monitor.storage.replicas import ReplicaStatus
from monitor.storage.reports import Replica, Reports
from monitor.storage.target_queries import Totals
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


def test_spend_is_summed_over_replicas_and_measured_only_once_they_have_settled():
    status = ReplicaStatus(spend=3.0, planned_spend=2.0)
    replica = Replica("a", "box", 1, "", "1", 0.5, frozenset(), 1000.0, status)
    young = Overview(Config(), 1060.0, Totals(Counter(), Counter(), 0.0, 0), (replica, replica))
    assert (young.planned_spend(), young.measured_spend()) == (4.0, None)
    assert replace(young, now=9000.0).measured_spend() == 6.0

import math

import numpy as np
import pytest

from monitor.scheduling import POLICIES
from monitor.simulation.planning import Planner
from monitor.times import DAY
from tests.support.virtual import START, World

TICK = 10.0
PER_DAY = np.random.default_rng(0).lognormal(4, 1.2, 40).round(2)
WEIGHTS = np.where(np.arange(40) % 10 == 0, 4.0, 1.0)
HOSTS = np.arange(40) // 20


def planner(policy="paced", min_interval=0.0, max_interval=math.inf, gap=0.0):
    intervals = np.full(40, float(min_interval)), np.full(40, float(max_interval))
    return Planner(policy, TICK, PER_DAY / DAY, WEIGHTS, *intervals, HOSTS, np.array([gap, 0.0]))


def simulated_delay(policy, budget, gap=0.0, **intervals):
    """The mean wait of items that arrive evenly, from the gaps between the scheduler's probes."""
    world, free_at = World(policy, budget, TICK), [START]
    for key, per_day in enumerate(PER_DAY):
        terms = {"weight": WEIGHTS[key], "host": int(HOSTS[key]), "rate": per_day / DAY}
        world.add_known(key, per_day, **terms, **intervals)

    def admit(key):
        start = max(free_at[0], world.now)
        if HOSTS[key] == 0 and start < world.now + TICK:
            free_at[0] = start + gap
        return HOSTS[key] != 0 or start < world.now + TICK

    world.finish = world.scheduler.release  # the estimates stay as stored
    world.run(6000 // budget, admit=admit)
    waits = [(gaps**2).sum() / gaps.sum() / 2 for gaps in map(world.gaps, range(40))]
    return np.average(waits, weights=PER_DAY)


@pytest.mark.parametrize(
    ("policy", "budget", "limits"),
    [(policy, 2, {}) for policy in POLICIES]
    + [
        (policy, budget, limits)
        for policy in ("paced", "adaptive")
        for budget, limits in (
            (4, {"min_interval": 60}),
            (10, {"min_interval": 60}),
            (2, {"max_interval": 400}),
            (1, {"max_interval": 100}),
            (4, {"gap": 20}),
        )
    ],
    ids=str,
)
def test_a_prediction_matches_the_simulated_delay(policy, budget, limits):
    prediction = planner(policy, **limits).predict(budget)
    assert prediction.mean_delay == pytest.approx(
        simulated_delay(policy, budget, **limits), rel=0.1
    )


def test_the_budget_for_a_delay_is_the_smallest_that_gives_it():
    answer = planner().budget_for(30)
    assert answer.mean_delay <= 30 < planner().predict(answer.budget - 1).mean_delay
    assert answer.limited_by == "budget"
    assert planner().budget_for(DAY).budget == 1


@pytest.mark.parametrize("policy", ["paced", "adaptive"])
@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({}, "tick"),
        ({"min_interval": 60}, "min_interval"),
        ({"min_interval": 60, "gap": 30}, "hosts"),
    ],
)
def test_a_delay_out_of_reach_names_what_binds(policy, limits, cause):
    limited = planner(policy, **limits)
    assert limited.budget_for(4) is None
    assert limited.best().limited_by == cause
    assert limited.best().full_hosts == ([0] if cause == "hosts" else [])


def test_a_max_interval_that_the_budget_cannot_keep_is_reported():
    strained = planner(max_interval=100).predict(1)
    assert (strained.limited_by, strained.keeps_max_interval) == ("max_interval", False)
    assert planner(max_interval=100).predict(20).keeps_max_interval

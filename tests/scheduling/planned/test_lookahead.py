import numpy as np
import pytest

from monitor.scheduling.planned.lookahead import plan_probes
from monitor.times import HOUR


def plan(items_until, interval, longest=np.inf):
    """For a mean rate of one item an hour."""
    one = np.ones(1)
    price = interval**2 / 2 / HOUR
    (instants,) = plan_probes(
        items_until, price * one, interval * one, 0 * one, longest * one, 0.0, 1.0
    )
    return instants[np.isfinite(instants)]


def test_on_a_steady_rate_the_plan_is_the_square_root_rule():
    assert np.diff(plan(lambda t: t / HOUR, 1000), prepend=0) == pytest.approx(1000, rel=0.01)


def test_a_plan_probes_just_after_each_peak():
    instants = plan(lambda t: (t - 500) // HOUR, HOUR)
    assert len(instants) > 5
    assert ((instants - 500) % HOUR).max() < 60


def test_a_plan_keeps_max_interval():
    assert np.diff(plan(lambda t: t / HOUR, 1000, longest=700), prepend=0).max() <= 701

from bisect import bisect_right

import numpy as np
import pytest

from monitor.scheduling import Terms
from monitor.times import DAY
from tests.support.virtual import World, poisson_times

HUB = "https://hub.test/"
TICK = 600.0


def pushed(policy="paced", **price):
    """Target 0 is busy and has a hub, 1 is its like without one, and 2 is quiet on that hub."""
    rng, world = np.random.default_rng(0), World(policy, 1, TICK, **price)
    for key in range(12):
        per_day = 0.01 if key == 2 else 6
        hub = HUB if key in (0, 2) else None
        world.add_known(key, per_day, poisson_times(rng, per_day, 0, 30), hub=hub)
    return world


def run(world, days, reliability):
    rng, times, start = np.random.default_rng(1), world.times[0], len(world.log)
    for _ in range(round(days * DAY / TICK)):
        new = bisect_right(times, world.now + TICK) > bisect_right(times, world.now)
        if new and rng.random() < reliability:
            world.ping(0)
        world.run(1)
    return [key for key, _ in world.log[start:]]


def trusted(world):
    """The target's share, over that of its like with no hub."""
    return world.current(0, "share") / world.current(1, "share")


@pytest.mark.parametrize(
    ("policy", "price"), [("paced", {}), ("adaptive", {}), ("paced", {"spend": 100 / DAY})]
)
def test_a_reliable_hub_frees_polls_and_its_silence_is_covered(policy, price):
    world = pushed(policy, **price)
    assert trusted(world) == pytest.approx(1)
    quiet = world.current(2, "share")
    run(world, 6, reliability=1)
    assert trusted(world) < 0.35
    assert world.current(2, "share") < 0.5 * quiet
    run(world, 3, reliability=0)
    assert trusted(world) > 0.8
    assert world.current(2, "share") > 0.8 * quiet


def test_a_hub_that_misses_a_quarter_of_the_items_leaves_about_half_of_the_polls():
    world, shares = pushed(), []
    run(world, 5, reliability=0.75)
    for _ in range(10):
        run(world, 1, reliability=0.75)
        shares.append(trusted(world))
    assert np.median(shares) == pytest.approx(0.5, abs=0.12)


def test_trust_survives_a_restart_and_ends_with_the_subscription():
    first = pushed()
    run(first, 6, reliability=1)
    world = World("paced", 1, TICK, first.now)
    world.add(0, learned=first.learned[0], hub=HUB)
    world.add(1, learned=first.learned[1])
    world.run(1)
    assert trusted(world) == pytest.approx(trusted(first), rel=0.2)
    world.scheduler.update(0, Terms())
    assert trusted(world) > 0.8

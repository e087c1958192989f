import numpy as np
import pytest

from monitor.times import DAY, HOUR
from tests.support.virtual import START, World, poisson_times


def test_probes_are_evenly_spaced():
    world = World("paced")
    for key in range(20):
        world.add_known(key, 1 + key)
    world.run(1500)
    assert max(world.gaps(key)[3:].std() / world.gaps(key).mean() for key in range(20)) < 0.2


@pytest.mark.parametrize("tick", [600.0, 1500.0])
def test_probes_move_to_the_hours_in_which_each_target_publishes(tick):
    rng, world = np.random.default_rng(0), World("paced", tick=tick)
    for key in range(6):
        times = poisson_times(rng, 20, -20, 6)
        world.add(key, [time for time in times if (time % DAY < DAY / 2) == key % 2])
    world.run(6 * DAY / tick)
    in_its_half = [(now % DAY < DAY / 2) == key % 2 for key, now in world.log]
    assert np.mean(in_its_half) > 0.65  # a half, if the hour were ignored


def test_a_target_that_publishes_on_the_hour_is_probed_just_after_it():
    world = World("paced", tick=60.0)
    world.add(0, [START + hour * HOUR + 5 for hour in range(-100, 30)])
    for key in range(1, 40):
        world.add_known(key, 24)
    world.run(2 * 60)
    world.log.clear()
    world.run(10 * 60)
    minutes = [now % HOUR // 60 for key, now in world.log if key == 0]
    assert sum(minute <= 2 for minute in minutes) >= 10


@pytest.mark.parametrize("pause", [90.0, 5 * HOUR, 400 * DAY])
def test_after_a_pause_the_busiest_targets_come_first(pause):
    world = World("paced", budget=3)
    for key, per_day in enumerate((1, 100, 10)):
        world.add_known(key, per_day)
    world.run(1)
    assert world.scheduler.choose(world.now + pause, 3) == [1, 2, 0]

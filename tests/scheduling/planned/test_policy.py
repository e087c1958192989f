import base64
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.scheduling import Learned, Observation, Scheduler, Terms, rhythm
from monitor.times import DAY, HOUR
from tests.scheduling.rates.test_model import STORED
from tests.support.virtual import START, World, poisson_times


def test_a_daily_release_is_found_in_minutes_on_three_probes_a_day():
    world = World("paced", 4, 300.0, spend=3 / DAY)
    world.add(0, [START + day * DAY + 15 * HOUR + 100 for day in range(-10, 20)])
    world.run(20 * 288)
    assert np.median(world.delays[-10:]) <= 600


def test_a_target_with_no_items_borrows_the_week_of_the_others():
    rng, world = np.random.default_rng(0), World("paced", 8, 1800.0, spend=60 / DAY)
    for key in range(10):
        times = poisson_times(rng, 3, -60, 10)
        world.add(key, [time for time in times if time % DAY < 8 * HOUR])
    world.add_known(10, 1)
    world.run(10 * 48)
    assert np.mean([now % DAY < 9 * HOUR for key, now in world.log if key == 10]) > 0.5


def test_a_model_of_version_1_gives_its_rhythm_at_once_and_keeps_it():
    stored, end = zlib.decompress(base64.b64decode(STORED)), START + 28 * DAY
    mornings = [end + day * DAY + (9.1 + 0.2 * day) * HOUR for day in range(4)]
    carried, bare = (World("paced", 4, 600.0, end, spend=6 / DAY) for _ in range(2))
    for world, model in ((carried, stored), (bare, None)):
        world.add(0, mornings, Learned(84, 28 * DAY, end, model))
        world.run(4 * 144)
    assert np.mean(carried.delays) < min(HOUR, np.mean(bare.delays) / 2)
    assert len(carried.learned[0].model) > len(stored)
    assert rhythm(carried.learned[0].model) == pytest.approx(rhythm(stored), rel=0.1)


def test_a_model_stays_under_4_kb_and_still_serves_without_a_price():
    world = World("paced", 1, 6 * HOUR, spend=1)
    world.add(0, poisson_times(np.random.default_rng(0), 300, -1, 15), hub="https://hub.test/")
    sizes = [world.run(1) and len(world.learned[0].model) for _ in range(60)]
    assert 3000 < max(sizes) < 4000
    plain = World("paced", now=world.now)
    plain.add(0, learned=world.learned[0])
    assert plain.current(0) == world.current(0)


instants = st.floats(-1e10, 1e10)
dates = st.lists(st.none() | instants, max_size=4).map(tuple)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.floats(1, 4e9), dates, st.booleans()), max_size=5))
def test_any_dates_in_any_order_leave_a_target_that_is_still_probed(probes):
    learned = Learned()
    for at, published, overflowed in probes:
        scheduler = Scheduler("paced", 1, 10.0, np.random.default_rng(0), delay_goal=900)
        scheduler.add(0, Terms(), learned, at)
        history = tuple(date for date in published if date is not None)
        with np.errstate(all="raise", under="ignore"):
            (estimate,) = scheduler.assess([(0, Observation(at, published, history, overflowed))])
            scheduler.learn([(0, estimate)])
            assert scheduler.choose(at + 1, 1) or scheduler.choose(at + 2 * DAY, 1)
        learned = estimate.learned

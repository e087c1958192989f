import base64
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.scheduling import Learned, Observation, Scheduler, Terms, rhythm
from monitor.scheduling.rates.model import profiles_of
from monitor.scheduling.rates.rhythm import BY_DAY, BY_MINUTE
from monitor.times import DAY, HOUR
from tests.support.virtual import START, World, poisson_times


def assess(learned, seen, policy="paced"):
    scheduler = Scheduler(policy, 1, 10.0, np.random.default_rng(0))
    scheduler.add(0, Terms(), learned, max(seen.at, learned.last_success or 0))
    return scheduler.assess([(0, seen)])[0]


def watch(times, days, policy="paced"):
    """The estimate after seeing these items over the first `days`."""
    end = START + days * DAY
    seen = Observation(end, tuple(float(time) for time in times if time <= end))
    return assess(Learned(last_success=START), seen, policy)


def test_a_steady_rate_is_learned_closely():
    times = poisson_times(np.random.default_rng(0), 5, 0, 365)
    assert watch(times, 365).rate * DAY == pytest.approx(5, rel=0.12)


def test_a_target_that_wakes_after_a_year_is_followed_in_days_but_not_by_adaptive():
    rng = np.random.default_rng(0)
    times = poisson_times(rng, 0.03, 0, 365) + poisson_times(rng, 20, 365, 368)
    assert watch(times, 368).rate * DAY > 10
    assert watch(times, 368, "adaptive").rate * DAY < 0.3


def test_a_target_that_dies_after_a_year_is_dropped_in_days_but_not_by_adaptive():
    times = poisson_times(np.random.default_rng(0), 20, 0, 365)
    assert watch(times, 371).rate * DAY < 1.5
    assert watch(times, 395).rate * DAY < 0.1
    assert watch(times, 371, "adaptive").rate * DAY > 19


def test_an_empty_probe_lowers_the_rate_and_keeps_the_very_same_model():
    before = watch(poisson_times(np.random.default_rng(0), 5, 0, 30), 30)
    after = assess(before.learned, Observation(START + 32 * DAY))
    assert after.learned.model is before.learned.model
    assert after.rate < before.rate
    assert len(after.learned.model) <= 512


@pytest.mark.parametrize("first_policy", ["paced", "adaptive"])
def test_a_restart_or_a_switch_to_paced_loses_nothing(first_policy):
    times = poisson_times(np.random.default_rng(0), 5, -10, 20)
    first, steady = World(first_policy, tick=HOUR), World("paced", tick=HOUR)
    for world in (first, steady):
        world.add(0, times)
        world.run(25 * 24)
    restarted = World("paced", tick=HOUR, now=first.now)
    restarted.add(0, times, first.learned[0])
    assert restarted.current(0) == steady.current(0)


@pytest.mark.parametrize("model", [b"", b"\x01short", b"\xff" * 465])
def test_a_model_of_another_version_gives_way_to_the_papers_count(model):
    estimate = assess(Learned(500, 100 * DAY, START, model), Observation(START + 60, (None,)))
    assert estimate.rate * DAY == pytest.approx(5, rel=0.1)
    assert rhythm(model) == (1.0,) * 24


def test_a_baselines_dates_start_paced_warm_and_leave_the_papers_estimate_alone():
    seen = Observation(START, history=tuple(START - (day + 0.6) * DAY for day in range(20)))
    warm = assess(Learned(), seen)
    assert warm.rate * DAY == pytest.approx(1, rel=0.2)
    assert np.argmax(rhythm(warm.learned.model)) == 9
    assert (warm.learned.count, warm.paper_rate) == (0, 1 / 10)
    assert assess(Learned(), seen, "adaptive").rate == 1 / 10
    again = assess(warm.learned, Observation(START + 60, history=seen.history))
    assert again.learned.model is warm.learned.model


@pytest.mark.parametrize("dates", [(START - 1,) * 20, (START + DAY, START + 2 * DAY), (0.0, -5.0)])
def test_dates_that_say_nothing_give_no_warm_start(dates):
    assert assess(Learned(), Observation(START, history=dates)).learned.model is None


def test_one_ancient_entry_does_not_hide_a_busy_feed():
    dates = (START - 3000 * DAY, *(START - hour * HOUR for hour in range(1, 49)))
    assert assess(Learned(), Observation(START, history=dates)).rate * DAY > 10


@pytest.mark.parametrize("dated", [True, False])
def test_items_that_may_have_scrolled_off_raise_the_rate_but_not_the_count(dated):
    published = tuple(START + DAY - hour * HOUR / 4 if dated else None for hour in range(20))
    plain, overflowed = (
        assess(Learned(last_success=START), Observation(START + DAY, published, overflowed=flag))
        for flag in (False, True)
    )
    assert overflowed.rate > 1.8 * plain.rate
    assert overflowed.learned.count == plain.learned.count


def test_the_hour_the_day_and_the_minute_are_all_learned():
    times = np.array(poisson_times(np.random.default_rng(0), 40, 0, 56))
    times = times[(times % DAY >= 9 * HOUR) & (times % DAY < 17 * HOUR) & (times // DAY % 7 < 5)]
    model = watch(times // HOUR * HOUR, 56).learned.model
    hours, (profile,) = np.array(rhythm(model)), profiles_of([model])
    assert hours.mean() == pytest.approx(1)
    assert hours[10:16].min() > 2 and hours[:7].max() < 0.2
    assert profile[BY_DAY][:5].min() > 2 * profile[BY_DAY][5:].max()
    assert profile[BY_MINUTE][0] > 50


@pytest.mark.parametrize("per_day", [0.1, 1, 50])
def test_chance_is_seldom_taken_for_rhythm(per_day):
    rng = np.random.default_rng(0)
    models = [watch(poisson_times(rng, per_day, 0, 45.5), 45.5).learned.model for _ in range(25)]
    profiles = profiles_of([model for model in models if model])
    assert np.abs(profiles - 1).mean() < 0.03


def test_one_great_burst_is_not_a_rhythm():
    burst = np.random.default_rng(0).uniform(0, 3 * HOUR, 500) + START + 20 * DAY
    model = watch([START + 1, *burst, START + 40.5 * DAY], 41).learned.model
    assert profiles_of([model]) == pytest.approx(1, abs=0.05)


instants = st.floats(-1e10, 1e10)
dates = st.lists(st.none() | instants, max_size=6).map(tuple)


@given(st.lists(st.tuples(st.floats(1, 4e9), dates, st.booleans()), max_size=6))
def test_any_dates_in_any_order_leave_a_usable_model(probes):
    learned = Learned()
    for at, published, overflowed in probes:
        history = tuple(date for date in published if date is not None)
        estimate = assess(learned, Observation(at, published, history, overflowed))
        learned = estimate.learned
        assert 0 < estimate.rate < np.inf
        assert np.mean(rhythm(learned.model)) == pytest.approx(1)


# Version 1, after four weeks of three items each morning. Never regenerate it.
STORED = (
    "eNpjZEACD3idHEuVPztU+1s6aWvMddrjq28RsFHM4kixmMWLac0HQGoEOB7sm1C2kRHEDtq015GBCEBtdYMZ7HPtcy"
    "JX75f12o4gzPhNDgMzMDTYMzA4OCDwAQcvvmKnHV5mzjAsrtfnAgCeICyg"
)


def test_a_stored_model_still_gives_its_rate_and_rhythm():
    model = zlib.decompress(base64.b64decode(STORED))
    end = START + 28 * DAY
    # No count, so that the answer can only come from the model.
    estimate = assess(Learned(0, 28 * DAY, end, model), Observation(end + 1))
    assert estimate.rate * DAY == pytest.approx(3, rel=0.15)
    assert np.argmax(rhythm(model)) == (START % DAY // HOUR + 9) % 24

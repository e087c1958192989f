import math
from dataclasses import replace

import numpy as np
import pytest

from monitor.scheduling import POLICIES, Binding, Learned, Terms
from monitor.scheduling.rates import model
from monitor.simulation.simulator import Setup, Trace, replay, score
from monitor.times import DAY, HOUR, MINUTE
from tests.support.virtual import START, World, poisson_times

D = 15 * MINUTE
PRICES = [{}, {"delay_goal": 60.0}, {"spend": 2000 / DAY}]


def mean_wait(gaps):
    """Of an item that appears at a random time."""
    return (gaps**2).sum() / gaps.sum() / 2


def run_for(world, seconds, **choice):
    return world.run(seconds / world.tick, **choice)


def office_hours(rng, per_day, days):
    times = poisson_times(rng, 3 * per_day, 0, days)
    return [time for time in times if 9 <= time % DAY / HOUR < 17]


@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"paced"}))
def test_under_the_papers_policies_it_is_an_even_gap_of_twice_the_delay(policy):
    world = World(policy, budget=2, tick=60)
    world.add_known(0, 0.1, mean_delay=D)
    world.add_known(1, 100, mean_delay=125.0)  # twice this is no whole number of ticks
    run_for(world, DAY)
    assert (set(world.gaps(0)), set(world.gaps(1))) == ({2 * D}, {240})
    assert world.scheduler.spending().binds is Binding.MEAN_DELAY
    assert world.current(0, "probe_rate") == pytest.approx(1 / (2 * D))


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
def test_targets_that_are_added_together_do_not_stay_in_step(policy):
    world = World(policy, budget=30, tick=60)
    for key in range(30):
        world.add(key, mean_delay=D)
    world.run(1)
    assert max(world.run(1).total() for _ in range(120)) <= 4


@pytest.mark.parametrize("price", PRICES, ids=str)
@pytest.mark.parametrize("policy", POLICIES)
def test_a_quiet_target_keeps_its_delay_beside_busy_ones(policy, price):
    world, rng = World(policy, budget=2, tick=60, **price), np.random.default_rng(0)
    world.add(0, mean_delay=D)
    for key in range(1, 21):
        world.add_known(key, 200, poisson_times(rng, 200, 0, 1), rate=200 / DAY)
    probed = run_for(world, DAY)
    assert mean_wait(world.gaps(0)) <= 1.15 * D
    assert 40 <= probed[0] <= 52 and probed.total() > 1200
    assert not world.scheduler.missed()


def test_a_rhythm_saves_requests_and_a_page_beside_it_still_keeps_its_delay():
    rng, days = np.random.default_rng(0), 28
    items = [(f"feed{n}", time) for n in range(6) for time in office_hours(rng, 20, days)]
    items += [(f"page{n}", time) for n in range(4) for time in poisson_times(rng, 5, 0, days)]
    trace = Trace.of(items)
    probes = replay(trace, Setup("paced", 10, 120.0, mean_delay=D))
    result = score(trace, probes, warmup=7 * DAY)
    assert max(own.mean() for own in result.by_target) <= 1.25 * D
    assert result.mean_target_delay <= 1.15 * D and result.longest_gap <= 8 * D
    a_day = np.array([len(own) / days for own in probes])
    assert a_day[:6].mean() <= 33 and a_day[6:].mean() <= 50


def test_what_its_plans_have_saved_survives_a_restart():
    times = office_hours(np.random.default_rng(0), 30, 23)
    world = World("paced", tick=120)
    world.add(0, times, mean_delay=D)
    run_for(world, 21 * DAY)
    assert model.delays_of(world.learned[0].model).items > 100
    restarted = World("paced", tick=120, now=world.now)
    restarted.add(0, times, world.learned[0], mean_delay=D)
    assert run_for(restarted, 2 * DAY)[0] < 2 * 30


def test_thousands_of_new_targets_hold_up_neither_a_promise_nor_its_baseline():
    world = World("paced", budget=4, delay_goal=D)
    world.add_known(0, 1, mean_delay=60.0)
    for key in range(2, 3000):
        world.add(key)
    world.add(1, mean_delay=60.0)
    run_for(world, HOUR)
    assert (1, START + 10) in world.log
    assert max(*world.gaps(0), *world.gaps(1)) <= 130


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
@pytest.mark.parametrize(
    ("budget", "price", "cause"), [(1, {}, "budget"), (40, {"spend": 1 / 60}, "spend")]
)
def test_a_shortfall_is_shared_evenly_and_its_cause_is_named(policy, budget, price, cause):
    world = World(policy, budget, tick=60, **price)
    delays = [5 * MINUTE] * 15 + [D] * 15  # they need two probes a minute, and get one
    for key, delay in enumerate(delays):
        world.add_known(key, 1 + key, mean_delay=delay)
    assert run_for(world, DAY).total() == pytest.approx(1440, rel=0.05)
    over = [mean_wait(world.gaps(key)) / delay for key, delay in enumerate(delays)]
    assert over == pytest.approx([2] * 30, rel=0.15)
    assert world.scheduler.missed() == {cause: list(range(30))}
    spending = world.scheduler.spending()
    assert (spending.binds, spending.on_target) == (cause, False)


@pytest.mark.parametrize("price", PRICES, ids=str)
def test_promises_that_want_everything_leave_the_others_a_tenth(price):
    world = World("paced", tick=60, **price)
    for key in range(50):
        world.add_known(key, 10, mean_delay=5 * MINUTE if key else math.inf)
    assert run_for(world, DAY)[0] == pytest.approx(144, rel=0.45)


def test_spend_goes_to_the_promises_first_and_still_holds():
    world = World("paced", budget=20, tick=60, spend=1500 / DAY)
    for key in range(40):
        world.add_known(key, 5, mean_delay=D if key < 20 else math.inf)
    assert run_for(world, 3 * DAY).total() == pytest.approx(4500, rel=0.05)
    assert max(mean_wait(world.gaps(key)) for key in range(20)) <= 1.05 * D
    assert world.scheduler.spending().on_target


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
def test_intervals_the_tick_cache_hints_and_hosts_hold_and_are_named(policy):
    world = World(policy, budget=10, tick=60)
    world.add_known(0, 1, mean_delay=D, max_interval=10 * MINUTE)
    world.add_known(1, 1, mean_delay=D, min_interval=HOUR)
    world.add_known(2, 1, mean_delay=10.0)
    world.add_known(3, 1, mean_delay=D)
    world.add_known(4, 1, mean_delay=D, host=1)
    release = world.scheduler.release
    world.scheduler.release = lambda key: release(key, world.now + HOUR if key == 3 else 0.0)
    run_for(world, DAY, admit=lambda key: key != 4 or world.now % HOUR == 0)
    assert [world.gaps(key).max() for key in range(5)] == [600, HOUR, 60, HOUR, HOUR]
    assert world.scheduler.missed() == {
        "min_interval": [1],
        "tick": [2],
        "cache_hints": [3],
        "hosts": [4],
    }


@pytest.mark.parametrize("delay", [D, 10.0], ids=["kept", "too short"])
def test_a_promise_and_the_baselines_of_a_crowded_host_both_get_their_turns(delay):
    world = World("paced", budget=4, delay_goal=D)
    world.add_known(0, 1, mean_delay=delay)
    for key in range(1, 2000):
        world.add(key)

    def once_a_minute(key):
        return world.now % 60 == 0 and admitted.setdefault(world.now, key) == key

    admitted = {}
    probed = run_for(world, 10 * HOUR, admit=once_a_minute)
    assert probed[0] >= 17 and len(probed) > 250


def test_a_miss_ends_with_its_cause_and_a_stop_is_none():
    world = World("paced", budget=2, tick=60)
    world.add_known(0, 1, mean_delay=D)
    for key in range(1, 4):  # they use every slot that is left
        world.add_known(key, 1, host=key)
    run_for(world, 3 * HOUR, closed=[0])
    assert world.scheduler.missed() == {"hosts": [0]}
    run_for(world, 6 * HOUR)
    world.now += DAY
    world.run(1)
    assert not world.scheduler.missed()


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
def test_a_reliable_hub_saves_polls_up_to_the_longest_gap(policy):
    world = World(policy, tick=60)
    world.add_known(0, 1, [START + 3 * HOUR * n for n in range(1, 40)], mean_delay=D, hub="h")
    for _ in range(39):
        run_for(world, 3 * HOUR - 60)
        world.ping(0)
        world.run(1)
    assert 3 * D < world.gaps(0).max() <= 8 * D
    assert not world.scheduler.missed()


@pytest.mark.parametrize("price", PRICES, ids=str)
@pytest.mark.parametrize("policy", POLICIES)
def test_a_promise_can_be_made_and_dropped_while_it_runs(policy, price):
    world, terms = World(policy, tick=60, **price), Terms(rate=1 / DAY)
    for key in range(2):
        world.add_known(key, 1, rate=1 / DAY)
    world.run(10)
    world.scheduler.update(0, replace(terms, mean_delay=D))
    assert 10 <= run_for(world, 6 * HOUR)[0] <= 14
    world.scheduler.update(0, terms)
    assert run_for(world, 6 * HOUR)[0] > 60


def test_a_failed_probe_is_retried_when_its_back_off_ends():
    world = World("adaptive", tick=60)
    world.scheduler.add(0, Terms(mean_delay=D), Learned(last_success=START - HOUR), START)
    assert world.scheduler.promise_due(START) and world.scheduler.choose(START, 1) == [0]
    assert not world.scheduler.promise_due(START)
    world.scheduler.release(0, START + 120, failing=True)
    assert [world.scheduler.choose(START + wait, 1) for wait in (60, 120)] == [[], [0]]


@pytest.mark.parametrize("spend", [None, 200 / DAY, 320 / DAY])
def test_the_planned_requests_are_those_that_a_rhythm_really_takes(spend):
    """Even gaps would take 384 a day."""
    world, rng = World("paced", budget=8, tick=120, spend=spend), np.random.default_rng(0)
    for key in range(8):
        world.add(key, office_hours(rng, 20, 21), mean_delay=D)
    run_for(world, 14 * DAY)
    made = run_for(world, 7 * DAY).total() / (7 * DAY)
    spending = world.scheduler.spending()
    assert spending.planned == pytest.approx(made, rel=0.1) and made <= 1.05 * (spend or 1)
    assert spending.planned == pytest.approx(world.scheduler.snapshot(world.now).probe_rate.sum())
    assert spending.on_target or spend == 200 / DAY

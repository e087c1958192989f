import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.scheduling import POLICIES, Learned, Observation, Scheduler, Terms, lower_bound
from monitor.settings import POLICIES as POLICIES_IN_CONFIG
from monitor.settings import POLICIES_NEEDING_RATES
from monitor.times import DAY
from tests.support.virtual import START, World, poisson_times

every_policy = pytest.mark.parametrize("policy", POLICIES)
ranking = pytest.mark.parametrize("policy", ["paced", "round-robin", "greedy"])


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
def test_shares_converge_to_the_square_roots_and_a_late_target_gets_its_own(policy):
    rng, world = np.random.default_rng(1), World(policy, tick=3600.0)
    per_day = [16, 9, 4, 1, 1, 9]
    for key, rate in enumerate(per_day[:-1]):
        world.add(key, poisson_times(rng, rate, 0, 550))
    world.run(165 * 24)
    probed = world.run(200 * 24)
    assert [probed[key] / 4800 for key in range(5)] == pytest.approx(
        np.array([4, 3, 2, 1, 1]) / 11, abs=0.025
    )
    world.add(5, poisson_times(rng, per_day[5], 365, 550))
    assert world.run(24)[5] >= 2
    assert world.run(100 * 24)[5] / 2400 == pytest.approx(3 / 14, abs=0.025)


@every_policy
def test_the_papers_estimate_is_kept_under_every_policy(policy):
    world = World(policy)
    world.add(7, times=[START - 5, START + 15, START + 16, START + 25], rate=1.0)
    assert world.current(7, "paper_rate") == 1 / 10
    world.run(1)
    assert (world.learned[7].count, world.learned[7].watched) == (0, 0)
    world.run(5)
    assert (world.learned[7].count, world.learned[7].watched) == (3, 50)
    assert world.current(7, "paper_rate") == 3 / 50
    assert world.learned[7].model is not None


@pytest.mark.parametrize("policy", ["adaptive", "paced"])
def test_four_times_the_weight_is_twice_the_probes(policy):
    world = World(policy)
    for key in range(5):
        world.add_known(key, 10, weight=4 if key == 0 else 1)
    assert world.run(1200)[0] / 1200 == pytest.approx(2 / 6, abs=0.03)


def test_round_robin_is_fair_when_the_budget_does_not_divide_the_targets():
    world = World("round-robin", budget=2)
    for key in range(3):
        world.add(key)
    assert world.run(30) == {0: 20, 1: 20, 2: 20}


def test_round_robin_resumes_its_turn_after_a_restart():
    world = World("round-robin", budget=3)
    for key, age in enumerate((10, 30, 20)):
        world.add(key, learned=Learned(0, 60.0, START - age))
    assert world.scheduler.choose(START, 3) == [1, 2, 0]


@pytest.mark.parametrize(("tick", "interval"), [(10.0, 60.0), (0.1, 0.6)])
def test_min_interval_is_a_whole_number_of_ticks_despite_rounding(tick, interval):
    world = World("paced", tick=tick, now=START + 0.123)
    world.add(0, min_interval=interval)
    world.run(600)
    assert set(np.round(world.gaps(0) / tick)) == {6}


def test_min_interval_holds_across_a_restart():
    world = World("paced")
    world.add(0, learned=Learned(1, 100.0, START - 20), min_interval=60)
    assert (world.run(3), world.run(1)) == ({}, {0: 1})


@pytest.mark.parametrize("policy", ["adaptive", "paced", "greedy"])
def test_max_interval_is_kept_for_a_target_the_policy_ignores(policy):
    world = World(policy)
    world.add_known(0, 1e6)
    world.add_known(1, 0, max_interval=200)
    world.run(200)
    assert 0 < world.gaps(1).max() <= 200


@pytest.mark.parametrize("budget", [1, 3])
def test_overdue_targets_take_half_the_probes_and_no_more(budget):
    world = World("greedy", budget)
    for key in range(50):
        world.add_known(key, 1e7 if key < 3 else 0, max_interval=math.inf if key < 3 else 10)
    probed = world.run(400)
    overdue = [probed[key] for key in range(3, 50)]
    assert sum(overdue) == 200 * budget
    assert max(overdue) - min(overdue) <= 1


@ranking
def test_a_flood_of_new_targets_gets_half_the_probes(policy):
    world = World(policy, budget=4)
    for key in range(10):
        world.add_known(key, 100)
    for key in range(10, 1010):
        world.add(key)
    probed = world.run(500)
    assert all(learned.last_success for learned in world.learned.values())
    assert sum(probed[key] for key in range(10)) == 1000


@ranking
def test_at_a_first_start_every_probe_is_a_baseline_until_all_have_one(policy):
    world = World(policy, budget=4)
    for key in range(100):
        world.add(key)
    assert set(world.run(25).values()) == {1}


def test_a_target_that_keeps_failing_takes_no_more_than_its_turn():
    world, probed = World("paced"), Counter()
    world.add(0)
    for key in range(1, 10):
        world.add(key, learned=Learned(100, 1000.0, START))
    for _ in range(200):
        world.now += 10
        (key,) = world.scheduler.choose(world.now, 1)
        world.finish(key) if key else world.scheduler.release(key, failing=True)
        probed[key] += 1
    assert 1 < probed[0] < 40
    assert world.current(0, "share") == 0


def test_an_urgent_target_goes_first_inside_its_min_interval():
    world = World("paced", budget=2)
    world.add(0, min_interval=DAY)
    assert world.scheduler.choose(START, 2) == [0]
    world.add_known(1, 1000)
    world.scheduler.release(0, urgent=True)
    assert world.scheduler.choose(START + 10, 2) == [0, 1]
    world.scheduler.release(0)
    assert world.scheduler.choose(START + 20, 2) == []


@ranking
def test_a_cancelled_choice_leaves_no_mark(policy):
    world = World(policy)
    for key in range(3):
        world.add(key, learned=Learned(5, DAY, START - 100 * (key + 1)), min_interval=60)
    assert world.scheduler.choose(START, 1) == [2]
    world.scheduler.cancel(2)
    assert world.scheduler.choose(START + 10, 3) == [2, 1, 0]


@pytest.mark.parametrize("policy", ["adaptive", "paced", "round-robin"])
def test_a_full_hosts_slots_go_to_others(policy):
    world, asked = World(policy, budget=4), []
    for key in range(5000):
        world.add_known(key, 1000, host=0)
    for key in (5000, 5001, 5002):
        world.add_known(key, 0, host=key)

    def admit(key):
        asked.append(key)
        return key >= 5000 or sum(each < 5000 for each in asked) <= 2

    chosen = world.scheduler.choose(START + 10, 4, closed={5002}, admit=admit)
    assert sorted(chosen)[2:] == [5000, 5001]
    assert (len(chosen), len(asked)) == (4, 5)


def test_the_best_of_many_are_chosen_in_order():
    ages = np.random.default_rng(0).permutation(5000) + 1.0
    world = World("greedy")
    for key, age in enumerate(ages):
        world.add(key, learned=Learned(1, DAY, START - age))
    assert world.scheduler.choose(START, 7) == (-ages).argsort()[:7].tolist()


@pytest.mark.parametrize("step", [-400 * DAY - 17, 400 * DAY + 17])
@ranking
def test_a_step_of_the_clock_changes_no_choice(policy, step):
    plain, stepped = World(policy), World(policy)
    for world in (plain, stepped):
        for key, per_day in enumerate((100, 37, 11, 3)):
            world.add_known(key, per_day, min_interval=30, max_interval=100)
        world.run(21)
    stepped.scheduler.shift(step)
    stepped.now += step
    for world in (plain, stepped):
        world.run(50)
    assert [key for key, _ in plain.log] == [key for key, _ in stepped.log]
    assert stepped.learned[0].watched == pytest.approx(plain.learned[0].watched)


@ranking
def test_instants_stored_in_the_future_starve_nobody(policy):
    world = World(policy)
    world.add_known(0, 10)
    world.times[1], world.learned[1] = [], Learned(1000, 100 * DAY, START + 365 * DAY)
    terms, hold = Terms(min_interval=20), START + 365 * DAY + 30
    world.scheduler.add(1, terms, world.learned[1], START, not_before=hold)
    assert world.run(2)[1] == 0
    assert world.run(20)[1] >= 9


def test_assessing_changes_nothing_and_time_never_runs_backwards():
    world = World("paced")
    world.add_known(0, 10)
    before = world.current(0)
    (estimate,) = world.scheduler.assess([(0, Observation(START - DAY, (None, START + DAY)))])
    assert (estimate.learned.count, estimate.learned.watched) == (1002, 100 * DAY)
    assert world.current(0) == before < estimate.rate


def test_a_snapshot_totals_only_the_targets_with_a_baseline():
    world = World("adaptive", budget=2)
    world.add_known(0, 8.64)
    world.add_known(1, 4 * 8.64)
    world.add(2)
    snapshot = world.scheduler.snapshot(START + 1000)
    assert snapshot.undiscovered == pytest.approx(0.5)
    assert snapshot.lower_bound == pytest.approx(lower_bound([1e-3, 4e-3], 2))
    assert np.isnan(snapshot.last_success).tolist() == [False, False, True]
    assert world.scheduler.demand() == pytest.approx(0.01 + 0.02 + 0.1**0.5)


def test_stated_rates_steer_memoryless_and_cyclic_and_follow_an_update():
    for policy in ("memoryless", "cyclic"):
        world = World(policy)
        for key, rate in enumerate((4, 1, 1)):
            world.add(key, rate=rate)
        assert world.run(3000)[0] == pytest.approx(1500, abs=110)
        world.scheduler.update(0, Terms(rate=1))
        world.scheduler.update(2, Terms(rate=4))
        assert world.run(3000)[2] == pytest.approx(1500, abs=110)


def test_the_config_knows_the_same_policies_and_which_need_rates():
    assert tuple(POLICIES) == POLICIES_IN_CONFIG
    assert tuple(name for name in POLICIES if POLICIES[name].needs_rates) == POLICIES_NEEDING_RATES


def test_an_unknown_policy_names_the_known_ones():
    with pytest.raises(ValueError, match="adaptive, paced"):
        Scheduler("fastest", 1, 1.0, np.random.default_rng(0))


@every_policy
@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_no_mix_of_calls_yields_a_target_that_may_not_be_probed(policy, seed):
    rng, world = np.random.default_rng(seed), World(policy, budget=3)
    scheduler, ready, busy, chosen_at = world.scheduler, {}, set(), {}
    for _ in range(80):
        key = int(rng.integers(-6, 6))
        if key not in scheduler:
            world.add(key, host=key % 3, min_interval=20, max_interval=50, rate=rng.random())
            ready[key] = 0
        elif rng.random() < 0.2:
            scheduler.remove(key)
            busy.discard(key)
            del ready[key]
        elif key in busy:
            hold = world.now + rng.integers(40)
            scheduler.release(key, hold, failing=bool(rng.integers(2)))
            ready[key] = max(hold, chosen_at[key] + 20)
            busy.remove(key)
        world.now += 10
        closed, slots = int(rng.integers(5)), int(rng.integers(4))
        allowed = {k for k, at in ready.items() if at <= world.now and k % 3 != closed} - busy
        chosen = scheduler.choose(world.now, slots, [closed])
        assert len(set(chosen)) == len(chosen) <= slots
        assert set(chosen) <= allowed
        assert policy == "cyclic" or len(chosen) == min(slots, len(allowed))
        busy.update(chosen)
        chosen_at.update(dict.fromkeys(chosen, world.now))
        assert len(scheduler) == len(ready)

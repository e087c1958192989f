import numpy as np
import pytest

from monitor.scheduling import POLICIES, Binding, Scheduler
from monitor.times import DAY, HOUR, MINUTE
from tests.support.virtual import START, World, poisson_times

learning = pytest.mark.parametrize("policy", ["paced", "adaptive"])


def fleet(policy, days, budget=8, tick=600.0, **price):
    """Twelve targets that publish only by day, and only on five days of the week."""
    rng, world = np.random.default_rng(0), World(policy, budget, tick, **price)
    for key in range(12):
        times = poisson_times(rng, 0.5 * 1.4**key, -20, days)
        times = [time for time in times if time % DAY > DAY / 2 and time // DAY % 7 < 5]
        world.add(key, times, rate=0.2 * 1.4**key / DAY)
    return world


def quick(policy, old, **price):
    """Forty targets, of which four publish every two seconds, with ticks of 50 ms."""
    rng, world = np.random.default_rng(0), World(policy, 10, 0.05, **price)
    for key in range(40):
        world.add(key, old + poisson_times(rng, DAY / (2 if key < 4 else 100), 0, 120 / DAY))
    return world


def by_day(world):
    return np.bincount([int((now - START - 1) // DAY) for _, now in world.log])


@pytest.mark.parametrize("policy", POLICIES)
def test_spend_holds_over_weeks_and_no_day_takes_twice_it(policy):
    world = fleet(policy, 21, tick=1800.0, spend=50 / DAY)
    world.run(21 * 48)
    assert by_day(world).mean() == pytest.approx(50, rel=0.02)
    assert by_day(world).max() <= 100
    spending = world.scheduler.spending()
    assert (spending.binds, spending.on_target) == (Binding.SPEND, True)
    assert spending.measured * DAY == pytest.approx(50, rel=0.15)


def test_paced_moves_its_spend_to_the_hours_and_days_with_items():
    priced, even = fleet("paced", 14, 8, 1200.0, spend=72 / DAY), fleet("paced", 14, 1, 1200.0)
    for world in (priced, even):
        world.run(14 * 72)
    busy = [now % DAY > DAY / 2 and now // DAY % 7 < 5 for _, now in priced.log[-500:]]
    assert np.mean(busy) > 0.55  # 5/14 of the time
    assert np.mean(priced.delays) < 0.8 * np.mean(even.delays)


@pytest.mark.parametrize("policy", ["paced", "adaptive", "round-robin"])
def test_a_delay_goal_is_met(policy):
    world = fleet(policy, 21, delay_goal=2 * HOUR, tick=1200.0)
    world.run(21 * 72)
    assert np.mean(world.delays) == pytest.approx(2 * HOUR, rel=0.15)
    spending = world.scheduler.spending()
    assert (spending.binds, spending.on_target) == (Binding.DELAY_GOAL, True)


@pytest.mark.parametrize(
    ("policy", "old"), [("adaptive", []), ("paced", []), ("paced", [START - 8 * DAY, START - DAY])]
)
def test_both_keys_work_within_a_minute_and_a_half(policy, old):
    spent, timed = quick(policy, old, spend=5), quick(policy, old, delay_goal=2)
    for world in (spent, timed):
        world.run(90 / 0.05)
    assert len(spent.log) == pytest.approx(450, rel=0.05)
    assert sum(now > START + 60 for _, now in spent.log) == pytest.approx(150, rel=0.12)
    assert np.mean(timed.delays) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("dated", [0, 2, 5])
def test_five_quiet_blogs_get_about_fifty_requests_from_the_first_day(dated):
    world = World("paced", 4, 60.0, delay_goal=15 * MINUTE)
    for key in range(5):
        posts = [START - (7 + key) * (n + 0.37 * n % 1 + 0.5) * DAY for n in range(10)]
        world.add(key, sorted(posts) if key < dated else (), min_interval=60, max_interval=DAY)
    world.add(5, min_interval=60, max_interval=60)  # a health check
    world.run(5)
    planned = [world.estimates[key].probe_rate * DAY for key in range(5)]
    assert planned == pytest.approx([48] * 5, rel=0.25)
    probed = world.run(24 * 60)
    assert [probed[key] for key in range(5)] == pytest.approx([48] * 5, rel=0.25)


def test_a_page_that_changes_twice_at_once_leaves_the_blogs_their_probes():
    world = World("paced", 4, 60.0, delay_goal=15 * MINUTE)
    world.add(0, [START + 70, START + 100], min_interval=60)
    world.run(1)
    world.scheduler.request(0)
    world.run(1)
    for key in (1, 2, 3):
        world.add(key, [START - day * DAY for day in range(30, 0, -3)], max_interval=DAY)
    world.run(6 * 60)
    assert max(world.gaps(key).max() for key in (1, 2, 3)) < 1.5 * HOUR


def test_a_new_target_does_not_take_the_probes_of_the_old_ones():
    world = World("paced", 4, 60.0, delay_goal=15 * MINUTE)
    for key in range(4):
        world.add_known(key, 0.2)
    world.run(60)
    world.add(4)
    assert list(world.run(12 * 60).values()) == pytest.approx([24] * 5, abs=5)


@pytest.mark.parametrize(
    ("price", "terms", "binds"),
    [
        ({"delay_goal": 20}, {}, Binding.BUDGET),
        ({"delay_goal": 200, "spend": 0.01}, {}, Binding.SPEND),
        ({"delay_goal": 200}, {"min_interval": 900}, Binding.MIN_INTERVAL),
        ({"delay_goal": 200}, {"host_gap": 60}, Binding.HOSTS),
        ({"spend": 0.01}, {"max_interval": 600}, Binding.MAX_INTERVAL),
    ],
)
def test_a_goal_or_spend_out_of_reach_says_what_binds(price, terms, binds):
    world = World("paced", **price)
    for key in range(20):
        world.add_known(key, 10, **terms)
    world.run(3)
    spending = world.scheduler.spending()
    assert (spending.binds, spending.on_target) == (binds, False)
    assert binds.value.rstrip("s") in spending.explanation.lower()


@learning
def test_weights_and_intervals_hold_under_a_price(policy):
    world = World(policy, 4, 60.0, spend=600 / DAY)
    world.add_known(0, 5, weight=4)
    world.add_known(1, 5)
    world.add_known(2, 5000, min_interval=600)
    world.add_known(3, 0, max_interval=2 * HOUR)
    world.finish = world.scheduler.release  # the estimates stay as stored
    probed = world.run(36 * 60)
    assert probed[0] / probed[1] == pytest.approx(2, rel=0.2)
    assert world.gaps(2).min() >= 600 and world.gaps(3).max() <= 2 * HOUR


def test_baselines_are_paid_for_out_of_the_spend():
    world = World("paced", 50, 600.0, spend=200 / DAY)
    for key in range(600):
        world.add(key)
    world.run(1)
    foreseen = world.scheduler.spending().baseline_seconds
    while world.scheduler.spending().baselines_left:
        world.run(1)
    assert by_day(world).max() <= 400
    assert world.now - START == pytest.approx(foreseen, rel=0.25)


def test_the_price_survives_a_restart():
    first = fleet("paced", 10, tick=1800.0, delay_goal=3 * HOUR)
    first.run(10 * 48)
    prices = {}
    for name, saved in (("kept", first.scheduler.save()), ("lost", None)):
        world = World("paced", 8, 1800.0, first.now, delay_goal=3 * HOUR)
        world.scheduler.restore(saved)
        for key, learned in first.learned.items():
            world.add(key, learned=learned)
        world.run(1)
        prices[name] = world.scheduler.spending().price / first.scheduler.spending().price
    assert abs(prices["kept"] - 1) < 0.1 < abs(prices["lost"] - 1)


def test_replicas_that_divide_the_spend_by_demand_find_one_price():
    worlds = [World("paced", 8, 600.0, spend=500 / DAY) for _ in range(2)]
    for key in range(20):
        worlds[key < 15].add_known(key, 1 + key)
    total = sum(world.scheduler.demand() for world in worlds)
    for world in worlds:
        world.finish = world.scheduler.release  # the estimates stay as stored
        world.scheduler.set_share(world.scheduler.demand() / total)
        world.run(4 * 144)
    one, other = (world.scheduler.spending().price for world in worlds)
    assert one == pytest.approx(other, rel=0.15)
    assert sum(len(world.log) for world in worlds) == pytest.approx(2000, rel=0.02)


@pytest.mark.parametrize("data", [b"", b"junk", b"\x01" + b"\xff" * 104, b"\x01" + bytes(104)])
def test_a_damaged_price_is_ignored(data):
    scheduler = Scheduler("paced", 1, 1.0, np.random.default_rng(0), spend=1)
    fresh = scheduler.save()
    scheduler.restore(data)
    assert scheduler.save() == fresh


@pytest.mark.parametrize("step", [-400 * DAY - 17, 400 * DAY + 17])
def test_a_step_of_the_clock_neither_stops_nor_floods_the_probes(step):
    world = World("paced", 8, 60.0, spend=1000 / DAY)
    for key in range(20):
        world.add_known(key, 1 + key)
    world.run(200)
    world.scheduler.shift(step)
    world.now += step
    assert world.run(200).total() == pytest.approx(139, rel=0.15)


@pytest.mark.parametrize("price", [{"spend": 0}, {"delay_goal": -1}, {"spend": float("nan")}])
def test_an_impossible_price_is_refused(price):
    with pytest.raises(ValueError, match="above zero"):
        World("paced", **price)

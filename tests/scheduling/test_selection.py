import pytest

from monitor.scheduling import POLICIES
from monitor.times import DAY
from tests.support.virtual import START, World

PRICES = [{}, {"spend": 5000 / DAY}, {"delay_goal": 900}]
every_price = pytest.mark.parametrize("price", PRICES, ids=["budget", "spend", "goal"])


@every_price
@pytest.mark.parametrize("policy", POLICIES)
def test_a_health_check_keeps_its_minute_beside_busy_feeds_and_their_baselines(policy, price):
    world, feed = World(policy, 4, 10.0, **price), {"min_interval": 60, "max_interval": DAY}
    for key in range(292):
        world.add_known(key, 100, rate=100 / DAY, **feed)
        world.add(1000 + key, rate=1 / DAY, **feed)
    world.add_known(-1, 0, rate=1e-9, min_interval=60, max_interval=60)
    world.add(-2, rate=1e-9, min_interval=60, max_interval=60)
    probed = world.run(120)
    assert min(probed[-1], probed[-2]) >= 19
    assert {*world.gaps(-1), *world.gaps(-2)} == {60}


def test_the_shortest_cadence_is_kept_when_not_all_can_be():
    world = World("paced", 2)
    for key in range(1000):
        world.add_known(key, 100 if key < 10 else 0, max_interval=1800)
    world.add_known(-1, 0, min_interval=60, max_interval=60)
    world.run(600)
    assert world.gaps(-1).max() <= 70


def test_cadences_get_the_slots_that_a_price_leaves_empty():
    world = World("paced", 4, delay_goal=900)
    for key in range(22):
        world.add(key, min_interval=60, max_interval=60)
    world.run(60)
    assert max(world.gaps(key)[2:].max() for key in range(22)) == 60


@every_price
def test_a_request_passes_min_interval_and_back_off_and_repeats_merge(price):
    world = World("paced", **price)
    world.add(0, min_interval=DAY)
    assert world.scheduler.choose(START, 1) == [0]
    world.scheduler.release(0, not_before=START + DAY, failing=True)
    world.add_known(1, 1000)
    world.run(1)
    for key in (0, 0, 99):
        world.scheduler.request(key)
    assert world.run(1) == {0: 1}
    assert world.run(5)[0] == 0


def test_a_request_outlasts_a_probe_under_way_a_cancellation_and_a_closed_host():
    world = World("paced")
    scheduler = world.scheduler
    world.add(0, min_interval=DAY, host=7)
    assert scheduler.choose(START, 1) == [0]
    scheduler.request(0)
    assert scheduler.choose(START + 10, 1) == []
    scheduler.release(0)
    assert scheduler.choose(START + 20, 1, closed=[7]) == []
    assert scheduler.choose(START + 30, 1) == [0]
    scheduler.cancel(0)
    assert world.run(10) == {0: 1}


@every_price
@pytest.mark.parametrize("policy", ["paced", "adaptive"])
def test_a_flood_of_requests_starves_nobody(policy, price):
    world = World(policy, 4, **price)
    for key in range(20):
        world.add_known(key, 50)
    world.add_known(-1, 0, min_interval=60, max_interval=60)
    world.finish = world.scheduler.release
    for _ in range(720):
        for key in range(10):
            world.scheduler.request(key)
        world.run(1)
    assert sum(10 <= key < 20 for key, _ in world.log) >= 15
    assert world.gaps(-1).max() == 60


@pytest.mark.parametrize("policy", ["paced", "adaptive"])
def test_under_a_price_a_failed_probe_is_soon_tried_again_but_not_for_ever(policy):
    world, failed = World(policy, delay_goal=DAY), []
    world.add(0)
    world.add_known(1, 1)
    for now in range(int(START), int(START) + 600, 10):
        for key in world.scheduler.choose(now, 1):
            world.scheduler.release(key, not_before=now + 30, failing=True)
            failed += [now - START] * (key == 0)
    assert failed == [0, 30, 60, 90]


@pytest.mark.parametrize("price", [{}, {"delay_goal": 900.0}], ids=str)
@pytest.mark.parametrize(("healthy", "most_held"), [(1, 3), (5, 1)])
def test_slow_targets_take_turns_in_a_part_of_the_budget(price, healthy, most_held):
    world = World("paced", budget=4, **price)
    check = {"min_interval": 60, "max_interval": 60}
    for key in range(healthy):
        world.add_known(key, 1, **check)
    for key in range(10, 25):
        world.add_known(key, 1, slow=True, **check)
    world.add_known(25, 1, slow=True)  # a feed must get its turn among them
    ends, turns, held = {}, set(), 0
    for _ in range(720):
        world.now += world.tick
        for key in [key for key, end in ends.items() if end <= world.now]:
            del ends[key]
            world.scheduler.release(key, failing=key == 25)
        for key in world.scheduler.choose(world.now, 4 - len(ends)):
            if key < healthy:
                world.finish(key)
                world.log.append((key, world.now))
            else:
                ends[key] = world.now + 25
        turns, held = turns | set(ends), max(held, len(ends))
    assert all(set(world.gaps(key)[2:]) == {60} for key in range(healthy))
    assert (turns, held) == (set(range(10, 26)), most_held)

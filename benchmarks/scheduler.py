"""The scheduler alone: python benchmarks/scheduler.py [TARGETS ...]

Times are CPU time. `argmax` is one pass of numpy over as many floats in the same run, the least
that a choice which looks at every target can cost.
"""

import sys
import time

import numpy as np

from monitor.cli.output import print_table
from monitor.scheduling import Learned, Observation, Scheduler, Terms
from monitor.times import DAY

NOW, TICK, TICKS = 1_700_000_000.0, 10.0, 400
SIZES = (100, 1_000, 10_000, 100_000, 1_000_000)


def budget_for(size):
    return min(100, size // 25)


def timed(call, *args):
    start = time.process_time()
    result = call(*args)
    return time.process_time() - start, result


def histories(rng, spend, count=500):
    """The `Learned` of targets with many rates and a daily rhythm, after a month of watching."""
    scheduler = Scheduler("paced", 1, TICK, rng, spend=spend)
    observations = []
    for key in range(count):
        scheduler.add(key, Terms(), Learned(last_success=NOW - 31 * DAY), NOW)
        size = 1 + int(rng.lognormal(2, 1.5))
        times = NOW - (rng.integers(2, 31, size) + rng.uniform(0, 0.4, size)) * DAY
        observations.append((key, Observation(NOW, tuple(times.tolist()))))
    return [estimate.learned for estimate in scheduler.assess(observations)]


def fill(scheduler, size, hosts, learned, rng):
    terms = [Terms(min_interval=60, max_interval=30 * DAY, host=host) for host in range(hosts)]
    ages = rng.uniform(0, size / budget_for(size) * TICK, size).tolist()
    for key, age in enumerate(ages):
        old = learned[key % len(learned)]
        stored = Learned(old.count, old.watched, NOW - age, old.model)
        scheduler.add(key, terms[key % hosts], stored, NOW)


def finish(scheduler, keys, now, published=()):
    estimates = scheduler.assess([(key, Observation(now, published)) for key in keys])
    scheduler.learn(list(zip(keys, estimates, strict=True)))
    for key in keys:
        scheduler.release(key)


def measure(policy, priced, size, hosts, learned):
    """With a price, the spend is the same as without, and a tick may take twice that."""
    rng, budget = np.random.default_rng(0), budget_for(size) * (2 if priced else 1)
    spend = budget_for(size) / TICK if priced else None
    scheduler = Scheduler(policy, budget, TICK, rng, spend=spend)
    adding, _ = timed(fill, scheduler, size, hosts, learned, rng)
    closed = range(1, hosts, 100)
    choices, empty, found = [], [], []
    for tick in range(1, TICKS + 1):
        now = NOW + tick * TICK
        room = [10] * hosts

        def admit(key, room=room):
            room[key % hosts] -= 1
            return room[key % hosts] >= 0

        seconds, keys = timed(scheduler.choose, now, budget, closed, admit)
        choices.append(seconds)
        published, costs = ((now - 5,), found) if tick % 10 == 0 else ((), empty)
        if keys:
            costs.append(timed(finish, scheduler, keys, now, published)[0] / len(keys))
    floats = rng.random(size)
    argmax = np.median([timed(floats.argmax)[0] for _ in range(50)])
    snapshot = np.median([timed(scheduler.snapshot, now)[0] for _ in range(5)])
    milliseconds = (np.median(choices), np.percentile(choices, 99), argmax, snapshot)
    microseconds = (adding / size, np.median(empty), np.median(found))
    return (
        *(policy + ", spend" * priced, f"{size:,}", f"{hosts:,}"),
        *(f"{1e3 * seconds:.3f}" for seconds in milliseconds),
        *(f"{1e6 * seconds:.1f}" for seconds in microseconds),
    )


def main():
    learned = {priced: histories(np.random.default_rng(0), priced or None) for priced in (0, 1)}
    header = ("policy", "targets", "hosts", "choose ms", "p99 ms", "argmax ms", "snapshot ms")
    header += ("add us", "empty probe us", "probe with item us")
    rows = [
        measure(policy, priced, size, hosts, learned[priced])
        for size in [int(word) for word in sys.argv[1:]] or SIZES
        for hosts in ((size // 2, 1) if size == 100_000 else (size // 2,))
        for policy, priced in (("adaptive", 0), ("paced", 0), ("paced", 1))
    ]
    print_table(header, rows, right=header[1:])


if __name__ == "__main__":
    main()

"""Run a scheduler in virtual time, the way the daemon calls it."""

from bisect import bisect_right
from collections import Counter

import numpy as np

from monitor.scheduling import Learned, Observation, Scheduler, Terms
from monitor.times import DAY

START = 19_700 * DAY  # a midnight


def poisson_times(rng, per_day, first_day, last_day):
    count = rng.poisson(per_day * (last_day - first_day))
    return sorted((START + rng.uniform(first_day, last_day, count) * DAY).tolist())


class World:
    """A scheduler, the times of its targets' items, and a log of the probes."""

    def __init__(self, policy, budget=1, tick=10.0, now=START, **price):
        self.scheduler = Scheduler(policy, budget, tick, np.random.default_rng(0), **price)
        self.budget, self.tick, self.now = budget, tick, now
        self.times, self.learned, self.log = {}, {}, []
        self.delays, self.estimates, self.pinged = [], {}, set()

    def add(self, key, times=(), learned=None, **terms):
        """Without `learned`, a target that has never been probed."""
        self.times[key], self.learned[key] = list(times), learned or Learned()
        self.scheduler.add(key, Terms(**terms), self.learned[key], self.now)

    def add_known(self, key, per_day, times=(), **terms):
        """A target that has been watched for 100 days."""
        self.add(key, times, Learned(round(100 * per_day), 100 * DAY, self.now), **terms)

    def run(self, ticks, **choice):
        """Run so many ticks, and count each target's probes."""
        probed = Counter()
        for _ in range(int(ticks)):
            self.now += self.tick
            keys = self.scheduler.choose(self.now, self.budget, **choice)
            for key in keys:
                self.finish(key)
                self.log.append((key, self.now))
            probed.update(keys)
        return probed

    def ping(self, key):
        self.pinged.add(key)
        self.scheduler.request(key)

    def finish(self, key):
        """End the probe of a key with success."""
        times, last = self.times[key], self.learned[key].last_success
        so_far = tuple(times[bisect_right(times, last or 0) : bisect_right(times, self.now)])
        seen = Observation(self.now, history=so_far)
        if last:
            seen = Observation(self.now, so_far, pinged=key in self.pinged)
            self.delays += [self.now - time for time in so_far]
        self.pinged.discard(key)
        (estimate,) = self.scheduler.assess([(key, seen)])
        self.scheduler.learn([(key, estimate)])
        self.scheduler.release(key)
        self.learned[key], self.estimates[key] = estimate.learned, estimate

    def gaps(self, key):
        return np.diff([now for probed, now in self.log if probed == key])

    def current(self, key, field="rate"):
        snapshot = self.scheduler.snapshot(self.now)
        return getattr(snapshot, field)[snapshot.keys.tolist().index(key)]

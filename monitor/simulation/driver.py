"""The tick loop of a simulation: every probe succeeds at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.scheduling import Learned, Observation, Scheduler, Terms

# The policies that read `Terms.rate`. With `round-robin`, they make no use of what probes find.
TOLD_THE_RATES = ("memoryless", "cyclic")

Progress = Callable[[int], None]  # told how many more ticks are done
Find = Callable[[int, float], tuple[float | None, ...]]  # a target's new items at an instant

_TICKS_A_REPORT = 2000


@dataclass(frozen=True, slots=True)
class Setup:
    policy: str
    budget: int
    tick: float = 1.0
    seed: int = 0
    min_interval: float = 0.0
    max_interval: float = math.inf

    def terms(self, rate: float) -> Terms:
        return Terms(rate=rate, min_interval=self.min_interval, max_interval=self.max_interval)


def drive(
    setup: Setup,
    terms: Sequence[Terms],
    start: float,
    ticks: int,
    find: Find,
    progress: Progress | None = None,
    textbook: bool = False,
) -> Iterator[list[int]]:
    """The targets probed in each tick, the first of which is one tick after `start`."""
    rng = np.random.default_rng(setup.seed)
    scheduler = Scheduler(setup.policy, setup.budget, setup.tick, rng, textbook=textbook)
    for key, stated in enumerate(terms):
        scheduler.add(key, stated, Learned(last_success=start), start)
    learns = setup.policy not in (*TOLD_THE_RATES, "round-robin")
    for tick in range(1, ticks + 1):
        now = start + tick * setup.tick
        keys = scheduler.choose(now, setup.budget)
        if learns:
            estimates = scheduler.assess([(key, Observation(now, find(key, now))) for key in keys])
            scheduler.learn(list(zip(keys, estimates, strict=True)))
        for key in keys:
            scheduler.release(key)
        yield keys
        if progress and (tick % _TICKS_A_REPORT == 0 or tick == ticks):
            progress((tick - 1) % _TICKS_A_REPORT + 1)

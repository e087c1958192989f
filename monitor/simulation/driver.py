"""The tick loop of a simulation: every probe succeeds at once."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.scheduling import Learned, Observation, Scheduler, Terms

# The policies that read `Terms.rate`. With `round-robin`, they make no use of what probes find.
TOLD_THE_RATES = ("memoryless", "cyclic")

Progress = Callable[[int], None]  # told how many more ticks are done
Find = Callable[[int, float], tuple[float | None, ...]]  # a target's new items at an instant
Ping = tuple[float, int]  # when, and for which target

_TICKS_A_REPORT = 2000


@dataclass(frozen=True, slots=True)
class Setup:
    policy: str
    budget: int
    tick: float = 1.0
    seed: int = 0
    min_interval: float = 0.0
    max_interval: float = math.inf
    spend: float | None = None  # probes a second
    delay_goal: float | None = None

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
    pings: Sequence[Ping] = (),
) -> Iterator[list[int]]:
    """The targets probed in each tick, the first of which is one tick after `start`."""
    rng = np.random.default_rng(setup.seed)
    scheduler = Scheduler(
        setup.policy,
        setup.budget,
        setup.tick,
        rng,
        spend=setup.spend,
        delay_goal=setup.delay_goal,
        textbook=textbook,
    )
    for key, stated in enumerate(terms):
        scheduler.add(key, stated, Learned(last_success=start), start)
    learns = setup.delay_goal or setup.policy not in (*TOLD_THE_RATES, "round-robin")
    waiting = deque(pings)  # in order of time
    pinged: set[int] = set()
    for tick in range(1, ticks + 1):
        now = start + tick * setup.tick
        while waiting and waiting[0][0] <= now:
            _, key = waiting.popleft()
            scheduler.request(key)
            pinged.add(key)
        keys = scheduler.choose(now, setup.budget)
        if keys and (learns or pings):
            estimates = scheduler.assess(
                [(key, Observation(now, find(key, now), pinged=key in pinged)) for key in keys]
            )
            pinged.difference_update(keys)
            scheduler.learn(list(zip(keys, estimates, strict=True)))
        for key in keys:
            scheduler.release(key)
        yield keys
        if progress and (tick % _TICKS_A_REPORT == 0 or tick == ticks):
            progress((tick - 1) % _TICKS_A_REPORT + 1)

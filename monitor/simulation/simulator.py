"""Run the scheduler in virtual time, where every probe succeeds at once.

`run_steady` runs it on the paper's model: Poisson items at steady rates. `replay` runs it on a
`Trace` of real publication times, and `score` measures the delays that any list of probes gives.
"""

import math
from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from monitor.errors import UsageError
from monitor.scheduling import POLICIES, Learned, Observation, Scheduler, Terms
from monitor.scheduling.values import Floats
from monitor.times import span

Progress = Callable[[range], Iterable[int]]  # it wraps the range of ticks, to show a progress bar
_Ping = tuple[float, int]  # when, and for which target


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
    mean_delay: float = math.inf  # of each target that has none of its own

    def terms(self, rate: float, mean_delay: float | None = None) -> Terms:
        intervals = self.min_interval, self.max_interval
        return Terms(1.0, rate, *intervals, mean_delay=mean_delay or self.mean_delay)


@dataclass(frozen=True, slots=True)
class SteadyRun:
    """The result of `run_steady`. Its figures leave out the first half, in which policies learn."""

    costs: Floats  # Σ π τ before each tick's probes
    probes: list[int]  # of each target, in the second half

    @property
    def cost(self) -> float:
        return float(self.costs[len(self.costs) // 2 :].mean())

    @property
    def probes_per_tick(self) -> float:
        return sum(self.probes) / (len(self.costs) - len(self.costs) // 2)


def run_steady(
    rates: Sequence[float], setup: Setup, ticks: int, progress: Progress = iter
) -> SteadyRun:
    """Rates are items a tick. Items carry no dates, and random draws may repeat as in the paper."""
    rng = np.random.default_rng([setup.seed, 1])  # independent of the policy's draws
    last_probed = [0] * len(rates)  # a tick

    def new_items(target: int, now: float) -> tuple[None, ...]:
        waited = round(now / setup.tick) - last_probed[target]
        return (None,) * int(rng.poisson(rates[target] * waited))

    terms = [setup.terms(rate / setup.tick) for rate in rates]
    total, cost = sum(rates), 0.0
    costs, probes = np.empty(ticks), [0] * len(rates)
    run = _run_ticks(setup, terms, 0.0, ticks, new_items, progress, textbook=True)
    for tick, targets in enumerate(run, 1):
        costs[tick - 1] = cost = cost + total
        for target in targets:
            cost -= rates[target] * (tick - last_probed[target])
            last_probed[target] = tick
            probes[target] += tick > ticks // 2
    return SteadyRun(costs, probes)


@dataclass(frozen=True, slots=True)
class Trace:
    """When each target's items appeared, in Unix seconds. All are watched from `start`."""

    names: list[str]
    times: list[list[float]]  # of each target's items, in order
    start: float
    end: float
    mean_delays: Mapping[str, float] = field(default_factory=dict)  # targets' own, by name

    @classmethod
    def of(cls, items: Iterable[tuple[str, float]], silent: Iterable[str] = ()) -> "Trace":
        """From one item or more, in any order. `silent` names targets that may have none."""
        by_name: dict[str, list[float]] = defaultdict(list, {name: [] for name in silent})
        for name, instant in items:
            by_name[name].append(instant)
        names = sorted(by_name)
        times = [sorted(by_name[name]) for name in names]
        start, end = min(own[0] for own in times if own), max(own[-1] for own in times if own)
        return cls(names, times, start, end)

    def ticks(self, tick: float) -> int:
        """How many ticks it takes to reach the last item."""
        return max(1, math.ceil((self.end - self.start) / tick))

    def mean_rates(self) -> list[float]:
        return [len(own) / max(1.0, self.end - self.start) for own in self.times]

    def scored_items(self, warmup: float, tail: float) -> list[Floats]:
        """Each target's items, without those of the first `warmup` and the last `tail` seconds."""
        arrays = (np.array(own, dtype=np.float64) for own in self.times)
        kept = [own[(own >= self.start + warmup) & (own <= self.end - tail)] for own in arrays]
        if not any(map(len, kept)):
            raise UsageError(
                f"no item is left to score: the items span {span(self.end - self.start)},"
                " so shorten --warmup or --tail"
            )
        return kept


@dataclass(frozen=True, slots=True)
class Push:
    """A simulated hub. For each item of its targets, it pings either at once or never."""

    part: float  # of the targets, drawn at random
    reliability: float  # the chance of a ping

    def pings(self, trace: Trace, seed: int) -> tuple[list[int], list[_Ping]]:
        """The targets that have the hub, and their pings in order of time."""
        rng = np.random.default_rng([seed, 2])  # independent of the policy's draws
        size = len(trace.names)
        targets = rng.permutation(size)[: math.ceil(self.part * size - 1e-9)].tolist()
        items = sorted({(time, target) for target in targets for time in trace.times[target]})
        return targets, list(compress(items, rng.random(len(items)) < self.reliability))


def replay(
    trace: Trace, setup: Setup, progress: Progress = iter, push: Push | None = None
) -> list[Floats]:
    """The instants of each target's probes. A probe finds the items dated up to its instant."""
    found = [0] * len(trace.names)

    def new_items(target: int, now: float) -> tuple[float, ...]:
        own, first = trace.times[target], found[target]
        found[target] = last = bisect_right(own, now, first)
        return tuple(own[first:last])

    terms = [*map(setup.terms, trace.mean_rates(), map(trace.mean_delays.get, trace.names))]
    subscribed, pings = push.pings(trace, setup.seed) if push else ([], [])
    for target in subscribed:
        terms[target] = replace(terms[target], hub="simulated")
    probed = [array("q") for _ in trace.names]  # ticks
    ticks = trace.ticks(setup.tick)
    run = _run_ticks(setup, terms, trace.start, ticks, new_items, progress, pings=pings)
    for tick, targets in enumerate(run, 1):
        for target in targets:
            probed[target].append(tick)
    return [trace.start + np.array(own, dtype=np.float64) * setup.tick for own in probed]


@dataclass(frozen=True, slots=True)
class Score:
    """Delays are in seconds. An item that no probe found counts as found when the run ends."""

    probes: int
    delays: Floats  # of the scored items
    unfound: int
    by_target: list[Floats]  # the same delays, for each target
    longest_gap: float  # between two probes of one target, over the whole run

    @property
    def mean_delay(self) -> float:
        return float(self.delays.mean())

    @property
    def mean_target_delay(self) -> float:
        """Each target with a scored item counts once."""
        return float(np.mean([own.mean() for own in self.by_target if len(own)]))

    @property
    def p95_delay(self) -> float:
        return float(np.percentile(self.delays, 95))


def score(trace: Trace, probes: Sequence[Floats], warmup: float = 0.0, tail: float = 0.0) -> Score:
    """`probes` has the instants of each target's probes, in order."""
    end = max([trace.end, *(own[-1] for own in probes if len(own))])
    delays, unfound, longest_gap = [], 0, 0.0
    for items, own in zip(trace.scored_items(warmup, tail), probes, strict=True):
        next_probe = own.searchsorted(items)
        delays.append(np.append(own, end)[next_probe] - items)
        unfound += int((next_probe == len(own)).sum())
        longest_gap = max(longest_gap, float(np.diff(own, prepend=trace.start, append=end).max()))
    return Score(sum(map(len, probes)), np.concatenate(delays), unfound, delays, longest_gap)


def _run_ticks(
    setup: Setup,
    terms: Sequence[Terms],
    start: float,
    ticks: int,
    new_items: Callable[[int, float], tuple[float | None, ...]],
    progress: Progress,
    *,
    textbook: bool = False,
    pings: Sequence[_Ping] = (),
) -> Iterator[list[int]]:
    """Yield the targets probed in each tick. The first tick comes one tick after `start`.

    `new_items(target, now)` gives the dates of the items that a probe finds.
    """
    policy, rng = setup.policy, np.random.default_rng(setup.seed)
    price = {"spend": setup.spend, "delay_goal": setup.delay_goal}
    scheduler = Scheduler(policy, setup.budget, setup.tick, rng, textbook=textbook, **price)
    for key, own_terms in enumerate(terms):
        scheduler.add(key, own_terms, Learned(last_success=start), start)
    # Learning takes most of the time, so skip it if no choice depends on what probes find.
    uses_estimates = not POLICIES[policy].needs_rates and policy != "round-robin"
    learns = uses_estimates or setup.delay_goal or pings
    coming = deque(pings)
    pinged: set[int] = set()
    for tick in progress(range(1, ticks + 1)):
        now = start + tick * setup.tick
        while coming and coming[0][0] <= now:
            _, key = coming.popleft()
            scheduler.request(key)
            pinged.add(key)
        keys = scheduler.choose(now, setup.budget)
        if keys and learns:
            estimates = scheduler.assess(
                [(key, Observation(now, new_items(key, now), pinged=key in pinged)) for key in keys]
            )
            pinged.difference_update(keys)
            scheduler.learn(list(zip(keys, estimates, strict=True)))
        for key in keys:
            scheduler.release(key)
        yield keys

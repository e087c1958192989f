"""Replay real publication times, and score any list of probes against them."""

import math
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from monitor.errors import UsageError
from monitor.scheduling.columns import Floats
from monitor.simulation.driver import Ping, Progress, Setup, drive
from monitor.times import span


@dataclass(frozen=True, slots=True)
class Trace:
    """Every target exists from `start`, with no history. Times are Unix seconds."""

    names: list[str]
    times: list[list[float]]  # of each target's items, in order
    start: float
    end: float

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
        """How many it takes to reach the last item."""
        return max(1, math.ceil((self.end - self.start) / tick))

    def mean_rates(self) -> list[float]:
        return [len(own) / max(1.0, self.end - self.start) for own in self.times]

    def scored(self, warmup: float, tail: float) -> list[Floats]:
        """Each target's items but those of the first `warmup` and the last `tail` seconds."""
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
    """Some targets have a hub, which pings at once for each item or else never."""

    part: float  # of the targets, drawn at random
    reliability: float

    def pings(self, trace: Trace, seed: int) -> tuple[list[int], list[Ping]]:
        """The targets with a hub, and their pings in order of time."""
        rng = np.random.default_rng([seed, 2])  # apart from the policy's
        size = len(trace.names)
        targets = rng.permutation(size)[: math.ceil(self.part * size - 1e-9)].tolist()
        items = sorted({(time, target) for target in targets for time in trace.times[target]})
        return targets, list(compress(items, rng.random(len(items)) < self.reliability))


@dataclass(frozen=True, slots=True)
class Score:
    """Delays are in seconds. An item that no probe found counts as found when the run ends."""

    probes: int
    delays: Floats  # of the scored items
    unfound: int
    mean_target_delay: float  # each target with a scored item counts once
    longest_gap: float  # between two probes of one target, over the whole run

    @property
    def mean_delay(self) -> float:
        return float(self.delays.mean())

    @property
    def p95_delay(self) -> float:
        return float(np.percentile(self.delays, 95))


def replay(
    trace: Trace,
    setup: Setup,
    progress: Progress | None = None,
    push: Push | None = None,
) -> list[Floats]:
    """The instants of each target's probes. A probe finds the items dated up to its instant."""
    found = [0] * len(trace.names)

    def find(target: int, now: float) -> tuple[float, ...]:
        own, first = trace.times[target], found[target]
        found[target] = last = bisect_right(own, now, first)
        return tuple(own[first:last])

    terms = [setup.terms(rate) for rate in trace.mean_rates()]
    pushing, pings = push.pings(trace, setup.seed) if push else ([], [])
    for target in pushing:
        terms[target] = replace(terms[target], hub="simulated")
    ticks = [array("q") for _ in trace.names]
    run = drive(setup, terms, trace.start, trace.ticks(setup.tick), find, progress, pings=pings)
    for tick, targets in enumerate(run, 1):
        for target in targets:
            ticks[target].append(tick)
    return [trace.start + np.array(own, dtype=np.float64) * setup.tick for own in ticks]


def score(trace: Trace, probes: Sequence[Floats], warmup: float = 0.0, tail: float = 0.0) -> Score:
    end = max([trace.end, *(own[-1] for own in probes if len(own))])
    delays, unfound, longest_gap = [], 0, 0.0
    for items, own in zip(trace.scored(warmup, tail), probes, strict=True):
        finder = own.searchsorted(items)
        delays.append(np.append(own, end)[finder] - items)
        unfound += int((finder == len(own)).sum())
        longest_gap = max(longest_gap, float(np.diff(own, prepend=trace.start, append=end).max()))
    by_target = float(np.mean([own.mean() for own in delays if len(own)]))
    return Score(sum(map(len, probes)), np.concatenate(delays), unfound, by_target, longest_gap)

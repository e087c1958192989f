"""Predict the mean delay from the rates, the budget and the limits, without simulating.

Each target wants an interval of `scale ÷ demand`. Its intervals and its host then bound that, and
`scale` is whatever spends the budget. Rates are taken as steady and probes as quick.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.scheduling import cyclic_schedule
from monitor.scheduling.columns import Flags, Floats, Ints

_LARGEST_BUDGET = 2**24
_LONGEST = 1e12  # seconds; stands in for no max_interval
_SCALES = (1e-9, 1e12)  # of the neediest target's interval, in seconds
_STEPS = 24  # of a bisection on a log scale
_PRECISION = 1.00001  # a little coarser than those steps reach


@dataclass(frozen=True, slots=True)
class Forecast:
    budget: int
    mean_delay: float  # seconds, over items
    probes_per_second: float
    limited_by: str  # budget, hosts, min_interval, max_interval or tick
    full_hosts: list[int]  # those that cause the most delay first
    at_min_interval: int  # targets
    forced_share: float  # of the probes, spent on max_interval
    keeps_max_interval: bool


class _Spacing(NamedTuple):
    frequency: Floats  # probes a second
    delay: Floats
    forced: Floats  # the part of `frequency` that max_interval causes


@dataclass(frozen=True)
class Planner:
    """Arrays have one entry a target, but `host_gaps` has one a host."""

    policy: str
    tick: float
    rates: Floats  # items a second
    weights: Floats
    min_intervals: Floats
    max_intervals: Floats
    hosts: Ints
    host_gaps: Floats

    def forecast(self, budget: int) -> Forecast:
        spend, stretch = budget / self.tick, 1.0
        scale, spacing = self._spending(budget, stretch)
        if spacing.forced.sum() > spend / 2:  # overdue targets get only half, so they wait longer

            def too_forced(trial: Floats) -> bool:
                return bool(self._spending(budget, trial.item())[1].forced.sum() > spend / 2)

            stretch = _bisect(too_forced, 1.0, 1e6, steps=14).item()
            scale, spacing = self._spending(budget, stretch)

        waiting = self.rates * spacing.delay
        on_full_host = self._host_scales[self.hosts] > max(scale, 2 * _SCALES[0])
        at_least = ~on_full_host & (spacing.frequency * self._shortest > 0.75)
        by_setting = at_least & (self._shortest > self.tick)
        forced_share = float(spacing.forced.sum() / spacing.frequency.sum())
        free = "max_interval" if forced_share > 1 / 3 else "budget"
        causes = {
            free: ~(on_full_host | at_least),
            "hosts": on_full_host,
            "min_interval": by_setting,
            "tick": at_least & ~by_setting,
        }
        by_host = np.bincount(self.hosts, waiting * on_full_host)
        return Forecast(
            budget=budget,
            mean_delay=float(waiting.sum() / self.rates.sum()),
            probes_per_second=float(spacing.frequency.sum()),
            limited_by=max(causes, key=lambda cause: waiting[causes[cause]].sum()),
            full_hosts=(-by_host).argsort()[: np.count_nonzero(by_host)].tolist(),
            at_min_interval=int(by_setting.sum()),
            forced_share=forced_share,
            keeps_max_interval=bool(
                (spacing.frequency * self._longest > 0.999)[np.isfinite(self.max_intervals)].all()
            ),
        )

    def best(self) -> Forecast:
        """What no budget can beat."""
        return self.forecast(_LARGEST_BUDGET)

    def budget_for(self, delay: float) -> Forecast | None:
        """The smallest budget with a mean delay of at most `delay`, if there is one."""
        enough, delay = self.best(), delay * _PRECISION
        if enough.mean_delay > delay:
            return None
        too_small = 0
        while enough.budget - too_small > 1:
            # Budgets span many orders of magnitude, so halve the ratio and not the difference.
            middle = max(too_small + 1, int(math.sqrt(max(1, too_small) * enough.budget)))
            trial = self.forecast(middle)
            if trial.mean_delay <= delay:
                enough = trial
            else:
                too_small = middle
        return enough

    @cached_property
    def _shortest(self) -> Floats:
        return np.maximum(1.0, np.ceil(self.min_intervals / self.tick - 1e-3)) * self.tick

    @cached_property
    def _longest(self) -> Floats:
        whole = np.ceil(np.minimum(self.max_intervals, _LONGEST) / self.tick - 1e-3) * self.tick
        return np.maximum(self._shortest, whole)

    @cached_property
    def _intervals(self) -> Floats:
        """What the policy would like, in proportion. The shortest is 1."""
        worth = np.maximum(self.weights * self.rates, 1e-15)
        if self.policy == "cyclic":
            return self._periods / float(self._periods.min())
        demand: Floats = worth ** {"round-robin": 0.0, "greedy": 1.0}.get(self.policy, 0.5)
        return float(demand.max()) / demand

    @cached_property
    def _periods(self) -> Floats:
        return cyclic_schedule(self.weights * self.rates)[0].astype(np.float64)

    @cached_property
    def _host_scales(self) -> Floats:
        """For each host, the smallest scale at which its targets fit between its gaps."""

        def too_full(scales: Floats) -> Flags:
            frequency = self._spacing(scales[self.hosts], 1.0).frequency
            return self._host_loads(frequency) > 1

        return _bisect(too_full, *_SCALES, size=len(self.host_gaps))

    def _host_loads(self, frequency: Floats) -> Floats:
        return np.bincount(self.hosts, frequency, len(self.host_gaps)) * self.host_gaps

    def _spending(self, budget: int, stretch: float) -> tuple[float, _Spacing]:
        least = self._host_scales[self.hosts]

        def within_hosts(scale: float) -> _Spacing:
            frequency, delay, forced = self._spacing(np.maximum(scale, least), stretch)
            # A host may be too full even for max_interval.
            excess = np.maximum(1.0, self._host_loads(frequency))[self.hosts]
            return _Spacing(frequency / excess, delay * excess, forced / excess)

        def overspent(scale: Floats) -> bool:
            return bool(within_hosts(scale.item()).frequency.sum() > budget / self.tick * 1.000001)

        # The cyclic schedule leaves slots idle instead of shortening its periods.
        low = self._periods.min() * self.tick / budget if self.policy == "cyclic" else _SCALES[0]
        scale = _bisect(overspent, low, _SCALES[1]).item()
        return scale, within_hosts(scale)

    def _spacing(self, scales: Floats, stretch: float) -> _Spacing:
        wanted, shortest, longest = (
            scales * self._intervals,
            self._shortest,
            self._longest * stretch,
        )
        if self.policy not in ("adaptive", "memoryless"):
            interval = wanted.clip(shortest, longest)
            return _Spacing(1 / interval, interval / 2, (wanted > longest) / interval)
        # A geometric number of ticks on top of the shortest interval, cut off at the longest.
        extra = self.tick / np.expm1(np.minimum(self.tick / wanted, 100.0))
        room = np.minimum((longest - shortest) / extra, 100.0)
        cut, kept = np.exp(-room), -np.expm1(-room)
        mean = extra * kept
        square = 2 * extra**2 * np.maximum(0.0, kept - room * cut) + self.tick * mean
        interval = shortest + mean
        delay = (shortest**2 + 2 * shortest * mean + square) / (2 * interval)
        return _Spacing(1 / interval, delay, cut / interval)


def _bisect(
    too_low: Callable[[Floats], object], low: float, high: float, size: int = 1, steps: int = _STEPS
) -> Floats:
    """For each of `size` problems at once, the least value that is not too low."""
    lows, highs = np.full(size, low), np.full(size, high)
    for _ in range(steps):
        middles = np.sqrt(lows * highs)
        below = np.asarray(too_low(middles))
        lows, highs = np.where(below, middles, lows), np.where(below, highs, middles)
    return highs

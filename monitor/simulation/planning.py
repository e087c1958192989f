"""Predict the mean delay from the rates, the budget and the limits, without simulating.

Each target wants an interval of `scale ÷ demand`. Its intervals and its host then bound that, and
`scale` is whatever spends the budget or `spend`, or meets the goal.
Rates are taken as steady and probes as quick.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.scheduling import POLICIES, Binding, cyclic_schedule
from monitor.scheduling.columns import Flags, Floats, Ints
from monitor.scheduling.price.controller import LEAST_FREE
from monitor.scheduling.spacing import Spacing, even_spacing, in_whole_ticks, random_spacing

_LARGEST_BUDGET = 2**24
_SCALES = (1e-9, 1e12)  # of the neediest target's interval, in seconds
_STEPS = 24  # of a bisection on a log scale
_PRECISION = 1.00001  # a little coarser than those steps reach


@dataclass(frozen=True, slots=True)
class Prediction:
    budget: int
    mean_delay: float  # seconds, over items
    probes_per_second: float
    probe_rates: Floats  # of each target
    limited_by: Binding
    full_hosts: list[int]  # those that cause the most delay first
    at_min_interval: int  # targets
    forced_share: float  # of the probes, spent on max_interval
    keeps_max_interval: bool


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

    def forecast(
        self, budget: int, spend: float | None = None, goal: float | None = None
    ) -> Prediction:
        """`spend` is in probes a second, and `goal` is a mean delay."""
        cap, stretch, binds = budget / self.tick, 1.0, Binding.BUDGET
        # The cyclic schedule leaves slots idle instead of shortening its periods.
        least = self._periods.min() / cap if self.policy == "cyclic" else _SCALES[0]
        if spend:
            most = float((1 / self._intervals).sum()) / (LEAST_FREE * spend)
            if (scale := min(most, self._scale_for(spend, least, stretch))) > least * _PRECISION:
                least, binds = scale, Binding.SPEND
        if goal:

            def sooner(trial: Floats) -> bool:
                return self._mean_delay(self._within_hosts(trial.item(), 1.0)) < goal

            if sooner(np.array(least)):
                least, binds = _bisect(sooner, least, _SCALES[1]).item(), Binding.DELAY_GOAL
        scale = self._scale_for(cap, least, stretch)
        if scale > least * _PRECISION:
            binds = Binding.BUDGET

            # Overdue targets get only half of a budget that is all spent, so they wait longer.
            def too_forced(trial: Floats) -> bool:
                spacing = self._within_hosts(
                    self._scale_for(cap, least, trial.item()), trial.item()
                )
                return bool(spacing.forced.sum() > cap / 2)

            if too_forced(np.ones(1)):
                stretch = _bisect(too_forced, 1.0, 1e6, steps=14).item()
                scale = self._scale_for(cap, least, stretch)
        spacing = self._within_hosts(scale, stretch)

        waiting = self.rates * spacing.delay
        on_full_host = self._host_scales[self.hosts] > max(scale, 2 * _SCALES[0])
        at_least = ~on_full_host & (spacing.frequency * self._shortest > 0.75)
        by_setting = at_least & (self._shortest > self.tick)
        forced_share = float(spacing.forced.sum() / spacing.frequency.sum())
        overspent = spend and spacing.frequency.sum() > 1.02 * spend
        forced = overspent or (binds is Binding.BUDGET and forced_share > 1 / 3)
        free = Binding.MAX_INTERVAL if forced else binds
        causes = {
            free: ~(on_full_host | at_least),
            Binding.HOSTS: on_full_host,
            Binding.MIN_INTERVAL: by_setting,
            Binding.TICK: at_least & ~by_setting,
        }
        chief_cause = max(causes, key=lambda cause: waiting[causes[cause]].sum())
        by_host = np.bincount(self.hosts, waiting * on_full_host)
        return Prediction(
            budget=budget,
            mean_delay=self._mean_delay(spacing),
            probes_per_second=float(spacing.frequency.sum()),
            probe_rates=spacing.frequency,
            limited_by=free if free is Binding.DELAY_GOAL else chief_cause,
            full_hosts=(-by_host).argsort()[: np.count_nonzero(by_host)].tolist(),
            at_min_interval=int(by_setting.sum()),
            forced_share=forced_share,
            keeps_max_interval=bool(
                (spacing.frequency * self._longest > 0.999)[np.isfinite(self.max_intervals)].all()
            ),
        )

    def best(self) -> Prediction:
        """What no budget can beat."""
        return self.forecast(_LARGEST_BUDGET)

    def budget_for(self, delay: float) -> Prediction | None:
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
        return in_whole_ticks(self.min_intervals, self.max_intervals, self.tick)[0]

    @cached_property
    def _longest(self) -> Floats:
        return in_whole_ticks(self.min_intervals, self.max_intervals, self.tick)[1]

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

    def _scale_for(self, probes: float, least: float, stretch: float) -> float:
        """The least scale that makes no more than these probes a second."""

        def overspent(scale: Floats) -> bool:
            spacing = self._within_hosts(scale.item(), stretch)
            return bool(spacing.frequency.sum() > probes * 1.000001)

        return _bisect(overspent, least, _SCALES[1]).item()

    def _within_hosts(self, scale: float, stretch: float) -> Spacing:
        spacing = self._spacing(np.maximum(scale, self._host_scales[self.hosts]), stretch)
        # A host may be too full even for max_interval.
        return spacing.slowed(np.maximum(1.0, self._host_loads(spacing.frequency))[self.hosts])

    def _spacing(self, scales: Floats, stretch: float) -> Spacing:
        wanted, longest = scales * self._intervals, self._longest * stretch
        if POLICIES[self.policy].random:
            return random_spacing(wanted, self._shortest, longest, self.tick)
        return even_spacing(wanted, self._shortest, longest)

    def _mean_delay(self, spacing: Spacing) -> float:
        return float(self.rates @ spacing.delay / self.rates.sum())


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

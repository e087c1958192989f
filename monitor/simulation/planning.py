"""Predict the mean delay and the probes of a config, for `monitor plan`.

It uses the scheduler's own model, `SteadyState`, in which a target is probed every `scale ÷ demand`
seconds. The daemon corrects that model by what it measures. A plan has no measurements, so it
works out two more effects in advance:

- A full host gives its probes to its busiest targets, as if they all had a larger scale.
- Overdue targets get only half of a budget that is used up, so `max_interval` can be stretched.

Scales are found by bisection, which needs no earlier answer and finds the least one that will do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.scheduling import POLICIES, Binding, cyclic_schedule
from monitor.scheduling.price import steady_state
from monitor.scheduling.price.steady_state import SPEND_TOLERANCE, Spacing, SteadyState, main_cause
from monitor.scheduling.values import Flags, Floats, Ints, Numbers

_LARGEST_BUDGET = 2**24
# The largest demand is made 1 here, so the scale is that target's interval in seconds.
_LEAST_SCALE, _LARGEST_SCALE = 1e-9, 1e12
_PRECISION = 1.00001  # a little coarser than `_bisect` reaches


@dataclass(frozen=True, slots=True)
class Prediction:
    budget: int
    mean_delay: float  # seconds, over all items
    probes_per_second: float
    probe_rates: Floats  # of each target
    limited_by: Binding
    full_hosts: list[int]  # those that cause the most delay first
    at_min_interval: int  # the number of targets that it holds back
    forced_share: float  # the part of the probes that `max_interval` causes
    keeps_max_interval: bool


class Planner:
    """Each array has an entry for each target, except that `host_gaps` has one for each host."""

    def __init__(
        self,
        policy: str,
        tick: float,
        rates: Floats,
        weights: Floats,
        min_intervals: Floats,
        max_intervals: Floats,
        hosts: Ints,
        host_gaps: Floats,
    ) -> None:
        self.policy, self.tick = policy, tick
        self._has_max_interval = np.isfinite(max_intervals)
        self._shortest_period = 0.0  # in slots; only `cyclic` has one
        if policy == "cyclic":
            periods = cyclic_schedule(weights * rates)[0]
            self._shortest_period, demand = float(periods.min()), 1 / periods
        else:
            demand = POLICIES[policy].demand(weights, np.maximum(rates, 1e-15))
        shortest, longest = steady_state.in_whole_ticks(min_intervals, max_intervals, tick)
        self._model = model = SteadyState(
            tick=tick,
            random=POLICIES[policy].random,
            demand=demand / demand.max(),
            shortest=shortest,
            longest=longest,
            host=hosts,
            host_gap=host_gaps[hosts],
            copies=np.ones(len(rates)),
            rate=rates,
            unannounced=np.ones(len(rates)),
        )

        def overloaded(scales: Floats) -> Flags:
            # The margin keeps rounding errors from overloading a host that is exactly full.
            return model.host_loads(model.spacing(scales[hosts])) > 1 + 1e-12

        # For each target, the least scale at which its host has room for all its targets.
        each = np.ones(len(host_gaps))
        self._host_scale = _bisect(overloaded, _LEAST_SCALE * each, _LARGEST_SCALE * each)[hosts]

    def predict(
        self, budget: int, spend: float | None = None, goal: float | None = None
    ) -> Prediction:
        """`spend` is in probes a second, and `goal` is a mean delay."""
        budget_rate = budget / self.tick
        # Each limit in turn raises the least scale. The last one to do so binds.
        # `cyclic` starts higher, since it leaves slots idle and does not shorten its periods.
        least, binds = self._shortest_period / budget_rate or _LEAST_SCALE, Binding.BUDGET
        if spend:
            scale = min(self._model.largest_scale(spend), self._scale_for_probes(spend, least))
            if scale > least * _PRECISION:
                least, binds = scale, Binding.SPEND
        if goal and self._mean_delay(least) < goal:
            least = _bisect(lambda scale: self._mean_delay(scale) < goal, least, _LARGEST_SCALE)
            binds = Binding.DELAY_GOAL
        scale, stretch = self._scale_for_probes(budget_rate, least), 1.0
        if scale > least * _PRECISION:
            binds = Binding.BUDGET
            if (stretch := self._stretch(budget_rate, least)) > 1:
                scale = self._scale_for_probes(budget_rate, least, stretch)
        return self._describe(budget, spend, scale, stretch, binds)

    def best(self) -> Prediction:
        """The prediction for an unlimited budget."""
        return self.predict(_LARGEST_BUDGET)

    def budget_for(self, delay: float) -> Prediction | None:
        """The smallest budget with a mean delay of at most `delay`, if there is one."""
        enough, delay = self.best(), delay * _PRECISION
        if enough.mean_delay > delay:
            return None
        too_small = 0
        while enough.budget - too_small > 1:
            # Budgets span many orders of magnitude, so halve the ratio and not the difference.
            middle = max(too_small + 1, int(math.sqrt(max(1, too_small) * enough.budget)))
            trial = self.predict(middle)
            if trial.mean_delay <= delay:
                enough = trial
            else:
                too_small = middle
        return enough

    def _spacing(self, scale: float, stretch: float = 1.0) -> Spacing:
        spacing = self._model.spacing(np.maximum(scale, self._host_scale), stretch)
        # A host is still overloaded if its targets' `max_interval`s ask for more than it allows.
        return self._model.within_host_limits(spacing)

    def _mean_delay(self, scale: float) -> float:
        return self._model.totals(self._spacing(scale)).delay

    def _scale_for_probes(self, probes: float, least: float, stretch: float = 1.0) -> float:
        """The least scale that makes no more than so many probes a second."""

        def too_many(scale: float) -> bool:
            return bool(self._spacing(scale, stretch).frequency.sum() > probes * 1.000001)

        return _bisect(too_many, least, _LARGEST_SCALE)

    def _stretch(self, budget_rate: float, least_scale: float) -> float:
        """The factor on `max_interval` at which overdue targets take at most half of the budget."""

        def take_too_much(stretch: float) -> bool:
            scale = self._scale_for_probes(budget_rate, least_scale, stretch)
            return bool(self._spacing(scale, stretch).forced.sum() > budget_rate / 2)

        return _bisect(take_too_much, 1.0, 1e6, steps=14) if take_too_much(1.0) else 1.0

    def _describe(
        self, budget: int, spend: float | None, scale: float, stretch: float, binds: Binding
    ) -> Prediction:
        """`binds` is the limit that set the scale. Others may still cause more of the delay."""
        model, spacing = self._model, self._spacing(scale, stretch)
        probes, mean_delay = model.totals(spacing)
        forced_share = float(spacing.forced.sum()) / probes
        overspent = spend and probes > SPEND_TOLERANCE * spend
        if overspent or (binds is Binding.BUDGET and forced_share > 1 / 3):
            binds = Binding.MAX_INTERVAL

        on_full_host = self._host_scale > max(scale, 2 * _LEAST_SCALE)
        near_shortest = ~on_full_host & (spacing.frequency * model.shortest > 0.75)
        at_min_interval = near_shortest & (model.shortest > self.tick)
        held_by = {
            binds: ~(on_full_host | near_shortest),
            Binding.HOSTS: on_full_host,
            Binding.MIN_INTERVAL: at_min_interval,
            Binding.TICK: near_shortest & ~at_min_interval,
        }
        delays = model.rate * spacing.delay
        by_host = np.bincount(model.host, delays * on_full_host)
        within_longest = spacing.frequency * model.longest > 0.999
        return Prediction(
            budget=budget,
            mean_delay=mean_delay,
            probes_per_second=probes,
            probe_rates=spacing.frequency,
            limited_by=binds if binds is Binding.DELAY_GOAL else main_cause(delays, held_by),
            full_hosts=(-by_host).argsort()[: np.count_nonzero(by_host)].tolist(),
            at_min_interval=int(at_min_interval.sum()),
            forced_share=forced_share,
            keeps_max_interval=bool(within_longest[self._has_max_interval].all()),
        )


def _bisect(
    too_low: Callable[[Numbers], bool | Flags], low: Numbers, high: Numbers, steps: int = 24
) -> Numbers:
    """The least value from `low` to `high` that is not too low. Arrays are separate problems."""
    for _ in range(steps):
        middle = np.sqrt(low * high)  # it halves their ratio, not their difference
        low, high = np.where(too_low(middle), (middle, high), (low, middle))
    return high

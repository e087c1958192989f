"""Predict the mean delay and the probes of a config, for `monitor plan`.

It uses the scheduler's own model, `SteadyState`, in which a target is probed every `scale ÷ demand`
seconds. The daemon corrects that model by what it measures. A plan has no measurements, so it
works out two more effects in advance:

- A full host serves its promised targets first, and then the busiest, as if at a larger scale.
- Overdue targets get only half of a budget that is used up, so `max_interval` can be stretched.

Scales are found by bisection, which needs no earlier answer and finds the least one that will do.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from monitor.scheduling import POLICIES, Binding, cyclic_schedule
from monitor.scheduling.price import steady_state
from monitor.scheduling.price.steady_state import SPEND_TOLERANCE, Spacing, SteadyState, main_cause
from monitor.scheduling.values import Flags, Floats, Ints, Numbers
from monitor.settings import HostLimits
from monitor.target import Kind, Target

_LARGEST_BUDGET = 2**24
# The largest demand is made 1 here, so the scale is that target's interval in seconds.
_LEAST_SCALE, _LARGEST_SCALE = 1e-9, 1e12
_PRECISION = 1.00001  # a little coarser than `_bisect` reaches


@dataclass(frozen=True, slots=True)
class Prediction:
    budget: int
    mean_delay: float  # seconds, over all items; see `SteadyState` for promised targets
    probes_per_second: float
    probe_rates: Floats  # of each target
    limited_by: Binding
    full_hosts: list[int]  # those that cause the most delay first
    at_min_interval: int  # the number of targets that it holds back
    forced_share: float  # the part of the probes that `max_interval` causes, without health checks
    health_share: float
    overdue: Flags  # which targets wait longer than their `max_interval`
    missed: dict[Binding, list[int]]  # the targets that miss their `mean_delay`, by the cause

    @property
    def keeps_max_interval(self) -> bool:
        return not self.overdue.any()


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
        mean_delays: Floats | float = math.inf,
        health: Flags | bool = False,
    ) -> None:
        self.policy, self.tick = policy, tick
        self._mean_delays = np.broadcast_to(mean_delays, rates.shape)
        health, promised = np.broadcast_to(health, rates.shape), np.isfinite(self._mean_delays)
        weights = weights * ~promised
        self._has_max_interval = np.isfinite(max_intervals)
        self._shortest_period = 0.0  # in slots; only `cyclic` has one
        if policy == "cyclic":
            periods = cyclic_schedule(weights * rates)[0]
            self._shortest_period, demand = float(periods.min()), ~promised / periods
        else:
            demand = POLICIES[policy].demand(weights, np.maximum(rates, 1e-15))
        shortest, longest = steady_state.in_whole_ticks(min_intervals, max_intervals, tick)
        self._model = model = SteadyState(
            tick=tick,
            random=POLICIES[policy].random,
            demand=demand / (demand.max() or 1.0),
            shortest=shortest,
            longest=longest,
            host=hosts,
            host_gap=host_gaps[hosts],
            copies=np.ones(len(rates)),
            # Health checks have few items, but their short delays would hide those of the others.
            rate=np.where(health, rates * 1e-6, rates),
            unannounced=np.ones(len(rates)),
            gap=steady_state.even_gap(self._mean_delays, tick),
            health=health,
        )

        def overloaded(scales: Floats) -> Flags:
            # The margin keeps rounding errors from overloading a host that is exactly full.
            return model.host_loads(model.spacing(scales[hosts])) > 1 + 1e-12

        # For each target, the least scale at which its host has room for all its targets.
        each = np.ones(len(host_gaps))
        self._host_scale = _bisect(overloaded, _LEAST_SCALE * each, _LARGEST_SCALE * each)[hosts]

    @classmethod
    def of(
        cls, policy: str, tick: float, targets: Sequence[Target], rates: Floats, limits: HostLimits
    ) -> Self:
        """It numbers the hosts in the order of `host_names`."""
        numbers = {host: number for number, host in enumerate(host_names(targets, limits))}
        return cls(
            policy=policy,
            tick=tick,
            rates=rates,
            weights=np.array([target.weight for target in targets]),
            min_intervals=np.array([target.min_interval for target in targets]),
            max_intervals=np.array([target.max_interval for target in targets]),
            hosts=np.array([numbers[limits.paced_as(target.host)] for target in targets]),
            host_gaps=np.array([limits.of(host).gap for host in numbers]),
            mean_delays=np.array([target.mean_delay for target in targets]),
            health=np.array([target.reading.kind is Kind.HEALTH for target in targets]),
        )

    def predict(
        self, budget: int, spend: float | None = None, goal: float | None = None
    ) -> Prediction:
        """`spend` is in probes a second, and `goal` is a mean delay."""
        budget_rate = budget / self.tick
        short_of = self._fit_promises(budget_rate, spend)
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
        return self._describe(budget, spend, scale, stretch, binds, short_of)

    def best(self) -> Prediction:
        """The prediction for an unlimited budget."""
        return self.predict(_LARGEST_BUDGET)

    def budget_for(self, delay: float) -> Prediction | None:
        """The smallest budget that gives this mean delay and keeps the promises, if any does."""
        enough, delay = self.best(), delay * _PRECISION
        if enough.mean_delay > delay:
            return None
        too_small = 0
        while enough.budget - too_small > 1:
            # Budgets span many orders of magnitude, so halve the ratio and not the difference.
            middle = max(too_small + 1, int(math.sqrt(max(1, too_small) * enough.budget)))
            trial = self.predict(middle)
            if trial.mean_delay <= delay and Binding.BUDGET not in trial.missed:
                enough = trial
            else:
                too_small = middle
        return enough

    def _fit_promises(self, budget_rate: float, spend: float | None) -> Binding:
        """Stretch the even gaps as the daemon would, and say which limit stretches them most."""
        model = self._model
        model.stretch = 1.0
        if spend:
            model.fit_promises(spend, steady_state.OVERDUE_PART_OF_SPEND)
        for_spend = model.stretch
        model.fit_promises(budget_rate, steady_state.OVERDUE_PART_OF_BUDGET)
        return Binding.BUDGET if model.stretch > for_spend else Binding.SPEND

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
        self,
        budget: int,
        spend: float | None,
        scale: float,
        stretch: float,
        binds: Binding,
        short_of: Binding,
    ) -> Prediction:
        """`binds` is the limit that set the scale. Others may still cause more of the delay."""
        model, spacing = self._model, self._spacing(scale, stretch)
        probes, mean_delay = float(spacing.frequency.sum()), model.totals(spacing).delay
        overspent = spend and probes > SPEND_TOLERANCE * spend
        if overspent or (binds is Binding.BUDGET and spacing.forced.sum() > probes / 3):
            binds = model.overdue_cause(spacing)

        missed = self._missed(spacing, short_of)
        on_full_host = self._host_scale > max(scale, 2 * _LEAST_SCALE)
        near_shortest = ~on_full_host & (spacing.frequency * model.shortest > 0.75)
        near_shortest &= ~model.health  # its cadence is no limit that the user set
        at_min_interval = near_shortest & (model.shortest > self.tick)
        held_by = {
            binds: ~(on_full_host | near_shortest),
            Binding.HOSTS: on_full_host,
            Binding.MIN_INTERVAL: at_min_interval,
            Binding.TICK: near_shortest & ~at_min_interval,
        }
        delays = model.rate * spacing.delay
        by_host = np.bincount(model.host, delays * on_full_host)
        if missed:
            binds = max(missed, key=lambda limit: len(missed[limit]))
        elif model.only_promises and not overspent:
            binds = Binding.MEAN_DELAY
        elif binds not in (Binding.DELAY_GOAL, Binding.HEALTH_CHECKS):
            binds = main_cause(delays, held_by)
        return Prediction(
            budget=budget,
            mean_delay=mean_delay,
            probes_per_second=probes,
            probe_rates=spacing.frequency,
            limited_by=binds,
            full_hosts=(-by_host).argsort()[: np.count_nonzero(by_host)].tolist(),
            at_min_interval=int(at_min_interval.sum()),
            forced_share=float(spacing.forced[~model.health].sum()) / probes,
            health_share=float(spacing.frequency[model.health].sum()) / probes,
            overdue=self._has_max_interval & (spacing.frequency * model.longest <= 0.999),
            missed=missed,
        )

    def _missed(self, spacing: Spacing, short_of: Binding) -> dict[Binding, list[int]]:
        model = self._model
        least_gaps = {
            Binding.TICK: np.full(len(model.gap), self.tick),
            Binding.MIN_INTERVAL: model.shortest,
            short_of: np.minimum(model.gap * model.stretch, model.longest),
            Binding.HOSTS: 1 / spacing.frequency / _PRECISION,
        }
        allowed = steady_state.DELAY_TOLERANCE * 2 * self._mean_delays
        misses = steady_state.missed_by(least_gaps, allowed)
        return {limit: rows.tolist() for limit, rows in misses.items()}


def host_names(targets: Sequence[Target], limits: HostLimits) -> list[str]:
    """The names under which the targets' hosts are paced."""
    return list(dict.fromkeys(limits.paced_as(target.host) for target in targets))


def _bisect(
    too_low: Callable[[Numbers], bool | Flags], low: Numbers, high: Numbers, steps: int = 24
) -> Numbers:
    """The least value from `low` to `high` that is not too low. Arrays are separate problems."""
    for _ in range(steps):
        middle = np.sqrt(low * high)  # it halves their ratio, not their difference
        low, high = np.where(too_low(middle), (middle, high), (low, middle))
    return high

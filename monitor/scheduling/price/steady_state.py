"""Predict the probes and the mean delay that a scale gives, if every rate is steady.

A target is probed every `scale ÷ demand` seconds, as far as its `min_interval`, its `max_interval`
and its host's gap allow. The scheduler's price and `monitor plan` both rest on this model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.scheduling.values import Binding, Flags, Floats, Ints

# Intervals are compared with this part of a tick to spare. Instants are rounded, and without it an
# interval of six ticks could turn into seven.
TICK_TOLERANCE = 1e-3
SPEND_TOLERANCE = 1.02  # `spend` counts as kept up to this multiple of it

# The policy keeps this part of `spend`, however many probes `max_interval` and pings take.
_POLICY_PART = 0.1
_NO_MAX_INTERVAL = 1e12  # seconds; it stands in for infinity
_SOLVER_TOLERANCE = 0.004  # relative


class Spacing(NamedTuple):
    """How each target is probed."""

    frequency: Floats  # probes a second
    delay: Floats  # the mean delay of its items
    forced: Floats  # the probes a second that are made because `max_interval` has passed


class Totals(NamedTuple):
    probes: float  # a second
    delay: float  # the mean over all items


@dataclass(kw_only=True)
class SteadyState:
    """A set of targets with steady rates. Each array has an entry for each target."""

    tick: float
    random: bool  # see `Policy.random`
    demand: Floats
    shortest: Floats  # the two results of `in_whole_ticks`
    longest: Floats
    host: Ints
    host_gap: Floats
    copies: Floats  # in a sample, the number of targets that each one stands for
    rate: Floats  # the items a second of all those copies together
    unannounced: Floats  # the part of those items that no ping announces

    def __post_init__(self) -> None:
        self.total_rate = float(self.rate.sum())
        self.total_demand = float(self.demand @ self.copies)
        self.pings = float(self.rate @ (1 - self.unannounced))  # a second; each causes a probe
        # At this scale every target is probed as often as it may be, so a smaller one is no use.
        margin = 20 if self.random else 4
        self.least_scale = float((self.demand * self.shortest).min()) / margin
        self._polled_share = self.rate * self.unannounced / self.rate.sum()  # of all items
        self._any_host_gap = bool(self.host_gap.any())
        self._predicted: dict[float, Totals] = {}

    def predict(self, scale: float) -> Totals:
        if scale not in self._predicted:
            self._predicted[scale] = self.totals(self.within_host_limits(self.spacing(scale)))
        return self._predicted[scale]

    def scale_for_probes(self, probes: float, guess: float, most: float) -> float:
        """The scale, up to `most`, that gives so many probes a second."""
        return self._solve(lambda scale: probes / self.predict(scale).probes, guess, most)

    def scale_for_delay(self, delay: float, guess: float) -> float:
        most = 1000 * delay * float(self.demand.max())
        return self._solve(lambda scale: self.predict(scale).delay / delay, guess, most)

    def largest_scale(self, spend: float) -> float:
        """The scale at which the policy's own probes are the least part of `spend` it keeps."""
        return self.total_demand / (_POLICY_PART * spend)

    def spacing(self, scale: float | Floats, stretch: float = 1.0) -> Spacing:
        """The spacing within each target's own limits, with `max_interval` times `stretch`."""
        wanted, longest = scale / self.demand, self.longest * stretch
        if self.random:
            return _random_spacing(wanted, self.shortest, longest, self.tick)
        interval = np.minimum(np.maximum(wanted, self.shortest), longest)
        return Spacing(1 / interval, interval / 2, (wanted > longest) / interval)

    def host_loads(self, spacing: Spacing) -> Floats:
        """For each host, the probes that its targets want ÷ the probes that its gap allows."""
        loads = np.bincount(self.host, spacing.frequency * self.copies * self.host_gap)
        return loads.astype(np.float64, copy=False)

    def within_host_limits(self, spacing: Spacing) -> Spacing:
        """Slow all targets of an overloaded host by the same factor."""
        if not self._any_host_gap:
            return spacing
        factor = self._overload(spacing)
        return Spacing(spacing.frequency / factor, spacing.delay * factor, spacing.forced / factor)

    def totals(self, spacing: Spacing) -> Totals:
        # An announced item waits only for the next tick.
        delay = self._polled_share @ spacing.delay + self.pings / self.total_rate * self.tick / 2
        return Totals(float(spacing.frequency @ self.copies + self.pings), float(delay))

    def binding_limit(self, scale: float) -> Binding:
        """The limit that causes most of the delay, at a scale that leaves probes to spare."""
        spacing = self.spacing(scale)
        overload = self._overload(spacing)
        overloaded, has_min_interval = overload > 1, self.shortest > self.tick
        held_by = {
            Binding.HOSTS: overloaded,
            Binding.MIN_INTERVAL: ~overloaded & has_min_interval,
            Binding.TICK: ~overloaded & ~has_min_interval,
        }
        return main_cause(self._polled_share * spacing.delay * overload, held_by)

    def _overload(self, spacing: Spacing) -> Floats:
        """For each target, the load of its host, or 1 if the host has room."""
        return np.maximum(1.0, self.host_loads(spacing)[self.host])

    def _solve(self, ratio: Callable[[float], float], guess: float, most: float) -> float:
        """The scale at which `ratio`, which grows with it, is 1; or else the nearer bound.

        The ratio is nearly proportional to the scale, and the guess is the previous answer. So
        dividing the scale by the ratio usually ends the search. If it does not, the steps grow
        until the answer is bracketed, and then interpolate on logarithms.
        """
        least = min(self.least_scale, most)
        scale, stride = min(max(guess, least), most), 1.0
        below = above = None
        for _ in range(40):
            error = math.log(max(ratio(scale), 1e-300))
            if abs(error) < _SOLVER_TOLERANCE or scale == (least if error > 0 else most):
                break
            if error > 0:
                above = (scale, error)
            else:
                below = (scale, error)
            if below and above:
                (low, low_error), (high, high_error) = below, above
                part = min(0.9, max(0.1, low_error / (low_error - high_error)))
                scale = low * (high / low) ** part
            else:
                step = min(50.0, max(-50.0, -error * stride))
                scale, stride = min(max(scale * math.exp(step), least), most), 3 * stride
        return scale


def in_whole_ticks(
    min_interval: Floats, max_interval: Floats, tick: float
) -> tuple[Floats, Floats]:
    """The shortest and the longest interval that can occur, since probes start only at ticks."""
    shortest = np.maximum(1.0, np.ceil(min_interval / tick - TICK_TOLERANCE)) * tick
    longest = np.ceil(np.minimum(max_interval, _NO_MAX_INTERVAL) / tick - TICK_TOLERANCE) * tick
    return shortest, np.maximum(shortest, longest)


def main_cause(delays: Floats, held_by: Mapping[Binding, Flags]) -> Binding:
    """The limit whose targets account for the largest sum of `delays`."""
    return max(held_by, key=lambda limit: delays[held_by[limit]].sum())


def _random_spacing(wanted: Floats, shortest: Floats, longest: Floats, tick: float) -> Spacing:
    """Each interval is the shortest one plus a geometric wait, which is cut off at the longest."""
    uncut_mean = tick / np.expm1(np.minimum(tick / wanted, 100.0))
    room = np.minimum((longest - shortest) / uncut_mean, 100.0)
    chance_cut, chance_uncut = np.exp(-room), -np.expm1(-room)
    # The mean of the wait, and of its square.
    mean = uncut_mean * chance_uncut
    square = 2 * uncut_mean**2 * np.maximum(0.0, chance_uncut - room * chance_cut) + tick * mean
    interval = shortest + mean
    # With intervals T, an item that appears at a random time waits E[T²] ÷ 2E[T].
    delay = (shortest**2 + 2 * shortest * mean + square) / (2 * interval)
    return Spacing(1 / interval, delay, chance_cut / interval)

"""Predict the probes and the mean delay that a scale gives, if every rate is steady.

A target is probed every `scale ÷ demand` seconds, as far as its `min_interval`, its `max_interval`
and its host's gap allow. One with a `mean_delay` is probed at its even gap, at any scale. The
scheduler's price and `monitor plan` both rest on this model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from monitor.scheduling.values import Binding, Flags, Floats, Ints, Rows

# Intervals are compared with this part of a tick to spare. Instants are rounded, and without it an
# interval of six ticks could turn into seven.
TICK_TOLERANCE = 1e-3
SPEND_TOLERANCE = 1.02  # `spend` counts as kept up to this multiple of it
DELAY_TOLERANCE = 1.15  # the same for `delay_goal` and `mean_delay`
# The policy keeps this part of the probes, however many `max_interval`, pings and promises take.
POLICY_PART = 0.1
# The most that `max_interval` and pings take ahead of the promises.
OVERDUE_PART_OF_SPEND, OVERDUE_PART_OF_BUDGET = 0.8, 0.5

# A promised target waits at most so many of its mean delays. The manual says 8, which leaves time
# to find a slot.
_LONGEST_GAP = 7.8
_MOST_STRETCH = 1e6
_NO_MAX_INTERVAL = 1e12  # seconds; it stands in for infinity
_SOLVER_TOLERANCE = 0.004  # relative


class Spacing(NamedTuple):
    """How each target is probed."""

    frequency: Floats  # probes a second
    delay: Floats  # the mean delay of its items
    forced: Floats  # the probes a second that are made because `max_interval` has passed


class Totals(NamedTuple):
    probes: float  # a second, without those of promised targets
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
    gap: Floats  # its `even_gap`, or inf
    health: Flags

    def __post_init__(self) -> None:
        self.pings = float(self.rate @ (1 - self.unannounced))  # a second; each causes a probe
        self.promised = promised = np.isfinite(self.gap)
        self.stretch = 1.0  # the factor on the even gaps: see `fit_promises`
        self._promised_rows = promised.nonzero()[0]
        # All other targets have a fixed interval, so the policy has nothing to choose.
        self.only_promises = promised.any() and (promised | (self.shortest == self.longest)).all()
        self.total_demand = float(self.demand @ self.copies) or 1.0
        # Promised targets have no demand. Any number will do that can be divided by.
        self.demand = np.where(promised, self.demand.max() or 1.0, self.demand)
        # The mean delay is that of the policy's targets, or of the promised ones if it has none.
        self.rate = np.where(promised == self.only_promises, self.rate, self.rate * 1e-9)
        self.total_rate = float(self.rate.sum())
        # At this scale every target is probed as often as it may be, so a smaller one is no use.
        margin = 20 if self.random else 4
        self.least_scale = float((self.demand * self.shortest).min()) / margin
        self._polled_share = self.rate * self.unannounced / self.rate.sum()  # of all items
        self._pinged_share = float(self.rate @ (1 - self.unannounced)) / self.total_rate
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
        return self.total_demand / (POLICY_PART * spend)

    def fit_promises(self, probes: float, overdue_part: float, ratio: float = 1.0) -> float:
        """Raise `stretch` until the promised targets fit into so many probes a second.

        Pings and `max_interval` go first, up to their part of the probes, and the policy keeps
        its own. `ratio` is the probes that promised targets take ÷ those of their even gaps.
        Returns the probes a second that they then take.
        """
        if not len(self._promised_rows):
            return 0.0
        others = ~self.promised
        overdue = self.pings + float(self.copies[others] @ (1 / self.longest[others]))
        room = probes - min(overdue, overdue_part * probes)
        room -= 0.0 if self.only_promises else POLICY_PART * probes
        self._predicted.clear()
        for _ in range(40):
            spacing = self.within_host_limits(self.spacing(self.demand * _NO_MAX_INTERVAL))
            taken = ratio * float(spacing.frequency @ (self.copies * self.promised))
            if taken <= room * (1 + _SOLVER_TOLERANCE) or self.stretch >= _MOST_STRETCH:
                break
            self.stretch *= taken / room
        return taken

    def spacing(self, scale: float | Floats, stretch: float = 1.0) -> Spacing:
        """The spacing within each target's own limits, with `max_interval` times `stretch`."""
        wanted, longest = scale / self.demand, self.longest * stretch
        if self.random:
            spacing = _random_spacing(wanted, self.shortest, longest, self.tick)
        else:
            interval = np.minimum(np.maximum(wanted, self.shortest), longest)
            spacing = Spacing(1 / interval, interval / 2, (wanted > longest) / interval)
        if len(rows := self._promised_rows):
            gaps = (self.gap[rows] * self.stretch).clip(self.shortest[rows], longest[rows])
            spacing.frequency[rows], spacing.delay[rows] = 1 / gaps, gaps / 2
            spacing.forced[rows] = (gaps == longest[rows]) / gaps
        return spacing

    def overdue_cause(self, spacing: Spacing) -> Binding:
        """Whose intervals force more probes: the health checks', or the other targets'."""
        held_by = {Binding.MAX_INTERVAL: ~self.health, Binding.HEALTH_CHECKS: self.health}
        return main_cause(spacing.forced * self.copies, held_by)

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
        delay = self._polled_share @ spacing.delay + self._pinged_share * self.tick / 2
        probes = spacing.frequency @ (self.copies * ~self.promised) + self.pings
        return Totals(float(probes) or 1e-12, float(delay))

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


def even_gap(mean_delay: Any, tick: float, unannounced: Any = 1.0) -> Any:
    """The time between probes that keeps a `mean_delay`: twice it, or more if a hub helps."""
    gap = _rounded_down(2 * mean_delay / np.sqrt(unannounced), tick)
    return np.minimum(gap, longest_gap(mean_delay, tick))


def longest_gap(mean_delay: Any, tick: float) -> Any:
    return _rounded_down(_LONGEST_GAP * mean_delay, tick)


def _rounded_down(seconds: Any, tick: float) -> Any:
    return np.maximum(1.0, np.floor(seconds / tick + TICK_TOLERANCE)) * tick


def missed_by(least_gaps: Mapping[Binding, Floats], allowed: Floats) -> dict[Binding, Rows]:
    """The targets whose gap is longer than `allowed`, each under the limit that makes it longest.

    `least_gaps` has the gaps that each limit allows. Of two that are equal, the first is named.
    """
    longest = reduce(np.maximum, least_gaps.values())
    unexplained, missed = longest > allowed, {}
    for limit, gaps in least_gaps.items():
        if len(rows := (unexplained & (gaps == longest)).nonzero()[0]):
            missed[limit], unexplained[rows] = rows, False
    return missed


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

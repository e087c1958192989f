"""The spend and the mean delay that each price would give, if all rates were steady.

A price is handled as a *scale*: a target is worth a probe every `scale ÷ demand` seconds. With
square-root demands that interval is √(2θ/π), so the price θ is scale² / 2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.scheduling.columns import Columns, Floats, Rows
from monitor.scheduling.spacing import Spacing, even_spacing, in_whole_ticks, random_spacing
from monitor.scheduling.types import Binding

_SAMPLE = 2000  # targets that stand for a longer list
_CLOSE_ENOUGH = 0.004  # of a logarithm


class Prospect(NamedTuple):
    probes: float = 0.0  # a second
    delay: float = 0.0  # the mean over items


class Outlook:
    """Of the targets that are not failing, as they are at one instant."""

    def __init__(
        self, columns: Columns, rates: Floats, tick: float, random: bool, goal: float | None
    ) -> None:
        rows, self._copies = _sample(columns, rates)
        self._tick, self._random = tick, random
        self._demand = np.maximum(columns.demand[rows], 1e-12)
        self._shortest, self._longest = in_whole_ticks(
            columns.min_interval[rows], columns.max_interval[rows], tick
        )
        self._hosts, self._host_gaps = columns.host[rows], columns.host_gap[rows]
        self._paced_hosts = bool(self._host_gaps.any())
        items = np.maximum(rates[rows], 1e-15) * self._copies
        if goal:
            # A health check has a short delay and no items: that excuses no long one elsewhere.
            items[columns.guessed[rows] & (self._longest < 2 * goal)] *= 1e-6
        unannounced = columns.unannounced[rows]
        self.pings = float(items @ (1 - unannounced))  # each causes a probe
        self._polled = items * unannounced / items.sum()
        self.items = float(items.sum())
        self.total_demand = float(self._demand @ self._copies)
        # Below this scale, every target is probed as often as it may be.
        self.least_scale = float((self._demand * self._shortest).min()) / (20 if random else 4)
        self._seen: dict[float, Prospect] = {}

    def at(self, scale: float) -> Prospect:
        if scale not in self._seen:
            spacing = self._spacing(scale)
            if self._paced_hosts:
                spacing = spacing.slowed(self._crowding(spacing))
            delay = self._polled @ spacing.delay + self.pings / self.items * self._tick / 2
            probes = spacing.frequency @ self._copies + self.pings
            self._seen[scale] = Prospect(float(probes), float(delay))
        return self._seen[scale]

    def scale_for_probes(self, probes: float, start: float, most: float) -> float:
        return self._solve(lambda scale: probes / self.at(scale).probes, start, most)

    def scale_for_delay(self, delay: float, start: float) -> float:
        most = 1000 * delay * float(self._demand.max())
        return self._solve(lambda scale: self.at(scale).delay / delay, start, most)

    def obstacle(self, scale: float) -> Binding:
        """The limit under which most of the delay arises, when probes are to spare."""
        spacing = self._spacing(scale)
        crowding = self._crowding(spacing)
        waiting = self._polled * spacing.delay * crowding
        crowded, by_setting = crowding > 1, self._shortest > self._tick
        causes = {
            Binding.HOSTS: crowded,
            Binding.MIN_INTERVAL: ~crowded & by_setting,
            Binding.TICK: ~crowded & ~by_setting,
        }
        return max(causes, key=lambda cause: waiting[causes[cause]].sum())

    def _spacing(self, scale: float) -> Spacing:
        if self._random:
            return random_spacing(scale / self._demand, self._shortest, self._longest, self._tick)
        return even_spacing(scale / self._demand, self._shortest, self._longest)

    def _crowding(self, spacing: Spacing) -> Floats:
        """For each target, the probes wanted of its host over those that the host allows."""
        loads = np.bincount(self._hosts, spacing.frequency * self._copies * self._host_gaps)
        return np.maximum(1.0, loads[self._hosts])

    def _solve(self, ratio: Callable[[float], float], start: float, most: float) -> float:
        """The scale at which a ratio that grows with it is 1, or else the nearer bound.

        On logarithms the ratio is nearly a line of slope 1, and the last answer is nearly right.
        """
        least = min(self.least_scale, most)
        scale, stride = min(max(start, least), most), 1.0
        below = above = None
        for _ in range(40):
            error = math.log(max(ratio(scale), 1e-300))
            if abs(error) < _CLOSE_ENOUGH or scale == (least if error > 0 else most):
                break
            if error > 0:
                above = (scale, error)
            else:
                below = (scale, error)
            if below and above:
                part = min(0.9, max(0.1, below[1] / (below[1] - above[1])))
                scale = below[0] * (above[0] / below[0]) ** part
            else:
                step = min(50.0, max(-50.0, -error * stride))
                scale, stride = min(max(scale * math.exp(step), least), most), 3 * stride
        return scale


def _sample(columns: Columns, rates: Floats) -> tuple[Rows, Floats]:
    """Rows, and how many targets each stands for. The busier a target, the likelier it is in."""
    rows = (~columns.failing[: columns.size]).nonzero()[0]
    if not len(rows):
        rows = np.arange(columns.size)
    if len(rows) <= _SAMPLE:
        return rows, np.ones(len(rows))
    sizes = rates[rows] + 1e-15
    sizes += sizes.mean()
    edges = sizes.cumsum()
    stride = edges[-1] / _SAMPLE
    drawn = edges.searchsorted((np.arange(_SAMPLE) + 0.5) * stride)
    return rows[drawn], stride / sizes[drawn]

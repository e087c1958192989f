"""How often a target is probed and how long its items wait, if its rate is steady."""

from typing import NamedTuple

import numpy as np

from monitor.scheduling.columns import Floats

# Of a tick. Instants are rounded, and an interval of six ticks must not turn into seven.
SLACK = 1e-3
_LONGEST = 1e12  # seconds; stands in for no max_interval


class Spacing(NamedTuple):
    frequency: Floats  # probes a second
    delay: Floats  # the mean wait of an item
    forced: Floats  # the part of `frequency` that max_interval causes

    def slowed(self, factors: Floats) -> "Spacing":
        return Spacing(self.frequency / factors, self.delay * factors, self.forced / factors)


def in_whole_ticks(shortest: Floats, longest: Floats, tick: float) -> tuple[Floats, Floats]:
    """What `min_interval` and `max_interval` come to, since probes start only at ticks."""
    shortest = np.maximum(1.0, np.ceil(shortest / tick - SLACK)) * tick
    longest = np.ceil(np.minimum(longest, _LONGEST) / tick - SLACK) * tick
    return shortest, np.maximum(shortest, longest)


def even_spacing(wanted: Floats, shortest: Floats, longest: Floats) -> Spacing:
    """Every interval is the wanted one, as far as the two limits allow."""
    interval = np.minimum(np.maximum(wanted, shortest), longest)
    return Spacing(1 / interval, interval / 2, (wanted > longest) / interval)


def random_spacing(wanted: Floats, shortest: Floats, longest: Floats, tick: float) -> Spacing:
    """A geometric number of ticks on top of the shortest interval, cut off at the longest."""
    extra = tick / np.expm1(np.minimum(tick / wanted, 100.0))
    room = np.minimum((longest - shortest) / extra, 100.0)
    cut, kept = np.exp(-room), -np.expm1(-room)
    mean = extra * kept
    square = 2 * extra**2 * np.maximum(0.0, kept - room * cut) + tick * mean
    interval = shortest + mean
    delay = (shortest**2 + 2 * shortest * mean + square) / (2 * interval)
    return Spacing(1 / interval, delay, cut / interval)

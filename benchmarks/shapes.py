"""Synthetic traces of different shapes, to show that `paced` is not fitted to the real ones."""

import numpy as np

from monitor.simulation.simulator import Trace

HOUR, DAY = 3600.0, 86400.0
START, DAYS, TARGETS = 1_700_000_000.0, 70, 60


def steady(times, rng):
    return times


def office_hours(times, rng):
    """Nine to five on weekdays, each target in its own zone."""
    local = times + rng.integers(24) * HOUR
    return times[(local % DAY < 8 * HOUR) & (local // DAY % 7 < 5)]


def scheduled(times, rng):
    """Items are held for the target's one or two releases a day."""
    period = DAY / rng.integers(1, 3)
    return times - (times - rng.uniform(0, period)) % period + period


def bursts(times, rng):
    """Clusters of about six items within some hours, at no fixed time."""
    seeds = times[rng.random(len(times)) < 1 / 6]
    items = np.repeat(seeds, rng.geometric(1 / 6, len(seeds)))
    return items + rng.exponential(2 * HOUR, len(items))


def on_and_off(times, rng):
    """Active and silent by turns, for about two weeks at a time."""
    switches = START + np.cumsum(rng.exponential(14 * DAY, 30))
    return times[switches.searchsorted(times) % 2 == rng.integers(2)]


def moving_hours(times, rng):
    """Active eight hours a day, and every three weeks at a different time."""
    zones = rng.uniform(0, DAY, DAYS // 21 + 1)
    return times[(times + zones[((times - START) // (21 * DAY)).astype(int)]) % DAY < 8 * HOUR]


SHAPES = {
    shape.__name__.replace("_", " "): shape
    for shape in (steady, office_hours, scheduled, bursts, on_and_off, moving_hours)
}


def synthetic(shape, rng):
    """Targets with log-normal rates, of about one item a day before shaping."""
    items = []
    for target, rate in enumerate(rng.lognormal(0, 1.5, TARGETS)):
        times = shape(START + rng.uniform(0, DAYS * DAY, rng.poisson(rate * DAYS)), rng)
        items += [(str(target), time) for time in times.tolist() if time < START + DAYS * DAY]
    return Trace.of(items)

"""A target's rhythm: how its rate varies by minute of the hour, hour of the day and weekday.

A *tally* counts the target's items in each of those three cycles. A *profile* is fitted to it: a
multiplier for each minute, hour and weekday, with a mean of 1 in each cycle.

Counts depart from flat by chance too, so the fit shrinks them towards flat (James-Stein shrinkage).
Items come in bursts, so the noise is measured and not taken to be Poisson: it is the departure that
each single hour, day or week would cause on its own. Only what repeats from one to the next exceeds
that, so a single burst is never taken for a rhythm, however large it is.
"""

import math
from collections.abc import MutableSequence

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.values import Floats
from monitor.times import DAY, HOUR

DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * DAY_MINUTES

# Where each cycle lies in a profile, and in a tally. Hours are UTC; day 0 is a Thursday.
BY_MINUTE, BY_HOUR, BY_DAY = slice(0, 60), slice(60, 84), slice(84, 91)
PROFILE_SIZE = 91

# To measure the noise, time is cut into blocks of each of these lengths. For each length, a tally
# also holds the items in the latest block, and the sum over all blocks of their items squared.
_BLOCK_MINUTES = (1, 60, 6 * 60, DAY_MINUTES, WEEK_MINUTES)
_LATEST, _SQUARES = PROFILE_SIZE, PROFILE_SIZE + len(_BLOCK_MINUTES)
TALLY_SIZE = _SQUARES + len(_BLOCK_MINUTES)

WEEKLY_DECAY = 0.5 ** (1 / 9)  # old items fade with a half-life of nine weeks
_STANDARD_ERRORS = 1.5  # by which a departure must exceed the noise before any of it is kept
_HALF_TRUST_PAIRS = 10.0  # a repeat that rests on this many pairs of cycles counts half
_LEAST_MULTIPLIER = 0.05  # so that no time is ruled out

# A matrix that smooths the 24 hours over three hours on each side.
_DISTANCES = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
_BLUR = np.maximum(0, 4 - _DISTANCES) / 16
# The degrees of freedom of the smoothed (broad) part of the hours, and of the remainder (sharp).
_BROAD_FREEDOM = float(((_BLUR - 1 / 24) ** 2).sum())
_SHARP_FREEDOM = float(((np.eye(24) - _BLUR) ** 2).sum())


def add_to_tally(tally: MutableSequence[float], previous: int, minute: int, items: float) -> None:
    """Count items at a minute since the epoch. `previous` is the minute of the last call."""
    # Decay is applied once a week, so that it affects every minute, hour and weekday alike.
    if (weeks := minute // WEEK_MINUTES - previous // WEEK_MINUTES) > 0:
        kept = WEEKLY_DECAY**weeks
        for index in range(TALLY_SIZE):
            tally[index] *= kept if index < _SQUARES else kept * kept
    tally[BY_MINUTE.start + minute % 60] += items
    tally[BY_HOUR.start + minute // 60 % 24] += items
    tally[BY_DAY.start + minute // DAY_MINUTES % 7] += items
    for index, length in enumerate(_BLOCK_MINUTES):
        before = tally[_LATEST + index] if minute // length == previous // length else 0.0
        tally[_LATEST + index] = before + items
        tally[_SQUARES + index] += items * (2 * before + items)  # (before + items)² − before²


def fit_profiles(tallies: NDArray[np.float32], spans: Floats) -> Floats:
    """A profile for each row of `tallies`. `spans` are the seconds that each tally covers."""
    counts = tallies.astype(np.float64)
    total = np.maximum(counts[:, BY_DAY].sum(axis=1, keepdims=True), 1e-9)
    # For each length of block, the chance that two items drawn at random share a block. Its
    # inverse is the effective number of blocks with items.
    chances = np.maximum(counts[:, _SQUARES:] / total**2, 1e-12)
    same_minute, same_hour, same_six_hours, same_day, same_week = chances.T[:, :, None]

    # Each cycle's departure from flat: 0 is its mean, and 1 is twice its mean.
    minutes, hours, days = (
        counts[:, cycle] * (cycle.stop - cycle.start) / total - 1
        for cycle in (BY_MINUTE, BY_HOUR, BY_DAY)
    )
    minutes *= _part_to_keep(minutes, 60 * (60 * same_minute - same_hour), 59, 1 / same_hour)
    days *= _part_to_keep(days, 7 * (7 * same_day - same_week), 6, 1 / same_week)

    # A broad pattern, such as day and night, shows after a few items, but a fixed hour takes many.
    # So the two are shrunk separately.
    broad = np.einsum("ij,jk->ik", hours, _BLUR)
    sharp = hours - broad
    broad_noise = (4 * same_six_hours - same_day) / 3 * 24 * _BROAD_FREEDOM
    sharp_noise = (6 * same_hour - same_six_hours) / 5 * 24 * _SHARP_FREEDOM
    sharp_kept = _part_to_keep(sharp, sharp_noise, _SHARP_FREEDOM, 1 / same_day)
    broad_kept = _part_to_keep(broad, broad_noise, _BROAD_FREEDOM, 1 / same_day)
    hours = np.maximum(sharp_kept, broad_kept) * broad + sharp_kept * sharp

    parts = []
    for departure, period in ((minutes, HOUR), (hours, DAY), (days, 7 * DAY)):
        # A cycle stays flat for two periods. Before that, the part seen twice would look busier.
        part = np.maximum(_LEAST_MULTIPLIER, 1 + departure * (spans[:, None] >= 2 * period))
        parts.append(part / part.mean(axis=1, keepdims=True))
    return np.hstack(parts)


def _part_to_keep(departure: Floats, noise: Floats, freedom: float, cycles: Floats) -> Floats:
    """Signal ÷ (signal + noise), for a departure from flat that was seen over so many `cycles`.

    `noise` is the sum of squares that the departure would have if nothing repeated.
    """
    squares = (departure**2).sum(axis=1, keepdims=True)
    margin = 1 + _STANDARD_ERRORS * math.sqrt(2 / freedom)
    noise = np.maximum(noise, 1e-9)
    pairs = np.maximum(0, cycles * (cycles - 1))
    signal = np.maximum(0, squares - margin * noise) * pairs / (pairs + _HALF_TRUST_PAIRS)
    kept: Floats = signal / (signal + noise)
    return kept

"""When a target publishes: its rhythm by minute of the hour, hour of the day and day of the week.

A tally counts items in each minute, hour and day. Its departure from flat is believed only as far
as it *repeats*: what single hours, days or weeks contribute on their own is noise, however large,
so a burst is never taken for a habit. This is James-Stein shrinkage with a measured noise.
"""

import math
from collections.abc import MutableSequence

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.columns import Floats

# Where each cycle lies in a profile, and in a tally. Hours are UTC; day 0 is a Thursday.
MINUTES, HOURS, DAYS = slice(0, 60), slice(60, 84), slice(84, 91)
PROFILE_SIZE = 91

# After its counts a tally has, for blocks of each length, the items in the latest block and the
# sum of the squares of all blocks' items. The noise is computed from those.
_BLOCK_MINUTES = (1, 60, 360, 1440, 10080)
_LATEST, _SQUARES = PROFILE_SIZE, PROFILE_SIZE + len(_BLOCK_MINUTES)
TALLY_SIZE = _SQUARES + len(_BLOCK_MINUTES)

KEPT_A_WEEK = 0.5 ** (1 / 9)  # a half-life of nine weeks
_STANDARD_ERRORS = 1.5  # by which a rhythm must stand out from noise before it counts
_DOUBTED_PAIRS = 10.0  # of cycles: a repeat seen over few of them counts for less
_FLOOR = 0.05  # no time is ruled out

_DISTANCES = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
_BLUR = np.maximum(0, 4 - _DISTANCES) / 16
# What is left of white noise over the 24 hours after the blur, and in the rest.
_BROAD_FREEDOM = float(((_BLUR - 1 / 24) ** 2).sum())
_SHARP_FREEDOM = float(((np.eye(24) - _BLUR) ** 2).sum())


def record(tally: MutableSequence[float], previous: int, minute: int, items: float) -> None:
    """Add items to a tally. Minutes count from the epoch; `previous` is that of the last call."""
    # Forgetting by whole weeks treats every minute, hour and day alike.
    if (weeks := minute // 10080 - previous // 10080) > 0:
        kept = KEPT_A_WEEK**weeks
        for index in range(TALLY_SIZE):
            tally[index] *= kept if index < _SQUARES else kept * kept
    tally[minute % 60] += items
    tally[60 + minute // 60 % 24] += items
    tally[84 + minute // 1440 % 7] += items
    for index, length in enumerate(_BLOCK_MINUTES):
        before = tally[_LATEST + index] if minute // length == previous // length else 0.0
        tally[_LATEST + index] = before + items
        tally[_SQUARES + index] += items * (2 * before + items)


def profiles(tallies: NDArray[np.float32], spans: Floats) -> Floats:
    """A row of multipliers for each tally, with mean 1 in each cycle. Spans are in seconds."""
    counts = tallies.astype(np.float64)
    total = np.maximum(counts[:, DAYS].sum(axis=1, keepdims=True), 1e-9)
    squares = np.maximum(counts[:, _SQUARES:] / total**2, 1e-12)
    minute, hour, quarter, day, week = np.hsplit(squares, len(_BLOCK_MINUTES))

    minutes, hours, days = (
        counts[:, cycle] * (cycle.stop - cycle.start) / total - 1
        for cycle in (MINUTES, HOURS, DAYS)
    )
    minutes *= _belief(minutes, 60 * (60 * minute - hour), 59, 1 / hour)
    days *= _belief(days, 7 * (7 * day - week), 6, 1 / week)

    # Day and night show after a few items; a fixed hour takes more. Weigh the two apart.
    broad = np.einsum("ij,jk->ik", hours, _BLUR)
    sharp = hours - broad
    broad_noise = (4 * quarter - day) / 3 * 24 * _BROAD_FREEDOM
    sharp_noise = (6 * hour - quarter) / 5 * 24 * _SHARP_FREEDOM
    in_sharp = _belief(sharp, sharp_noise, _SHARP_FREEDOM, 1 / day)
    in_broad = np.maximum(in_sharp, _belief(broad, broad_noise, _BROAD_FREEDOM, 1 / day))
    hours = in_broad * broad + in_sharp * sharp

    parts = []
    for departure, period in ((minutes, 3600), (hours, 86400), (days, 604800)):
        # In under two cycles, the part that was watched twice would look busier.
        part = np.maximum(_FLOOR, 1 + departure * (spans[:, None] >= 2 * period))
        parts.append(part / part.mean(axis=1, keepdims=True))
    return np.hstack(parts)


def _belief(departure: Floats, noise: Floats, freedom: float, cycles: Floats) -> Floats:
    """The part of a departure from flat to keep, from 0 to 1."""
    power = (departure**2).sum(axis=1, keepdims=True)
    margin = 1 + _STANDARD_ERRORS * math.sqrt(2 / freedom)
    noise = np.maximum(noise, 1e-9)
    pairs = np.maximum(0, cycles * (cycles - 1))
    signal = np.maximum(0, power - margin * noise) * pairs / (pairs + _DOUBTED_PAIRS)
    belief: Floats = signal / (signal + noise)
    return belief

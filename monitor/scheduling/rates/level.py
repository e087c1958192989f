"""A target's level: its mean rate lately.

Items are counted in three windows, which forget exponentially over 2, 20 and 200 days. Each window
gives a rate, items ÷ time, with the next longer window's rate as its prior. The level is the mean
of the three rates, weighted by how likely each window made the target's items (their *fits*). So a
steady target is judged on months, and one that wakes up or dies on days.

Time here is the target's own, on the scale of `Learned.watched`: zero is its baseline, and dates
found in the baseline are negative. A step of the wall clock therefore changes nothing.
"""

from collections.abc import Sequence
from math import exp, expm1, log
from typing import NamedTuple

from monitor.times import DAY

_SHORT, _MIDDLE, _LONG = 2 * DAY, 20 * DAY, 200 * DAY
# Added to the items of the long window, so that silence never gives a rate of zero. It lies between
# the uninformed priors of Jeffreys (½) and Laplace (1).
PRIOR_ITEMS = 0.75
# As the prior of a shorter window, a longer window's rate counts as this many items.
_BORROWED_ITEMS = 2.0
# A window's fit stays within this of the best, so that a dozen items can restore its weight.
_LARGEST_DEFICIT = 8.0


class Level(NamedTuple):
    """The state just after the latest item. It is stored, so its fields keep their order.

    The effect of the silence since then has a closed form, so an empty probe need not change it.
    """

    start: float  # when the record begins
    at: float  # the time of the latest item
    # Each window's items, after forgetting.
    short_items: float = 0.0
    middle_items: float = 0.0
    long_items: float = 0.0
    short_rate: float = 0.0
    middle_rate: float = 0.0
    long_rate: float = 0.0
    # Each window's Poisson log-likelihood, less that of the best window.
    short_fit: float = 0.0
    middle_fit: float = 0.0
    long_fit: float = 0.0

    @classmethod
    def steady(cls, items: int, watched: float) -> "Level":
        """For a target of which only the totals are known: as if its items had come evenly."""
        if not items or not watched:
            return cls(0.0, watched)
        rate = items / watched
        a, b, c = (-rate * span * expm1(-watched / span) for span in (_SHORT, _MIDDLE, _LONG))
        return cls(0.0, watched, a, b, c, rate, rate, rate)

    def after(self, items: float, now: float, least_age: float) -> "Level":
        """The state once `items` have appeared at `now`."""
        now = max(now, self.at)
        counts, (short, middle, long), fits = _after_silence(self, now, least_age)
        short_items, middle_items, long_items = counts
        short_fit = fits[0] + items * log(short)
        middle_fit = fits[1] + items * log(middle)
        long_fit = fits[2] + items * log(long)
        best = max(short_fit, middle_fit, long_fit)
        return Level(
            self.start,
            now,
            short_items + items,
            middle_items + items,
            long_items + items,
            short * (1 + items / (short_items + _BORROWED_ITEMS)),
            middle * (1 + items / (middle_items + _BORROWED_ITEMS)),
            long * (1 + items / (long_items + PRIOR_ITEMS)),
            max(short_fit - best, -_LARGEST_DEFICIT),
            max(middle_fit - best, -_LARGEST_DEFICIT),
            max(long_fit - best, -_LARGEST_DEFICIT),
        )


def rate_at(level: Sequence[float], now: float, least_age: float) -> float:
    """Items a second, if none has appeared since `level.at`. `level` has the fields of a `Level`.

    A record that is younger than `least_age` counts as that old, so that the rate is finite.
    """
    _, (short, middle, long), fits = _after_silence(level, now, least_age)
    best = max(fits)
    a, b, c = exp(fits[0] - best), exp(fits[1] - best), exp(fits[2] - best)
    return (a * short + b * middle + c * long) / (a + b + c)


_ByWindow = tuple[float, float, float]


def _after_silence(
    level: Sequence[float], now: float, least_age: float
) -> tuple[_ByWindow, _ByWindow, _ByWindow]:
    """The windows' items, rates and fits at `now`. It has no loops, since every probe runs it."""
    start, at, short_items, middle_items, long_items = level[:5]
    old_short, old_middle, old_long, short_fit, middle_fit, long_fit = level[5:]
    silence = now - at if now > at else 0.0
    short_items *= exp(-silence / _SHORT)
    middle_items *= exp(-silence / _MIDDLE)
    long_items *= exp(-silence / _LONG)

    # After forgetting, the time that a window of length w has watched is w · (1 − e^(−age/w)).
    age = now - start if now - start > least_age else least_age
    long_time = -_LONG * expm1(-age / _LONG)
    middle_time = -_MIDDLE * expm1(-age / _MIDDLE)
    short_time = -_SHORT * expm1(-age / _SHORT)
    long = (long_items + PRIOR_ITEMS) / long_time
    middle = (middle_items + _BORROWED_ITEMS) / (_BORROWED_ITEMS / long + middle_time)
    # The short window would forget a silence of more than two days, and a dead target's rate would
    # stop falling. So the part of the silence that is too long for the middle rate counts in full.
    if (unexplained := silence - _LARGEST_DEFICIT / middle) > short_time:
        short_time = unexplained
    short = (short_items + _BORROWED_ITEMS) / (_BORROWED_ITEMS / middle + short_time)

    # The log-likelihood of a silence is minus the number of items that were expected in it.
    short_fit -= (old_short + short) / 2 * silence
    middle_fit -= (old_middle + middle) / 2 * silence
    long_fit -= (old_long + long) / 2 * silence
    items, fits = (short_items, middle_items, long_items), (short_fit, middle_fit, long_fit)
    return items, (short, middle, long), fits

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
        now = max(now, self.at)
        state = _after_silence(self, now, least_age)
        in_short, in_middle, in_long, short, middle, long, short_fit, middle_fit, long_fit = state
        short_fit += items * log(short)
        middle_fit += items * log(middle)
        long_fit += items * log(long)
        best = max(short_fit, middle_fit, long_fit)
        return Level(
            self.start,
            now,
            in_short + items,
            in_middle + items,
            in_long + items,
            short * (1 + items / (in_short + _BORROWED_ITEMS)),
            middle * (1 + items / (in_middle + _BORROWED_ITEMS)),
            long * (1 + items / (in_long + PRIOR_ITEMS)),
            max(short_fit - best, -_LARGEST_DEFICIT),
            max(middle_fit - best, -_LARGEST_DEFICIT),
            max(long_fit - best, -_LARGEST_DEFICIT),
        )


def rate_at(level: Sequence[float], now: float, least_age: float) -> float:
    """Items a second, if none has appeared since `level.at`. `level` has the fields of a `Level`.

    A record that is younger than `least_age` counts as that old, so that the rate is finite.
    """
    _, _, _, short, middle, long, a, b, c = _after_silence(level, now, least_age)
    best = max(a, b, c)
    a, b, c = exp(a - best), exp(b - best), exp(c - best)  # from fits to weights
    return (a * short + b * middle + c * long) / (a + b + c)


def _after_silence(level: Sequence[float], now: float, least_age: float) -> tuple[float, ...]:
    """The windows' items, rates and fits at `now`. It has no loops, since every probe runs it."""
    start, at, in_short, in_middle, in_long, old_short, old_middle, old_long, a, b, c = level
    silence = now - at if now > at else 0.0
    in_short *= exp(-silence / _SHORT)
    in_middle *= exp(-silence / _MIDDLE)
    in_long *= exp(-silence / _LONG)

    # After forgetting, the time that a window of length w has watched is w · (1 − e^(−age/w)).
    age = now - start if now - start > least_age else least_age
    long_time = -_LONG * expm1(-age / _LONG)
    middle_time = -_MIDDLE * expm1(-age / _MIDDLE)
    short_time = -_SHORT * expm1(-age / _SHORT)
    long = (in_long + PRIOR_ITEMS) / long_time
    middle = (in_middle + _BORROWED_ITEMS) / (_BORROWED_ITEMS / long + middle_time)
    # The short window would forget a silence of more than two days, and a dead target's rate would
    # stop falling. So the part of the silence that is too long for the middle rate counts in full.
    if (unexplained := silence - _LARGEST_DEFICIT / middle) > short_time:
        short_time = unexplained
    short = (in_short + _BORROWED_ITEMS) / (_BORROWED_ITEMS / middle + short_time)

    # The log-likelihood of a silence is minus the number of items that were expected in it.
    short_fit = a - (old_short + short) / 2 * silence
    middle_fit = b - (old_middle + middle) / 2 * silence
    long_fit = c - (old_long + long) / 2 * silence
    return in_short, in_middle, in_long, short, middle, long, short_fit, middle_fit, long_fit

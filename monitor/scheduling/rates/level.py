"""How fast a target publishes lately.

Three windows forget at different speeds. Each gives a rate, drawn towards the next longer one's
where it holds few items, and each is trusted as far as it predicted the target's own items. So a
steady target is judged on months, and one that wakes up or dies on days.

Time here is the target's own: seconds on the scale of `Learned.watched`, below zero for what its
baseline told of the past. A step of the wall clock therefore changes nothing.
"""

from collections.abc import Sequence
from math import exp, expm1, log
from typing import NamedTuple

_DAY = 86400.0
_SHORT, _MIDDLE, _LONG = 2 * _DAY, 20 * _DAY, 200 * _DAY
# Added to the longest window, so that silence never gives a rate of zero. Between the uninformed
# priors of Jeffreys (½) and Laplace (1).
PRIOR_ITEMS = 0.75
# A longer window's rate counts as this many items in a shorter one.
_BORROWED_ITEMS = 2.0
# A window's log-likelihood stays within this of the best, so a dozen items can restore its weight.
_LARGEST_DEFICIT = 8.0


class Level(NamedTuple):
    """The state just after the latest item. Silence since then follows from it in closed form."""

    start: float
    at: float
    # For each window: its items after forgetting, its rate, and its log-likelihood less the best.
    short_items: float = 0.0
    middle_items: float = 0.0
    long_items: float = 0.0
    short_rate: float = 0.0
    middle_rate: float = 0.0
    long_rate: float = 0.0
    short_fit: float = 0.0
    middle_fit: float = 0.0
    long_fit: float = 0.0

    @classmethod
    def steady(cls, items: int, watched: float) -> "Level":
        """For a target of which only the totals are known."""
        if not items or not watched:
            return cls(0.0, watched)
        rate = items / watched
        a, b, c = (-rate * span * expm1(-watched / span) for span in (_SHORT, _MIDDLE, _LONG))
        return cls(0.0, watched, a, b, c, rate, rate, rate)

    def after(self, items: float, now: float, least: float) -> "Level":
        """The state once `items` have appeared at `now`."""
        now = max(now, self.at)
        in_short, in_middle, in_long, short, middle, long, a, b, c = _silent_until(self, now, least)
        a, b, c = a + items * log(short), b + items * log(middle), c + items * log(long)
        best = max(a, b, c)
        return Level(
            self.start,
            now,
            in_short + items,
            in_middle + items,
            in_long + items,
            short * (1 + items / (in_short + _BORROWED_ITEMS)),
            middle * (1 + items / (in_middle + _BORROWED_ITEMS)),
            long * (1 + items / (in_long + PRIOR_ITEMS)),
            max(a - best, -_LARGEST_DEFICIT),
            max(b - best, -_LARGEST_DEFICIT),
            max(c - best, -_LARGEST_DEFICIT),
        )


def rate_at(level: Sequence[float], now: float, least: float) -> float:
    """Items a second, given silence until `now`. The record counts as `least` long or more."""
    _, _, _, short, middle, long, a, b, c = _silent_until(level, now, least)
    best = max(a, b, c)
    a, b, c = exp(a - best), exp(b - best), exp(c - best)
    return (a * short + b * middle + c * long) / (a + b + c)


def _silent_until(level: Sequence[float], now: float, least: float) -> tuple[float, ...]:
    """The windows' items, rates and fits. Spelled out, since every probe comes through here."""
    start, at, in_short, in_middle, in_long, was_short, was_middle, was_long, a, b, c = level
    silence = now - at if now > at else 0.0
    in_short *= exp(-silence / _SHORT)
    in_middle *= exp(-silence / _MIDDLE)
    in_long *= exp(-silence / _LONG)

    # A window of length w has watched for w · (1 − e^(−age/w)).
    age = now - start if now - start > least else least
    long = (in_long + PRIOR_ITEMS) / (-_LONG * expm1(-age / _LONG))
    middle = (in_middle + _BORROWED_ITEMS) / (
        _BORROWED_ITEMS / long - _MIDDLE * expm1(-age / _MIDDLE)
    )
    watched = -_SHORT * expm1(-age / _SHORT)
    # A window of two days would forget a long silence. The part of it that the middle window's
    # rate cannot explain counts in full, so that a dead target's rate goes on falling.
    if (unexplained := silence - _LARGEST_DEFICIT / middle) > watched:
        watched = unexplained
    short = (in_short + _BORROWED_ITEMS) / (_BORROWED_ITEMS / middle + watched)

    # Charge each window for the items that it expected during the silence.
    a -= (was_short + short) / 2 * silence
    b -= (was_middle + middle) / 2 * silence
    c -= (was_long + long) / 2 * silence
    return in_short, in_middle, in_long, short, middle, long, a, b, c

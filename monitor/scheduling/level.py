"""How fast a target publishes lately.

Three windows forget at different speeds. Each gives a rate, drawn towards the next longer one's
where it holds few items, and each is trusted as far as it predicted the target's own items. So a
steady target is judged on months, and one that wakes up or dies on days.

Time here is the target's own: seconds on the scale of `Learned.watched`, below zero for what its
baseline told of the past. A step of the wall clock therefore changes nothing.
"""

from math import exp, expm1, log
from typing import NamedTuple

_DAY = 86400.0
_SHORT, _MIDDLE, _LONG = 2 * _DAY, 16 * _DAY, 128 * _DAY
# Added to the longest window, so that silence never gives a rate of zero. Between the uninformed
# priors of Jeffreys (½) and Laplace (1).
PRIOR_ITEMS = 0.75
# A longer window's rate counts as this many items in a shorter one.
_BORROWED_ITEMS = 2.0
# No window falls further behind in log-likelihood, so a dozen surprising items change the lead.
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

    def rate(self, now: float, least: float) -> float:
        """Items a second, given silence until `now`. The record counts as `least` long or more."""
        rates = short, middle, long = self._rates(self._items(now), now, least)
        short_fit, middle_fit, long_fit = self._fits(rates, now)
        best = max(short_fit, middle_fit, long_fit)
        a, b, c = exp(short_fit - best), exp(middle_fit - best), exp(long_fit - best)
        return (a * short + b * middle + c * long) / (a + b + c)

    def after(self, items: float, now: float, least: float) -> "Level":
        """The state once `items` have appeared at `now`."""
        now = max(now, self.at)
        held = self._items(now)
        rates = short, middle, long = self._rates(held, now, least)
        a, b, c = self._fits(rates, now)
        a, b, c = a + items * log(short), b + items * log(middle), c + items * log(long)
        best = max(a, b, c)
        held = held[0] + items, held[1] + items, held[2] + items
        return Level(
            self.start,
            now,
            *held,
            *self._rates(held, now, least),
            max(a - best, -_LARGEST_DEFICIT),
            max(b - best, -_LARGEST_DEFICIT),
            max(c - best, -_LARGEST_DEFICIT),
        )

    def _items(self, now: float) -> tuple[float, float, float]:
        ago = min(0.0, self.at - now)
        return (
            self.short_items * exp(ago / _SHORT),
            self.middle_items * exp(ago / _MIDDLE),
            self.long_items * exp(ago / _LONG),
        )

    def _rates(
        self, items: tuple[float, float, float], now: float, least: float
    ) -> tuple[float, float, float]:
        ago = min(-least, self.start - now)
        long = (items[2] + PRIOR_ITEMS) / (-_LONG * expm1(ago / _LONG))
        middle = (items[1] + _BORROWED_ITEMS) / (
            _BORROWED_ITEMS / long - _MIDDLE * expm1(ago / _MIDDLE)
        )
        short = (items[0] + _BORROWED_ITEMS) / (
            _BORROWED_ITEMS / middle - _SHORT * expm1(ago / _SHORT)
        )
        return short, middle, long

    def _fits(self, rates: tuple[float, float, float], now: float) -> tuple[float, float, float]:
        """Charge each window for the items that it expected during the silence."""
        half = max(0.0, now - self.at) / 2
        return (
            self.short_fit - (self.short_rate + rates[0]) * half,
            self.middle_fit - (self.middle_rate + rates[1]) * half,
            self.long_fit - (self.long_rate + rates[2]) * half,
        )

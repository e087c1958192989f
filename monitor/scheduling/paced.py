"""Square-root shares, evenly spaced, on rates that vary.

The score is (items expected since the last probe) ÷ √(the rate just ahead), times √weight. On a
steady rate that is √π · (τ + ½), which ranks as π τ (τ + 1) does.

A target's rate is its level times its rhythm. Each row has a `clock` that runs at the `pace` of
its rhythm, so the items expected since the last probe are level × (clock − the reading then).
Paces hold for a minute, so a tick costs only a few array operations.
"""

import numpy as np

from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.policy import Policy
from monitor.scheduling.rates import model
from monitor.scheduling.rates.level import PRIOR_ITEMS
from monitor.scheduling.rates.rhythm import DAYS, HOURS, PROFILE_SIZE
from monitor.scheduling.types import Learned, Terms

_AHEAD_MINUTES = 30
_WEEK_MINUTES = 7 * 24 * 60
_FITTED_AT_ONCE = 256  # a fit is cheap only in bulk; this many take about a millisecond


class Paced(Policy):
    def __init__(
        self, columns: Columns, budget: int, tick: float, rng: np.random.Generator, textbook: bool
    ) -> None:
        super().__init__(columns, budget, tick, rng, textbook)
        columns.profile = np.zeros((0, PROFILE_SIZE), np.float32)
        self._unfitted: set[int] = set()  # keys whose profile is older than their model
        self._minute = 0  # from the epoch; the clocks hold their readings at its start
        self._now = 0.0
        self._added = False  # targets were added since the last tick

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        if not learned.watched and learned.model is None:
            return self._opening_rate()
        return model.rate_of(learned, self.tick)

    def added(self, row: int, now: float) -> None:
        columns = self.columns
        if columns.size == 1:
            self._minute, self._now = int(now // 60), now
        columns.profile[row] = columns.pace[row] = columns.lift[row] = 1.0
        columns.this_hour[row] = columns.next_hour[row] = 1.0
        if now // 60 > self._minute:
            self._run_clocks(int(now // 60))
        # No rhythm is applied to the time before it was added.
        columns.clock[row] = 0.0
        columns.turn[row] = columns.attempted.item(row) - self._minute * 60 - self.tick / 2
        self._added = True

    def model_changed(self, row: int) -> None:
        self._unfitted.add(self.columns.key.item(row))
        if len(self._unfitted) >= _FITTED_AT_ONCE:
            self._fit()

    def chosen(self, row: int, now: float) -> None:
        columns = self.columns
        reading = columns.clock.item(row) + columns.pace.item(row) * (now - self._minute * 60)
        columns.turn[row] = reading - self.tick / 2

    def shifted(self, delta: float) -> None:
        columns, size = self.columns, self.columns.size
        clock, pace = columns.clock[:size], columns.pace[:size]
        clock += pace * (self._now - self._minute * 60)
        self._now += delta
        self._minute = int(self._now // 60)
        self._set_hours(slice(size))
        self._set_lifts()
        pace[:] = columns.this_hour[:size] * columns.profile[:size, self._minute % 60]
        clock -= pace * (self._now - self._minute * 60)

    def scores(self, now: float, slots: int) -> Floats:
        self._advance(now)
        columns, size = self.columns, self.columns.size
        scores = columns.pace[:size] * (now - self._minute * 60)
        scores += columns.clock[:size]
        scores -= columns.turn[:size]
        scores *= columns.lift[:size]
        scores *= columns.demand[:size]
        return scores

    def _opening_rate(self) -> float:
        """For a target not yet watched: the rate after one round of all targets with no item."""
        return PRIOR_ITEMS / (self.tick * max(1.0, self.columns.size / self.budget))

    def _advance(self, now: float) -> None:
        if now < self._now:
            self.shifted(now - self._now)
        self._now = now
        if now // 60 > self._minute:
            self._run_clocks(int(now // 60))
        if self._added:
            self._added = False
            self._fit()
            columns = self.columns
            unknown = columns.rate_unknown[: columns.size].nonzero()[0]
            columns.rate[unknown] = self._opening_rate()
            columns.demand[unknown] = np.sqrt(columns.weight[unknown] * self._opening_rate())

    def _run_clocks(self, until: int) -> None:
        columns, size = self.columns, self.columns.size
        clock, pace, hourly = columns.clock[:size], columns.pace[:size], columns.this_hour[:size]
        if weeks := (until - self._minute) // _WEEK_MINUTES:
            clock += 60.0 * weeks * _WEEK_MINUTES
            self._minute += weeks * _WEEK_MINUTES
        while self._minute < until:
            whole_hour = self._minute % 60 == 0 and until - self._minute >= 60
            clock += 3600 * hourly if whole_hour else 60 * pace
            self._minute += 60 if whole_hour else 1
            if self._minute % 60 == 0:
                self._fit()
                self._set_hours(slice(size))
            np.multiply(hourly, columns.profile[:size, self._minute % 60], out=pace)
        self._set_lifts()

    def _set_hours(self, rows: slice | list[int]) -> None:
        columns, hour = self.columns, self._minute // 60
        for column, at in ((columns.this_hour, hour), (columns.next_hour, hour + 1)):
            day = columns.profile[rows, DAYS.start + at // 24 % 7]
            column[rows] = day * columns.profile[rows, HOURS.start + at % 24]

    def _set_lifts(self) -> None:
        # Minutes are left out of the rate ahead: they would only make it flicker.
        columns, size = self.columns, self.columns.size
        ahead = columns.this_hour[:size]
        if (spill := self._minute % 60 + _AHEAD_MINUTES - 60) > 0:
            ahead = ahead + spill / _AHEAD_MINUTES * (columns.next_hour[:size] - ahead)
        np.divide(1.0, np.sqrt(ahead), out=columns.lift[:size])

    def _fit(self) -> None:
        columns = self.columns
        rows = (columns.rows[key] for key in self._unfitted if key in columns.rows)
        models = {row: held for row in rows if model.readable(held := columns.learned[row].model)}
        self._unfitted.clear()
        if models:
            columns.profile[list(models)] = model.profiles_of(list(models.values()))
            self._set_hours(list(models))

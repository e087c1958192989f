"""Square-root shares, evenly spaced, on rates that vary.

The score is (items expected since the last probe) ÷ √(the rate just ahead), times √weight. On a
steady rate that is √π · (τ + ½), which ranks as π τ (τ + 1) does.

A target's rate is its level times its rhythm. Each row has a `clock` that runs at the `pace` of
its rhythm, so the items expected since the last probe are level × (clock − the reading then).
Paces hold for a minute, so a tick costs only a few array operations.
"""

import numpy as np

from monitor.scheduling import model
from monitor.scheduling.cycles import DAYS, HOURS, PROFILE_SIZE
from monitor.scheduling.level import PRIOR_ITEMS
from monitor.scheduling.policy import Policy
from monitor.scheduling.roster import Floats, Roster
from monitor.scheduling.values import Learned, Terms

_AHEAD_MINUTES = 30
_WEEK_MINUTES = 7 * 24 * 60
_FITTED_AT_ONCE = 256  # a fit is cheap only in bulk; this many take about a millisecond


class Paced(Policy):
    def __init__(
        self, roster: Roster, budget: int, tick: float, rng: np.random.Generator, textbook: bool
    ) -> None:
        super().__init__(roster, budget, tick, rng, textbook)
        roster.profile = np.zeros((0, PROFILE_SIZE), np.float32)
        self._unfitted: set[int] = set()  # keys whose profile is older than their model
        self._minute = 0  # from the epoch; the clocks hold their readings at its start
        self._now = 0.0
        self._joined = False  # targets were added since the last tick

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        if not learned.watched and learned.model is None:
            return self._opening_rate()
        return model.level_of(learned).rate(learned.watched, self.tick)

    def added(self, row: int, now: float) -> None:
        roster = self.roster
        if roster.size == 1:
            self._minute, self._now = int(now // 60), now
        roster.profile[row] = roster.pace[row] = roster.lift[row] = 1.0
        roster.this_hour[row] = roster.next_hour[row] = 1.0
        if now // 60 > self._minute:
            self._run_clocks(int(now // 60))
        # The time before it joined counts as even.
        roster.clock[row] = 0.0
        roster.turn[row] = roster.attempted.item(row) - self._minute * 60 - self.tick / 2
        self._joined = True

    def remodelled(self, row: int) -> None:
        self._unfitted.add(self.roster.key.item(row))
        if len(self._unfitted) >= _FITTED_AT_ONCE:
            self._fit()

    def chosen(self, row: int, now: float) -> None:
        roster = self.roster
        reading = roster.clock.item(row) + roster.pace.item(row) * (now - self._minute * 60)
        roster.turn[row] = reading - self.tick / 2

    def shifted(self, delta: float) -> None:
        roster, size = self.roster, self.roster.size
        clock, pace = roster.clock[:size], roster.pace[:size]
        clock += pace * (self._now - self._minute * 60)
        self._now += delta
        self._minute = int(self._now // 60)
        self._set_hours(slice(size))
        self._set_lifts()
        pace[:] = roster.this_hour[:size] * roster.profile[:size, self._minute % 60]
        clock -= pace * (self._now - self._minute * 60)

    def scores(self, now: float, slots: int) -> Floats:
        self._advance(now)
        roster, size = self.roster, self.roster.size
        scores = roster.pace[:size] * (now - self._minute * 60)
        scores += roster.clock[:size]
        scores -= roster.turn[:size]
        scores *= roster.lift[:size]
        scores *= roster.demand[:size]
        return scores

    def _opening_rate(self) -> float:
        """With nothing to go on, believe what one silent turn of round-robin would show."""
        return PRIOR_ITEMS / (self.tick * max(1.0, self.roster.size / self.budget))

    def _advance(self, now: float) -> None:
        if now < self._now:
            self.shifted(now - self._now)
        self._now = now
        if now // 60 > self._minute:
            self._run_clocks(int(now // 60))
        if self._joined:
            self._joined = False
            self._fit()
            roster = self.roster
            blank = roster.blank[: roster.size].nonzero()[0]
            roster.rate[blank] = self._opening_rate()
            roster.demand[blank] = np.sqrt(roster.weight[blank] * self._opening_rate())

    def _run_clocks(self, until: int) -> None:
        roster, size = self.roster, self.roster.size
        clock, pace, hourly = roster.clock[:size], roster.pace[:size], roster.this_hour[:size]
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
            np.multiply(hourly, roster.profile[:size, self._minute % 60], out=pace)
        self._set_lifts()

    def _set_hours(self, rows: slice | list[int]) -> None:
        roster, hour = self.roster, self._minute // 60
        for column, at in ((roster.this_hour, hour), (roster.next_hour, hour + 1)):
            day = roster.profile[rows, DAYS.start + at // 24 % 7]
            column[rows] = day * roster.profile[rows, HOURS.start + at % 24]

    def _set_lifts(self) -> None:
        # Minutes are left out of the rate ahead: they would only make it flicker.
        roster, size = self.roster, self.roster.size
        ahead = roster.this_hour[:size]
        if (spill := self._minute % 60 + _AHEAD_MINUTES - 60) > 0:
            ahead = ahead + spill / _AHEAD_MINUTES * (roster.next_hour[:size] - ahead)
        np.divide(1.0, np.sqrt(ahead), out=roster.lift[:size])

    def _fit(self) -> None:
        roster = self.roster
        rows = (roster.rows[key] for key in self._unfitted if key in roster.rows)
        models = {row: held for row in rows if model.readable(held := roster.learned[row].model)}
        self._unfitted.clear()
        if models:
            roster.profile[list(models)] = model.profiles_of(list(models.values()))
            self._set_hours(list(models))

"""Square-root shares, evenly spaced, on rates that vary.

The score is (items expected since the last probe) ÷ √(the rate just ahead), times √weight. On a
steady rate that is √π · (τ + ½), which ranks as π τ (τ + 1) does.

A target's rate is its level times its rhythm. Each row has a `clock` that runs at the `pace` of
its rhythm, so the items expected since the last probe are level × (clock − the reading then).
Paces hold for a minute, so a tick costs only a few array operations.
"""

import numpy as np
from numpy.typing import NDArray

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
        clock, pace = self.roster.clock[: self.roster.size], self.roster.pace[: self.roster.size]
        clock += pace * (self._now - self._minute * 60)
        self._now += delta
        self._set_paces(int(self._now // 60))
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
        self._now, minute = now, int(now // 60)
        if minute > self._minute:
            self._run_clocks(minute)
            if minute // 60 > self._minute // 60:
                self._fit()
            self._set_paces(minute)
        if self._joined:
            self._joined = False
            self._fit()
            roster, size = self.roster, self.roster.size
            blank = roster.blank[:size].nonzero()[0]
            roster.rate[blank] = self._opening_rate()
            roster.demand[blank] = np.sqrt(roster.weight[blank] * self._opening_rate())

    def _run_clocks(self, until: int) -> None:
        size = self.roster.size
        clock, profile = self.roster.clock[:size], self.roster.profile[:size]
        clock += 60 * self.roster.pace[:size]
        minute = self._minute + 1
        if weeks := (until - minute) // _WEEK_MINUTES:
            clock += 60.0 * weeks * _WEEK_MINUTES
            minute += weeks * _WEEK_MINUTES
        while minute < until:
            first = minute % 60
            count = min(until - minute, 60 - first)
            minutes = 60.0 if count == 60 else profile[:, first : first + count].sum(axis=1)
            clock += 60 * minutes * self._in_hour(minute // 60)
            minute += count

    def _set_paces(self, minute: int) -> None:
        roster, size = self.roster, self.roster.size
        self._minute = minute
        ahead = self._in_hour(minute // 60)
        roster.pace[:size] = ahead * roster.profile[:size, minute % 60]
        # Minutes are left out of the rate ahead: they would only make it flicker.
        if (spill := minute % 60 + _AHEAD_MINUTES - 60) > 0:
            ahead += spill / _AHEAD_MINUTES * (self._in_hour(minute // 60 + 1) - ahead)
        roster.lift[:size] = 1 / np.sqrt(ahead)

    def _in_hour(self, hour: int) -> NDArray[np.float32]:
        profile = self.roster.profile[: self.roster.size]
        return profile[:, HOURS.start + hour % 24] * profile[:, DAYS.start + hour // 24 % 7]

    def _fit(self) -> None:
        roster = self.roster
        rows = (roster.rows[key] for key in self._unfitted if key in roster.rows)
        models = {row: held for row in rows if model.readable(held := roster.learned[row].model)}
        self._unfitted.clear()
        if models:
            roster.profile[list(models)] = model.profiles_of(list(models.values()))

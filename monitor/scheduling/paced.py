"""The `paced` policy: square-root shares, evenly spaced, on rates that vary with time.

A target's score is

    √weight × (the items expected since its last probe) ÷ √(its rate in the next half hour)

On a steady rate π, τ ticks after a probe, that is √π · (τ + ½). The half tick makes it rank the
targets as π τ (τ + 1) does, which is twice the cost that has built up since the probe.

The rate is the target's level times its rhythm (see `rates`). To add up the expected items
cheaply, each target has a clock whose speed is its rhythm: at an hour that is twice as busy as its
mean, the clock runs twice as fast. The items expected since a probe are then the level times the
clock's advance. The column `turn` holds the reading at the last probe, less the half tick. Speeds
change only once a minute, so that a tick is cheap.
"""

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.policy import Policy
from monitor.scheduling.rates import model
from monitor.scheduling.rates.level import PRIOR_ITEMS
from monitor.scheduling.rates.rhythm import BY_DAY, BY_HOUR, PROFILE_SIZE, WEEK_MINUTES
from monitor.scheduling.values import Floats, Learned, Terms

_AHEAD_MINUTES = 30
_FIT_BATCH = 256  # profiles are cheap only in bulk; this many take about a millisecond


class Paced(Policy):
    def __post_init__(self) -> None:
        self._now = 0.0  # the time of the latest tick
        self._minute = 0  # the clocks' current minute, counted from the epoch
        self._targets_added = False  # since the last tick
        self._unfitted: set[int] = set()  # the keys whose profile is older than their model

        # For each target.
        self._profile: NDArray[np.float32] = np.zeros((0, PROFILE_SIZE), np.float32)
        self._reading: Floats = np.zeros(0)  # of its clock, at the start of the current minute
        self._speed: Floats = np.zeros(0)  # the rhythm in the current minute
        self._this_hour: Floats = np.zeros(0)  # the mean rhythm in the current hour
        self._next_hour: Floats = np.zeros(0)
        self._inverse_sqrt_ahead: Floats = np.zeros(0)  # 1 ÷ √(the rhythm in the next half hour)
        self.columns.attach(self)

    def scores(self, now: float, slots: int) -> Floats:
        columns, size = self.columns, self.columns.size
        if now < self._now:  # the wall clock went back with no call of `shift`
            self.shift(now - self._now)
        self._now = now
        self._run_clocks_to(now)
        if self._targets_added:
            self._targets_added = False
            self._fit_profiles()
            # The starting rate depends on the number of targets, which has changed.
            unknown = columns.rate_unknown[:size].nonzero()[0]
            columns.rate[unknown] = self._starting_rate()
            columns.demand[unknown] = np.sqrt(columns.weight[unknown] * self._starting_rate())
        scores = self._speed[:size] * (now - self._minute * 60)
        scores += self._reading[:size]
        scores -= columns.turn[:size]
        scores *= self._inverse_sqrt_ahead[:size]
        scores *= columns.demand[:size]
        return scores

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        if not learned.watched and learned.model is None:
            return self._starting_rate()
        return model.rate_of(learned, self.tick)

    def added(self, row: int, now: float) -> None:
        """Give the row a flat rhythm, and a clock that reads 0 at the start of this minute."""
        if self.columns.size == 1:
            self._minute, self._now = int(now // 60), now
        self._profile[row] = self._speed[row] = self._inverse_sqrt_ahead[row] = 1.0
        self._this_hour[row] = self._next_hour[row] = 1.0
        self._run_clocks_to(now)
        self._reset_clocks(row)
        self._targets_added = True

    def chosen(self, row: int, now: float) -> None:
        reading = self._reading.item(row) + self._speed.item(row) * (now - self._minute * 60)
        self.columns.turn[row] = reading - self.tick / 2

    def estimate_changed(self, row: int, new_model: bool) -> None:
        if new_model:
            self._unfitted.add(self.columns.key.item(row))
            if len(self._unfitted) >= _FIT_BATCH:
                self._fit_profiles()

    def shift(self, delta: float) -> None:
        """Move to the rhythm of the new time, and keep the clocks' present readings."""
        reading, speed = self._reading[: self.columns.size], self._speed[: self.columns.size]
        reading += speed * (self._now - self._minute * 60)
        self._jump_to(self._now + delta)
        reading -= speed * (self._now - self._minute * 60)

    def _starting_rate(self) -> float:
        """The rate of an unknown target: as if one round of all targets had found no item in it."""
        return PRIOR_ITEMS / (self.tick * max(1.0, self.columns.size / self.budget))

    def _reset_clocks(self, rows: int | slice) -> None:
        """Set the clocks to 0, and count the time since each target's last probe at speed 1."""
        columns = self.columns
        self._reading[rows] = 0.0
        columns.turn[rows] = columns.last_attempt[rows] - self._minute * 60 - self.tick / 2

    def _run_clocks_to(self, now: float) -> None:
        """Advance to the minute of `now`: by whole weeks and hours where possible."""
        until, size = int(now // 60), self.columns.size
        if until <= self._minute:
            return
        reading, speed, hourly = self._reading[:size], self._speed[:size], self._this_hour[:size]
        if weeks := (until - self._minute) // WEEK_MINUTES:  # the mean speed over a week is 1
            reading += 60.0 * weeks * WEEK_MINUTES
            self._minute += weeks * WEEK_MINUTES
        while self._minute < until:
            whole_hour = self._minute % 60 == 0 and until - self._minute >= 60
            reading += 3600 * hourly if whole_hour else 60 * speed
            self._minute += 60 if whole_hour else 1
            if self._minute % 60 == 0:
                self._fit_profiles()
                self._update_hours(slice(size))
            np.multiply(hourly, self._profile[:size, self._minute % 60], out=speed)
        self._update_ahead()

    def _jump_to(self, now: float) -> None:
        """Take the speeds of another time, without advancing the clocks."""
        size = self.columns.size
        self._now, self._minute = now, int(now // 60)
        self._update_hours(slice(size))
        self._update_ahead()
        self._speed[:size] = self._this_hour[:size] * self._profile[:size, self._minute % 60]

    def _fit_profiles(self) -> None:
        columns = self.columns
        rows = (columns.rows[key] for key in self._unfitted if key in columns.rows)
        models = {row: blob for row in rows if model.readable(blob := columns.learned[row].model)}
        self._unfitted.clear()
        if models:
            self._profile[list(models)] = model.profiles_of(list(models.values()))
            self._update_hours(list(models))

    def _update_hours(self, rows: slice | list[int]) -> None:
        current = self._minute // 60
        for column, hour in ((self._this_hour, current), (self._next_hour, current + 1)):
            of_day = self._profile[rows, BY_DAY.start + hour // 24 % 7]
            column[rows] = of_day * self._profile[rows, BY_HOUR.start + hour % 24]

    def _update_ahead(self) -> None:
        # The rhythm by minute is left out here, because it would only make the scores flicker.
        size = self.columns.size
        ahead = self._this_hour[:size]
        if (in_next_hour := self._minute % 60 + _AHEAD_MINUTES - 60) > 0:
            ahead = ahead + in_next_hour / _AHEAD_MINUTES * (self._next_hour[:size] - ahead)
        np.divide(1.0, np.sqrt(ahead), out=self._inverse_sqrt_ahead[:size])

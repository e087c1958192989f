"""The `paced` policy: square-root shares, evenly spaced, on rates that vary with time.

A target's score is

    √weight × (the items expected since its last probe) ÷ √(its rate in the next half hour)

On a steady rate π, τ ticks after a probe, that is √π · (τ + ½). The half tick makes it rank the
targets as π τ (τ + 1) does, which is twice the cost that has built up since the probe.

The rate is the target's level times its rhythm (see `rates`). To add up the expected items
cheaply, each target has a clock whose speed is its rhythm: at an hour that is twice as busy as its
mean, the clock runs twice as fast. The items expected since a probe are then the level times the
clock's advance. The column `turn` holds the reading at the last probe, less the half tick.
"""

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.columns import Columns
from monitor.scheduling.policy import Policy
from monitor.scheduling.rates import model
from monitor.scheduling.rates.level import PRIOR_ITEMS
from monitor.scheduling.rates.rhythm import BY_DAY, BY_HOUR, PROFILE_SIZE, WEEK_MINUTES
from monitor.scheduling.values import Floats, Learned, Terms

_AHEAD_MINUTES = 30
_FIT_BATCH = 256  # profiles are cheap only in bulk; this many take about a millisecond


class Paced(Policy):
    def __init__(
        self, columns: Columns, budget: int, tick: float, rng: np.random.Generator, textbook: bool
    ) -> None:
        super().__init__(columns, budget, tick, rng, textbook)
        self._clocks = _RhythmClocks(columns)
        self._targets_added = False  # since the last tick

    def scores(self, now: float, slots: int) -> Floats:
        columns, size, clocks = self.columns, self.columns.size, self._clocks
        if now < clocks.now:  # the wall clock went back with no call of `shift`
            self.shift(now - clocks.now)
        clocks.now = now
        clocks.run_to(now)
        if self._targets_added:
            self._targets_added = False
            clocks.fit_profiles()
            # The starting rate depends on the number of targets, which has changed.
            unknown = columns.rate_unknown[:size].nonzero()[0]
            columns.rate[unknown] = self._starting_rate()
            columns.demand[unknown] = np.sqrt(columns.weight[unknown] * self._starting_rate())
        scores = clocks.readings(now)
        scores -= columns.turn[:size]
        scores *= clocks.inverse_sqrt_ahead[:size]
        scores *= columns.demand[:size]
        return scores

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        if not learned.watched and learned.model is None:
            return self._starting_rate()
        return model.rate_of(learned, self.tick)

    def added(self, row: int, now: float) -> None:
        self._clocks.add(row, now)
        # The time before it was added counts at speed 1, with no rhythm.
        last = self.columns.last_attempt.item(row)
        self.columns.turn[row] = last - self._clocks.minute_start - self.tick / 2
        self._targets_added = True

    def chosen(self, row: int, now: float) -> None:
        self.columns.turn[row] = self._clocks.reading(row, now) - self.tick / 2

    def model_changed(self, row: int) -> None:
        self._clocks.refit_later(row)

    def shift(self, delta: float) -> None:
        self._clocks.shift(delta)

    def _starting_rate(self) -> float:
        """The rate of an unknown target: as if one round of all targets had found no item in it."""
        return PRIOR_ITEMS / (self.tick * max(1.0, self.columns.size / self.budget))

    def _restart_clocks(self, now: float) -> None:
        """Start the clocks afresh, and count the time since each target's last probe at speed 1."""
        columns, size = self.columns, self.columns.size
        self._clocks.restart(now)
        columns.turn[:size] = (
            columns.last_attempt[:size] - self._clocks.minute_start - self.tick / 2
        )


class _RhythmClocks:
    """A clock for each target. Speeds change only once a minute, so that a tick is cheap."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.now = 0.0  # the time of the latest tick
        self._minute = 0  # the current minute, counted from the epoch
        self._unfitted: set[int] = set()  # the keys whose profile is older than their model

        # For each target.
        self.profile: NDArray[np.float32] = np.zeros((0, PROFILE_SIZE), np.float32)
        self._reading: Floats = np.zeros(0)  # at the start of the current minute
        self._speed: Floats = np.zeros(0)  # the rhythm in the current minute
        self._this_hour: Floats = np.zeros(0)  # the mean rhythm in the current hour
        self._next_hour: Floats = np.zeros(0)
        self.inverse_sqrt_ahead: Floats = np.zeros(0)  # 1 ÷ √(the rhythm in the next half hour)
        columns.attach(self)

    @property
    def minute_start(self) -> int:
        return self._minute * 60

    def reading(self, row: int, now: float) -> float:
        return self._reading.item(row) + self._speed.item(row) * (now - self._minute * 60)

    def readings(self, now: float) -> Floats:
        readings = self._speed[: self._columns.size] * (now - self.minute_start)
        readings += self._reading[: self._columns.size]
        return readings

    def add(self, row: int, now: float) -> None:
        """Give a new row a flat rhythm, and a clock that reads 0 at the start of this minute."""
        if self._columns.size == 1:
            self._minute, self.now = int(now // 60), now
        self.profile[row] = self._speed[row] = self.inverse_sqrt_ahead[row] = 1.0
        self._this_hour[row] = self._next_hour[row] = 1.0
        self.run_to(now)
        self._reading[row] = 0.0

    def run_to(self, now: float) -> None:
        """Advance to the minute of `now`: by whole weeks and hours where possible."""
        until = int(now // 60)
        if until <= self._minute:
            return
        size = self._columns.size
        reading, speed, hourly = self._reading[:size], self._speed[:size], self._this_hour[:size]
        if weeks := (until - self._minute) // WEEK_MINUTES:  # the mean speed over a week is 1
            reading += 60.0 * weeks * WEEK_MINUTES
            self._minute += weeks * WEEK_MINUTES
        while self._minute < until:
            whole_hour = self._minute % 60 == 0 and until - self._minute >= 60
            reading += 3600 * hourly if whole_hour else 60 * speed
            self._minute += 60 if whole_hour else 1
            if self._minute % 60 == 0:
                self.fit_profiles()
                self._update_hours(slice(size))
            np.multiply(hourly, self.profile[:size, self._minute % 60], out=speed)
        self._update_ahead()

    def shift(self, delta: float) -> None:
        """Move to the rhythm of another time, and keep the present readings."""
        size = self._columns.size
        reading, speed = self._reading[:size], self._speed[:size]
        reading += speed * (self.now - self.minute_start)
        self._jump_to(self.now + delta)
        reading -= speed * (self.now - self.minute_start)

    def restart(self, now: float) -> None:
        """Make every clock read 0 at the start of the minute of `now`."""
        self._jump_to(now)
        self._reading[: self._columns.size] = 0.0

    def refit_later(self, row: int) -> None:
        self._unfitted.add(self._columns.key.item(row))
        if len(self._unfitted) >= _FIT_BATCH:
            self.fit_profiles()

    def fit_profiles(self) -> None:
        """Compute the profiles of the targets whose models have changed."""
        columns = self._columns
        rows = (columns.rows[key] for key in self._unfitted if key in columns.rows)
        models = {row: blob for row in rows if model.readable(blob := columns.learned[row].model)}
        self._unfitted.clear()
        if models:
            self.profile[list(models)] = model.profiles_of(list(models.values()))
            self._update_hours(list(models))

    def _jump_to(self, now: float) -> None:
        size = self._columns.size
        self.now, self._minute = now, int(now // 60)
        self._update_hours(slice(size))
        self._update_ahead()
        self._speed[:size] = self._this_hour[:size] * self.profile[:size, self._minute % 60]

    def _update_hours(self, rows: slice | list[int]) -> None:
        current = self._minute // 60
        for column, hour in ((self._this_hour, current), (self._next_hour, current + 1)):
            of_day = self.profile[rows, BY_DAY.start + hour // 24 % 7]
            column[rows] = of_day * self.profile[rows, BY_HOUR.start + hour % 24]

    def _update_ahead(self) -> None:
        # The rhythm by minute is left out here, because it would only make the scores flicker.
        size = self._columns.size
        ahead = self._this_hour[:size]
        if (in_next_hour := self._minute % 60 + _AHEAD_MINUTES - 60) > 0:
            ahead = ahead + in_next_hour / _AHEAD_MINUTES * (self._next_hour[:size] - ahead)
        np.divide(1.0, np.sqrt(ahead), out=self.inverse_sqrt_ahead[:size])

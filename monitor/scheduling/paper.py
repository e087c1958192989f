"""The paper's policies other than Algorithm 1, which is in `adaptive`."""

import math

import numpy as np

from monitor.scheduling.adaptive import Adaptive
from monitor.scheduling.policy import Policy
from monitor.scheduling.theory import cyclic_schedule
from monitor.scheduling.values import Floats, Learned, Numbers, Terms


class Memoryless(Adaptive):
    """The optimal memoryless schedule: Algorithm 1's random draw, on the stated rates."""

    needs_rates = True
    unprobed_first = True


class Greedy(Policy):
    """Probe the target with the most undiscovered items. It can cost Ω(n) times the optimum."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return terms.rate if self.textbook and terms.rate is not None else paper_rate

    @staticmethod
    def demand(weight: Numbers, pi: Numbers) -> Numbers:
        return weight * pi

    def scores(self, now: float, slots: int) -> Floats:
        size = self.columns.size
        return self.columns.demand[:size] * (now - self.columns.last_attempt[:size])


class RoundRobin(Policy):
    """Probe the targets in turn. Probes are numbered, and `turn` holds the number of the last."""

    _probes = 0

    @staticmethod
    def demand(weight: Numbers, pi: Numbers) -> Numbers:
        return weight**0 * (weight > 0)  # 1 for every target that is not promised

    def scores(self, now: float, slots: int) -> Floats:
        return -self.columns.turn[: self.columns.size]

    def added(self, row: int, now: float) -> None:
        # A negative turn puts new targets first, in the order of their last success. So a restart
        # continues the round.
        self.columns.turn[row] = self.columns.last_attempt.item(row) - 2.0**40

    def chosen(self, row: int, now: float) -> None:
        self._probes += 1
        self.columns.turn[row] = self._probes


class Cyclic(Policy):
    """The power-of-two schedule, on the stated rates.

    Slots are numbered, and `turn` holds each target's next. One that misses its slot stays due.
    """

    needs_rates = True

    _slot = 0  # the first slot after this tick
    _periods = np.zeros(0, np.int64)  # out of date unless it has an entry for each target

    def scores(self, now: float, slots: int) -> Floats:
        turn = self.columns.turn[: self.columns.size]
        if len(self._periods) != len(turn):
            # Slots count from the epoch, so that a restart continues the cycle.
            self._slot = self._slot or round(now / self.tick) * self.budget % 2**50
            self._periods, offsets = cyclic_schedule(self.columns.demand[: len(turn)] ** 2)
            turn[:] = self._slot + (offsets - self._slot) % self._periods
        self._slot += slots
        return np.where(turn < self._slot, -turn, -np.inf)

    def terms_changed(self) -> None:
        self._periods = self._periods[:0]

    def chosen(self, row: int, now: float) -> None:
        if len(self._periods) != self.columns.size:
            return  # it was taken from a queue before the periods were computed
        turn, period = self.columns.turn.item(row), self._periods.item(row)
        self.columns.turn[row] = turn + max(0, math.ceil((self._slot - turn) / period)) * period

"""The paper's other policies. Its Algorithm 1 is in `adaptive`."""

import math

import numpy as np

from monitor.scheduling.adaptive import Adaptive
from monitor.scheduling.columns import Floats, Numbers
from monitor.scheduling.policy import Policy
from monitor.scheduling.theory import cyclic_schedule
from monitor.scheduling.types import Learned, Terms


class Memoryless(Adaptive):
    """The optimal memoryless schedule: Algorithm 1's draw, on the stated rates."""

    untried_first = True

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate


class Greedy(Policy):
    """The most undiscovered items first, which can cost Ω(n) times the optimum."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return terms.rate if self.textbook and terms.rate is not None else paper_rate

    def demand(self, weight: Numbers, pi: Numbers) -> Numbers:
        return weight * pi

    def scores(self, now: float, slots: int) -> Floats:
        size = self.columns.size
        return self.columns.demand[:size] * (now - self.columns.attempted[:size])


class RoundRobin(Policy):
    """In turn."""

    _turns = 0

    def demand(self, weight: Numbers, pi: Numbers) -> Numbers:
        return weight**0

    def added(self, row: int, now: float) -> None:
        # Turns count up from 1. Until it has had one, a target queues by its last success.
        self.columns.turn[row] = self.columns.attempted.item(row) - 2.0**40

    def chosen(self, row: int, now: float) -> None:
        self._turns += 1
        self.columns.turn[row] = self._turns

    def scores(self, now: float, slots: int) -> Floats:
        return -self.columns.turn[: self.columns.size]


class Cyclic(Policy):
    """The power-of-two schedule, on the stated rates. A target kept from its slot stays due."""

    _slot = 0  # the first slot after this tick
    _periods = np.zeros(0, np.int64)  # computed again whenever the targets or their terms change

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate

    def added(self, row: int, now: float) -> None:
        self.terms_changed()

    def terms_changed(self) -> None:
        self._periods = self._periods[:0]

    def chosen(self, row: int, now: float) -> None:
        if len(self._periods) != self.columns.size:
            return  # it went first before the cycle was laid out
        turn, period = self.columns.turn.item(row), self._periods.item(row)
        self.columns.turn[row] = turn + max(0, math.ceil((self._slot - turn) / period)) * period

    def scores(self, now: float, slots: int) -> Floats:
        turn = self.columns.turn[: self.columns.size]
        if len(self._periods) != len(turn):
            # Counting slots from the epoch lets a restart go on with the cycle, not begin it again.
            self._slot = self._slot or round(now / self.tick) * self.budget % 2**50
            self._periods, offsets = cyclic_schedule(self.columns.demand[: len(turn)] ** 2)
            turn[:] = self._slot + (offsets - self._slot) % self._periods
        self._slot += slots
        return np.where(turn < self._slot, -turn, -np.inf)

"""The policies of the paper."""

import math

import numpy as np

from monitor.scheduling.policy import Policy
from monitor.scheduling.roster import Floats
from monitor.scheduling.theory import cyclic_schedule
from monitor.scheduling.values import Learned, Terms


class Memoryless(Policy):
    """The optimal memoryless schedule: draw in proportion to √π, on the stated rates."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate

    def scores(self, now: float, slots: int) -> Floats:
        demand = self.roster.demand[: self.roster.size]
        if self.textbook:
            edges = demand.cumsum()
            scores = np.full(len(demand), -np.inf)
            scores[edges.searchsorted(self.rng.random(slots) * edges[-1])] = 1.0
            return scores
        # A race of exponentials finishes in the order of draws whose repeats are redrawn.
        return demand / self.rng.standard_exponential(len(demand))


class Adaptive(Memoryless):
    """Algorithm 1: the same draw, on π̃. That starts at 1, which is welcome enough."""

    @property
    def welcomes(self) -> bool:
        return False

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate


class Greedy(Policy):
    """The most undiscovered items first, which can cost Ω(n) times the optimum."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return terms.rate if self.textbook and terms.rate is not None else paper_rate

    def demand(self, terms: Terms, rate: float) -> float:
        return terms.weight * rate

    def scores(self, now: float, slots: int) -> Floats:
        size = self.roster.size
        return self.roster.demand[:size] * (now - self.roster.attempted[:size])


class RoundRobin(Policy):
    """In turn."""

    _turns = 0

    def demand(self, terms: Terms, rate: float) -> float:
        return 1.0

    def added(self, row: int, now: float) -> None:
        # Turns count up from 1. Until it has had one, a target queues by its last success.
        self.roster.turn[row] = self.roster.attempted.item(row) - 2.0**40

    def chosen(self, row: int, now: float) -> None:
        self._turns += 1
        self.roster.turn[row] = self._turns

    def scores(self, now: float, slots: int) -> Floats:
        return -self.roster.turn[: self.roster.size]


class Cyclic(Policy):
    """The power-of-two schedule, on the stated rates. A target kept from its slot stays due."""

    _slot = 0  # the first slot after this tick
    _periods = np.zeros(0, np.int64)  # laid out again when it no longer fits the roster

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate

    def added(self, row: int, now: float) -> None:
        self.reweighed()

    def reweighed(self) -> None:
        self._periods = self._periods[:0]

    def chosen(self, row: int, now: float) -> None:
        turn, period = self.roster.turn.item(row), self._periods.item(row)
        self.roster.turn[row] = turn + max(0, math.ceil((self._slot - turn) / period)) * period

    def scores(self, now: float, slots: int) -> Floats:
        turn = self.roster.turn[: self.roster.size]
        if len(self._periods) != len(turn):
            # Counting slots from the epoch lets a restart go on with the cycle, not begin it again.
            self._slot = self._slot or round(now / self.tick) * self.budget % 2**50
            self._periods, offsets = cyclic_schedule(self.roster.demand[: len(turn)] ** 2)
            turn[:] = self._slot + (offsets - self._slot) % self._periods
        self._slot += slots
        return np.where(turn < self._slot, -turn, -np.inf)

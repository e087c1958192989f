"""The policies. Each gives every target a score for this tick; the highest are probed."""

import math
from abc import ABC, abstractmethod

import numpy as np

from monitor.scheduling import model
from monitor.scheduling.roster import Floats, Roster
from monitor.scheduling.theory import cyclic_schedule
from monitor.scheduling.values import Learned, Terms


class Policy(ABC):
    """A score of -inf means: not in this tick, even if a slot stays empty."""

    # Whether untried targets are put first. If not, the policy's own rule reaches them.
    welcomes = True

    def __init__(
        self, roster: Roster, budget: int, tick: float, rng: np.random.Generator, redraw: bool
    ) -> None:
        self.roster, self.budget, self.tick = roster, budget, tick
        self.rng, self.redraw = rng, redraw

    @abstractmethod
    def scores(self, now: float, slots: int) -> Floats:
        """A fresh array, one score a row."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate

    def demand(self, terms: Terms, rate: float) -> float:
        return math.sqrt(terms.weight * rate)

    def enrolled(self, row: int) -> None:  # noqa: B027
        """The row is new, or its terms have changed."""

    def chosen(self, row: int) -> None:  # noqa: B027
        """The row is about to be probed."""


class Adaptive(Policy):
    """Algorithm 1: draw in proportion to √π̃."""

    welcomes = False

    def scores(self, now: float, slots: int) -> Floats:
        demand = self.roster.demand[: self.roster.size]
        if self.redraw:
            # The order of finish in a race of exponentials is that of drawing without repeats.
            return demand / self.rng.standard_exponential(len(demand))
        edges = demand.cumsum()
        scores = np.full(len(demand), -np.inf)
        scores[edges.searchsorted(self.rng.random(slots) * edges[-1])] = 1.0
        return scores


class Memoryless(Adaptive):
    """The optimal memoryless schedule: the same draw, on the stated rates."""

    welcomes = True

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate


class Greedy(Policy):
    """The most undiscovered items first. The paper shows that this can be Ω(n) from optimal."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate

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

    def enrolled(self, row: int) -> None:
        # Turns count up from 1. Until it has had one, a target queues by its last success.
        if self.roster.turn[row] == 0:
            self.roster.turn[row] = self.roster.attempted[row] - 2.0**36

    def chosen(self, row: int) -> None:
        self._turns += 1
        self.roster.turn[row] = self._turns

    def scores(self, now: float, slots: int) -> Floats:
        return -self.roster.turn[: self.roster.size]


class Cyclic(Policy):
    """The power-of-two schedule on the stated rates. A target kept from its slot takes the next."""

    _slot = 0  # the first slot after this tick
    _periods = np.zeros(0, np.int64)

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return paper_rate if terms.rate is None else terms.rate

    def enrolled(self, row: int) -> None:
        self._periods = np.zeros(0, np.int64)

    def chosen(self, row: int) -> None:
        turn, period = self.roster.turn.item(row), self._periods.item(row)
        self.roster.turn[row] = turn + max(0, math.ceil((self._slot - turn) / period)) * period

    def scores(self, now: float, slots: int) -> Floats:
        turn = self.roster.turn[: self.roster.size]
        if len(self._periods) != len(turn):
            # Counting slots from the epoch lets a restart go on with the cycle, not begin it again.
            self._slot = self._slot or round(now / self.tick) * self.budget
            self._periods, offsets = cyclic_schedule(self.roster.demand[: len(turn)] ** 2)
            turn[:] = self._slot + (offsets - self._slot) % self._periods
        self._slot += slots
        return np.where(turn < self._slot, -turn, -np.inf)


class Paced(Policy):
    """Square-root shares, evenly spaced."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        return model.level(learned, self.tick)

    def scores(self, now: float, slots: int) -> Floats:
        size = self.roster.size
        return self.roster.demand[:size] * (now + self.tick / 2 - self.roster.attempted[:size])


POLICIES: dict[str, type[Policy]] = {
    "adaptive": Adaptive,
    "paced": Paced,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}

"""What a policy is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from monitor.scheduling.roster import Floats, Roster
from monitor.scheduling.values import Learned, Terms


@dataclass(eq=False)
class Policy(ABC):
    """Gives every target a score for this tick. The scheduler probes the highest that it may."""

    roster: Roster
    budget: int
    tick: float
    rng: np.random.Generator
    textbook: bool  # see `Scheduler`

    @property
    def welcomes(self) -> bool:
        """Whether untried targets go first. If not, the policy's own rule reaches them."""
        return not self.textbook

    @abstractmethod
    def scores(self, now: float, slots: int) -> Floats:
        """A fresh array, one score a row. -inf means: not now, even if a slot stays empty."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """What the policy believes."""
        return paper_rate

    def demand(self, terms: Terms, rate: float) -> float:
        """In proportion to the target's share of the probes."""
        return math.sqrt(terms.weight * rate)

    def added(self, row: int, now: float) -> None:
        return None

    def reweighed(self) -> None:
        """Some target's terms have changed."""
        return

    def remodelled(self, row: int) -> None:
        """The row's `Learned.model` has changed."""
        return

    def chosen(self, row: int, now: float) -> None:
        """May change the row's `turn`, which a cancellation puts back."""
        return

    def shifted(self, delta: float) -> None:
        return None

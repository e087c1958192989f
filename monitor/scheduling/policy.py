"""What a policy is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.values import Learned, Terms


@dataclass(eq=False)
class Policy(ABC):
    """Gives every target a score for this tick. The scheduler probes the highest that it may."""

    columns: Columns
    budget: int
    tick: float
    rng: np.random.Generator
    textbook: bool  # see `Scheduler`

    # Whether targets that were never probed go first. If not, the policy's own rule reaches them.
    untried_first: ClassVar[bool] = True

    @abstractmethod
    def scores(self, now: float, slots: int) -> Floats:
        """A fresh array, one score a row. -inf means: not now, even if a slot stays empty."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """The items a second that the policy expects of a target."""
        return paper_rate

    def demand(self, weight: float, pi: float) -> float:
        """In proportion to the target's share of the probes."""
        return math.sqrt(weight * pi)

    def added(self, row: int, now: float) -> None:
        return None

    def terms_changed(self) -> None:
        """Some target's terms have changed."""
        return

    def model_changed(self, row: int) -> None:
        """The row's `Learned.model` has changed."""
        return

    def chosen(self, row: int, now: float) -> None:
        """May change the row's `turn`, which a cancellation puts back."""
        return

    def shifted(self, delta: float) -> None:
        return None

"""What a policy is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from monitor.scheduling.columns import Columns, Floats, Numbers
from monitor.scheduling.rates import model
from monitor.scheduling.types import Learned, Observation, Terms


@dataclass(eq=False)
class Policy(ABC):
    """Gives every target a score for this tick. The scheduler probes the highest that it may."""

    columns: Columns
    budget: int
    tick: float
    rng: np.random.Generator
    textbook: bool  # see `Scheduler`
    doubt: float = 0.0  # seconds of silence that `priced` adds to a record with few items

    # Whether targets that were never probed go first. If not, the policy's own rule reaches them.
    untried_first: ClassVar[bool] = True
    random: ClassVar[bool] = False  # its intervals are drawn, not even
    # Whether it weighs each probe against the price. If not, a price only thins its ticks.
    follows_price: ClassVar[bool] = False

    @abstractmethod
    def scores(self, now: float, slots: int) -> Floats:
        """A fresh array, one score a row. -inf means: not now, even if a slot stays empty."""

    def wants_any(self, now: float) -> bool:
        """Called at each tick under a price. False saves the call of `scores`."""
        return True

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """The items a second that the policy expects of a target."""
        return paper_rate

    def demand(self, weight: Numbers, pi: Numbers) -> Numbers:
        """In proportion to the target's share of the probes."""
        root: Numbers = (weight * pi) ** 0.5
        return root

    def model_after(self, row: int, seen: Observation) -> bytes | None:
        """The row's `Learned.model` after a probe. Changes nothing."""
        return model.updated(self.columns.learned[row], seen, self.tick)

    def repriced(self, scale: float, budget_binds: bool, now: float) -> None:
        """From now on a steady target is worth a probe every `scale ÷ demand` seconds."""
        return

    def demand_changed(self, row: int) -> None:
        return None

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

    def cancelled(self, row: int) -> None:
        return None

    def shifted(self, delta: float) -> None:
        return None

"""The base class of the policies. A new policy defines `scores`, and gets a line in `POLICIES`."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from monitor.scheduling.columns import Columns
from monitor.scheduling.rates import model
from monitor.scheduling.values import Floats, Learned, Numbers, Observation, Terms


class Policy(ABC):
    """Gives every target a score in each tick. The scheduler probes the highest that it may."""

    # It uses the rates that the user states (`Terms.rate`), and does not learn them.
    needs_rates: ClassVar[bool] = False
    # Its intervals between probes are random, and not even.
    random: ClassVar[bool] = False
    # Targets that were never probed go first. If not, its own scores must reach them.
    unprobed_first: ClassVar[bool] = True
    # It weighs each probe against the price itself. If not, a price gives it fewer slots a tick.
    follows_price: ClassVar[bool] = False

    def __init__(
        self, columns: Columns, budget: int, tick: float, rng: np.random.Generator, textbook: bool
    ) -> None:
        self.columns, self.budget, self.tick, self.rng = columns, budget, tick, rng
        self.textbook = textbook  # see `Scheduler`

    @abstractmethod
    def scores(self, now: float, slots: int) -> Floats:
        """A new array with a score for each row. A row with -inf is not probed in this tick."""

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """The items a second that the policy expects of a target."""
        return terms.rate if self.needs_rates and terms.rate is not None else paper_rate

    @staticmethod
    def demand(weight: Numbers, pi: Numbers) -> Numbers:
        """The number to which the share of a target with the rate `pi` is proportional."""
        root: Numbers = (weight * pi) ** 0.5
        return root

    def model_after(self, row: int, seen: Observation) -> bytes | None:
        """What the row's `Learned.model` would be after this probe. Changes nothing."""
        return model.updated(self.columns.learned[row], seen, self.tick)

    def prepare_tick(self, now: float) -> bool:
        """Called before `scores` under a price. False means that every score would be -inf."""
        return True

    # The scheduler reports these events, for a policy that keeps state of its own.

    def added(self, row: int, now: float) -> None:
        return None

    def chosen(self, row: int, now: float) -> None:
        return None

    def cancelled(self, row: int) -> None:
        return None

    def terms_changed(self) -> None:
        return None

    def demand_changed(self, row: int) -> None:
        return None

    def model_changed(self, row: int) -> None:
        return None

    def price_changed(self, scale: float, budget_binds: bool, now: float) -> None:
        """From now on, a steady target is worth a probe every `scale ÷ demand` seconds."""
        return

    def shift(self, delta: float) -> None:
        """The wall clock was stepped by `delta` seconds."""
        return

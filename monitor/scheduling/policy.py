"""The base class of the policies. A new policy defines `scores`, and gets a line in `POLICIES`."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from monitor.scheduling.columns import Columns
from monitor.scheduling.rates import model
from monitor.scheduling.values import Floats, Learned, Numbers, Observation, Terms


@dataclass(eq=False)
class Policy:
    """Gives every target a score in each tick. The scheduler probes the highest that it may."""

    # It uses the rates that the user states (`Terms.rate`), and does not learn them.
    needs_rates: ClassVar[bool] = False
    # Its intervals between probes are random, and not even.
    random: ClassVar[bool] = False
    # Targets that were never probed go first. If not, its own scores must reach them.
    unprobed_first: ClassVar[bool] = True

    columns: Columns
    # The arguments of `Scheduler`.
    budget: int
    tick: float
    rng: np.random.Generator
    spend: float | None
    delay_goal: float | None
    textbook: bool

    # It weighs each probe against a price itself. If not, a price gives it fewer slots a tick.
    follows_price: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        """Set up the policy's own state, if it has any."""

    def scores(self, now: float, slots: int) -> Floats:
        """A new array with a score for each row. A row with -inf is not probed in this tick."""
        raise NotImplementedError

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

    def added(self, row: int, now: float) -> None:
        """The row is new, and has no estimate yet."""

    def terms_changed(self) -> None:
        """Some row has new terms, or its first."""

    def estimate_changed(self, row: int, new_model: bool) -> None:
        """The row has a new demand, and perhaps a new `Learned.model`."""

    def chosen(self, row: int, now: float) -> None:
        """A probe of the row begins."""

    def cancelled(self, row: int) -> None:
        """The row's last choice was undone."""

    def shift(self, delta: float) -> None:
        """The wall clock was stepped by `delta` seconds."""

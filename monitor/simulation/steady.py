"""The paper's model: Poisson items at steady rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.scheduling.columns import Floats
from monitor.simulation.driver import Progress, Setup, drive


@dataclass(frozen=True, slots=True)
class SteadyRun:
    costs: Floats  # Σ π τ before each tick's probes
    probes: list[int]  # of each target, in the second half

    @property
    def cost(self) -> float:
        """The mean over the second half."""
        return float(self.costs[len(self.costs) // 2 :].mean())

    @property
    def spend(self) -> float:
        """Probes a tick in the second half."""
        return sum(self.probes) / (len(self.costs) - len(self.costs) // 2)


def run_steady(
    rates: Sequence[float], setup: Setup, ticks: int, progress: Progress | None = None
) -> SteadyRun:
    """Rates are items a tick. Items carry no dates, and random draws may repeat as in the paper."""
    rng = np.random.default_rng([setup.seed, 1])  # apart from the policy's
    probed = [0] * len(rates)  # the tick of each target's last probe

    def find(target: int, now: float) -> tuple[None, ...]:
        waited = round(now / setup.tick) - probed[target]
        return (None,) * int(rng.poisson(rates[target] * waited))

    terms = [setup.terms(rate / setup.tick) for rate in rates]
    total, cost = sum(rates), 0.0
    costs, probes = np.empty(ticks), [0] * len(rates)
    for tick, targets in enumerate(drive(setup, terms, 0.0, ticks, find, progress, True), 1):
        costs[tick - 1] = cost = cost + total
        for target in targets:
            cost -= rates[target] * (tick - probed[target])
            probed[target] = tick
            probes[target] += tick > ticks // 2
    return SteadyRun(costs, probes)

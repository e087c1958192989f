"""Every target's state at one instant, for metrics and pages."""

from dataclasses import dataclass

import numpy as np

from monitor.scheduling.roster import Flags, Floats, Ints, Roster
from monitor.scheduling.theory import lower_bound


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Copies, in no particular order. Rates are items a second."""

    keys: Ints
    count: Ints
    paper_rate: Floats
    rate: Floats
    share: Floats  # of the probes; 0 while failing
    last_success: Floats  # nan: none yet
    failing: Flags
    busy: Flags
    not_before: Floats
    undiscovered: float  # Σ rate × time since the last success, over targets with a baseline
    lower_bound: float  # Theorem 1 on the rates of those targets


def take(roster: Roster, now: float, budget: int, tick: float) -> Snapshot:
    size = roster.size
    rate, last_success = roster.rate[:size].copy(), roster.last_success[:size].copy()
    demand = np.where(roster.failing[:size], 0.0, roster.demand[:size])
    known = ~np.isnan(last_success)
    return Snapshot(
        keys=roster.key[:size].copy(),
        count=roster.count[:size].copy(),
        paper_rate=roster.paper_rate[:size].copy(),
        rate=rate,
        share=demand / (demand.sum() or 1.0),
        last_success=last_success,
        failing=roster.failing[:size].copy(),
        busy=roster.busy[:size].copy(),
        not_before=roster.not_before[:size].copy(),
        undiscovered=float((rate[known] * np.maximum(0.0, now - last_success[known])).sum()),
        lower_bound=lower_bound(rate[known] * tick, budget),
    )

"""Decide which targets to probe. It does no I/O, and takes the time and the RNG as arguments.

Start with `adaptive`, the paper's Algorithm 1, and then `scheduler`, which runs any policy.

    scheduler   The public `Scheduler`. It keeps its targets in `columns`, and joins the rest.
    rates/      Estimates each target's rate from what its probes find.
    policy      Scores the targets in each tick: `adaptive`, `paper` (its others) or `paced`.
    promises    Says when each target with a `mean_delay` is due, and which of them miss it.
    selection   Fills a tick's slots: overdue targets, promised ones, and then the best scores.
    price/      With `spend` or `delay_goal`, finds how much delay a probe must save.
    planned/    `paced` with a price or a promise: it plans each target's probes on a forecast.
    theory      The paper's bounds and costs.

A target's *demand* is the number to which its share of the probes is proportional. Under most
policies it is √(weight × rate), because square-root shares give the least mean delay.
"""

from monitor.scheduling.rates.model import rhythm
from monitor.scheduling.scheduler import POLICIES, Scheduler
from monitor.scheduling.snapshot import Snapshot
from monitor.scheduling.theory import (
    cyclic_cost,
    cyclic_schedule,
    even_cost,
    lower_bound,
    memoryless_cost,
    round_robin_cost,
    shares,
)
from monitor.scheduling.values import Binding, Estimate, Learned, Observation, Spending, Terms

__all__ = [
    "POLICIES",
    "Binding",
    "Estimate",
    "Learned",
    "Observation",
    "Scheduler",
    "Snapshot",
    "Spending",
    "Terms",
    "cyclic_cost",
    "cyclic_schedule",
    "even_cost",
    "lower_bound",
    "memoryless_cost",
    "rhythm",
    "round_robin_cost",
    "shares",
]

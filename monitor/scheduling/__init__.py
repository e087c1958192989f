"""Policies, rate estimates, costs and bounds. No I/O, no clock and no global random state.

Start with `adaptive`, the paper's Algorithm 1, and `scheduler`, which runs any policy.

    policies        adaptive, paper (the paper's others), paced, priced (paced under a price)
    one tick        choice, queues, picking
    learning        beliefs, model, level, cycles; demands and hubs, for push
    the price       price, outlook, accounts, spacing
    priced's plans  history, forecast, lookahead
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
from monitor.scheduling.types import Binding, Estimate, Learned, Observation, Spending, Terms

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

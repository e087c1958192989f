"""Policies, rate estimates, costs and bounds. No I/O, no clock and no global random state."""

from monitor.scheduling.model import rhythm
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

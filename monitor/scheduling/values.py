"""The values that the scheduler takes and gives.

Instants are Unix seconds, and rates are items a second. The classes are public: a new field must
come last and have a default. Users' pickles name this module, so it must keep its name.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]
Numbers = TypeVar("Numbers", float, Floats)  # one target's value, or an array with one for each


@dataclass(frozen=True, slots=True)
class Terms:
    """A target's settings."""

    weight: float = 1.0
    rate: float | None = None  # the rate that the user states, for policies that do not learn it
    min_interval: float = 0.0
    max_interval: float = math.inf
    host: int = 0  # targets with the same number share a host's limits
    host_gap: float = 0.0  # the least time between two probes on that host
    hub: str | None = None  # the WebSub hub at which the target has a live subscription


@dataclass(frozen=True, slots=True)
class Learned:
    """What is stored about a target. It stays valid when the policy or the tick changes."""

    count: int = 0  # the items found since the baseline: the paper's c_i
    watched: float = 0.0  # the seconds from the baseline to `last_success`: the paper's t
    last_success: float | None = None
    model: bytes | None = None  # its level and rhythm: see `rates.model`


@dataclass(frozen=True, slots=True)
class Observation:
    """One successful probe. A target's first is its baseline."""

    at: float
    published: tuple[float | None, ...] = ()  # the date of each new item; None if it has none
    history: tuple[float, ...] = ()  # the dates of the entries in a baseline
    overflowed: bool = False  # every entry was new, so some may have scrolled off unseen
    pinged: bool = False  # the probe followed a ping


@dataclass(frozen=True, slots=True)
class Estimate:
    """What is known of a target after an observation."""

    learned: Learned  # if `model` has not changed, it is the same object as before
    paper_rate: float  # the paper's π̃, per second
    rate: float  # the rate that the running policy uses
    demand: float  # its share of the probes is demand / Σ demand
    probe_rate: float = 0.0  # the probes a second that it is planned to get
    seen: Observation | None = None  # the observation that led to this estimate


class Binding(StrEnum):
    """The limit that keeps the delay from being shorter, or the spend from being lower."""

    BUDGET = "budget"
    SPEND = "spend"
    DELAY_GOAL = "delay_goal"
    HOSTS = "hosts"
    MIN_INTERVAL = "min_interval"
    MAX_INTERVAL = "max_interval"
    TICK = "tick"


EXPLANATIONS = {
    Binding.BUDGET: "`budget` binds: raise it to find items sooner.",
    Binding.SPEND: "`spend` binds: raise it to find items sooner.",
    Binding.DELAY_GOAL: "`delay_goal` is met, with no more probes than it takes.",
    Binding.HOSTS: "Host limits bind, not the budget: lower `hosts.gap` where that is welcome.",
    Binding.MIN_INTERVAL: "`min_interval` binds, not the budget: lower it for the busiest targets.",
    Binding.MAX_INTERVAL: "`max_interval` binds: lengthen it, or allow more probes.",
    Binding.TICK: "The tick binds, not the budget: a target is probed at most once a tick.",
}


@dataclass(frozen=True, slots=True)
class Spending:
    """How many probes one replica makes, and the delay that they give."""

    price: float | None  # θ: the item-seconds of delay that a probe must save; None if unpriced
    planned: float  # probes a second
    measured: float  # probes a second, lately
    spend: float | None  # this replica's part of the setting
    delay_goal: float | None
    expected_delay: float | None
    binds: Binding
    on_target: bool  # False: the goal is missed by over 15%, or `max_interval` overruns `spend`
    baselines_left: int
    baseline_seconds: float  # how long those baselines will take

    @property
    def explanation(self) -> str:
        return EXPLANATIONS[self.binds]

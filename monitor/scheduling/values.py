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
    mean_delay: float = math.inf  # its own, in place of a share of the probes; inf for none
    health: bool = False  # its `max_interval` is the cadence of a health check
    slow: bool = False  # its probes hang or cannot be read, so they must not crowd out others


# A pickle holds the values in order. One from before the last fields were added has too few.
Terms.__setstate__ = lambda self, values: self.__init__(*values)  # type: ignore[attr-defined]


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
    MEAN_DELAY = "mean_delay"
    CACHE_HINTS = "cache_hints"
    HEALTH_CHECKS = "health_checks"


EXPLANATIONS = {
    Binding.BUDGET: "`budget` binds: raise it to find items sooner.",
    Binding.SPEND: "`spend` binds: raise it to find items sooner.",
    Binding.DELAY_GOAL: "`delay_goal` is met, with no more probes than it takes.",
    Binding.HOSTS: "Host limits bind, not the budget: lower `hosts.gap` where that is welcome.",
    Binding.MIN_INTERVAL: "`min_interval` binds, not the budget: lower it for the busiest targets.",
    Binding.MAX_INTERVAL: "`max_interval` binds: lengthen it, or allow more probes.",
    Binding.TICK: "The tick binds, not the budget: a target is probed at most once a tick.",
    Binding.MEAN_DELAY: "Each `mean_delay` is kept, with no more probes than it takes.",
    Binding.CACHE_HINTS: "Cache hints bind: set `cache_hints: false` to probe before they expire.",
    Binding.HEALTH_CHECKS: "Health checks bind: lengthen their `interval`, or allow more probes.",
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
    on_target: bool  # False: the goal or a `mean_delay` is missed, or `spend` is overrun
    baselines_left: int
    baseline_seconds: float  # how long those baselines will take

    @property
    def explanation(self) -> str:
        return EXPLANATIONS[self.binds]

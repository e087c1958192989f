"""What the scheduler takes and gives. Instants are Unix seconds; rates are items a second."""

import math
from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True, slots=True)
class Terms:
    """What the operator says about a target."""

    weight: float = 1.0
    rate: float | None = None
    min_interval: float = 0.0
    max_interval: float = math.inf
    host: int = 0  # targets with the same number share a host's limits
    host_gap: float = 0.0  # the least time between two probes on that host
    hub: str | None = None  # while the target has a live subscription there


@dataclass(frozen=True, slots=True)
class Learned:
    """What is stored about a target, under every policy and for any tick."""

    count: int = 0  # the paper's c_i
    watched: float = 0.0  # the paper's t, in seconds, up to `last_success`
    last_success: float | None = None
    model: bytes | None = None  # level and rhythm


@dataclass(frozen=True, slots=True)
class Observation:
    """One successful probe. The first of a target is its baseline."""

    at: float
    published: tuple[float | None, ...] = ()  # one per new item; None when its time is unknown
    history: tuple[float, ...] = ()  # dates found in a baseline
    overflowed: bool = False  # every entry was new, so some may have scrolled off unseen
    pinged: bool = False  # the probe followed a ping


@dataclass(frozen=True, slots=True)
class Estimate:
    """A target after an observation."""

    learned: Learned  # `model` is the very same object when it has not changed
    paper_rate: float  # the paper's π̃, per second
    rate: float  # what the running policy believes
    demand: float  # share of the probes = demand / Σ demand
    probe_rate: float = 0.0  # the probes a second that it is planned to get
    seen: Observation | None = None  # what led to it


class Binding(StrEnum):
    """What keeps the delay from being shorter, or the spend from being lower."""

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
    """What one replica spends and gets for it. Probes are counted a second."""

    price: float | None  # θ: the item-seconds of delay that a probe must save; None if unpriced
    planned: float
    measured: float
    spend: float | None  # this replica's part
    delay_goal: float | None
    expected_delay: float | None
    binds: Binding
    on_target: bool  # False: the goal is missed by over 15%, or `max_interval` overruns `spend`
    baselines_left: int
    baseline_seconds: float

    @property
    def explanation(self) -> str:
        return EXPLANATIONS[self.binds]

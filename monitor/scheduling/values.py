"""What the scheduler takes and gives. Instants are Unix seconds; rates are items a second."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Terms:
    """What the operator says about a target."""

    weight: float = 1.0
    rate: float | None = None
    min_interval: float = 0.0
    max_interval: float = math.inf
    host: int = 0  # targets with the same number share a host's limits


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
    overflowed: bool = False


@dataclass(frozen=True, slots=True)
class Estimate:
    """A target after an observation."""

    learned: Learned  # `model` is the very same object when it has not changed
    paper_rate: float  # the paper's π̃, per second
    rate: float  # what the running policy believes
    demand: float  # share of the probes = demand / Σ demand

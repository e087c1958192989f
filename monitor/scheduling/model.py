"""What `paced` knows about a target: a level and a rhythm, packed into bytes."""

import struct

from monitor.scheduling.values import Learned, Observation

_LAYOUT = struct.Struct("<Bd")


def updated(learned: Learned, observation: Observation) -> bytes | None:
    if not observation.published or learned.last_success is None:
        return learned.model
    return _LAYOUT.pack(0, learned.count + len(observation.published))


def level(learned: Learned, prior: float) -> float:
    return (learned.count + 0.5) / (learned.watched + prior)


def rhythm(model: bytes | None) -> tuple[float, ...]:
    """The multiplier of each hour of the day (UTC), with mean 1."""
    return (1.0,) * 24

"""Warn about a config that would send quiet targets far more requests than they are worth."""

import math

from monitor.settings import Config
from monitor.target import TRAITS
from monitor.times import DAY

_MANY_A_DAY = 200


def schedule_warnings(config: Config) -> list[str]:
    """With neither `spend` nor `delay_goal`, the whole budget is spent whether it pays or not."""
    if config.spend or config.delay_goal:
        return []
    # Targets with a fixed interval take their probes, and the others share the spare ones.
    spare, min_intervals = config.budget / config.tick, []
    for target in config.targets:
        if target.paused:
            continue
        if TRAITS[target.reading.kind].cadence or target.min_interval >= target.max_interval:
            spare -= _per_second(target.max_interval, config.tick)
        else:
            min_intervals.append(target.min_interval)
    if not min_intervals:
        return []
    each = DAY * min(spare / len(min_intervals), _per_second(min(min_intervals), config.tick))
    if each < _MANY_A_DAY:
        return []
    return [
        f"a target that rarely changes can get {each:,.0f} requests a day, since the whole budget"
        " is spent in every tick: set `delay_goal: 15m` for about 50, or limit them with `spend`"
    ]


def _per_second(interval: float, tick: float) -> float:
    """Probes a second at this interval, which is rounded up to whole ticks."""
    return 0.0 if interval == math.inf else 1 / (max(1, math.ceil(interval / tick - 1e-3)) * tick)

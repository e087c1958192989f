"""Advice on a config's schedule. It reads no database, so all targets count as alike."""

import math
from collections.abc import Iterator

import numpy as np

from monitor.reporting.wording import missed_delays
from monitor.settings import Config
from monitor.simulation.planning import Planner, Prediction
from monitor.target import TRAITS, Target
from monitor.times import DAY, HOUR, span

_MANY_A_DAY = 200
_WORTH_SAYING = 1.1  # how much better `paced` must be


def schedule_warnings(config: Config) -> list[str]:
    """Those that the daemon gives too."""
    return [*_wasted_budget(config, [target for target in config.targets if not target.paused])]


def predicted_warnings(config: Config) -> list[str]:
    """What may go wrong. The daemon leaves these out, since it reports what really does."""
    targets = [target for target in config.targets if not target.paused]
    warnings = [*_long_timeouts(config, targets)]
    if any(target.mean_delay < math.inf for target in targets):
        for limit, numbers in _predict(config, config.policy, targets).missed.items():
            warnings.append(missed_delays(limit, len(numbers), [targets[n].name for n in numbers]))
    return warnings


def policy_note(config: Config) -> str | None:
    """What `paced` would save, if the config says how many probes to make with another policy."""
    targets = [target for target in config.targets if not target.paused]
    if config.policy == "paced" or not targets:
        return None
    policy = f"policy {config.policy}"
    if config.spend or config.delay_goal:
        own, paced = (_predict(config, name, targets) for name in (config.policy, "paced"))
        if own.probes_per_second > _WORTH_SAYING * paced.probes_per_second:
            return (
                f"{policy} takes about {own.probes_per_second * DAY:,.0f} requests a day,"
                f" where `policy: paced` would take {paced.probes_per_second * DAY:,.0f}"
            )
        if own.mean_delay > _WORTH_SAYING * paced.mean_delay:
            return (
                f"{policy} gives a mean delay of about {span(own.mean_delay)},"
                f" where `policy: paced` would give {span(paced.mean_delay)} for as many requests"
            )
    if any(target.mean_delay < math.inf for target in targets):
        return (
            f"{policy} keeps `mean_delay` with a fixed interval;"
            " `policy: paced` takes fewer requests for targets that have a rhythm"
        )
    return None


def _predict(config: Config, policy: str, targets: list[Target]) -> Prediction:
    planner = Planner.of(policy, config.tick, targets, np.full(len(targets), 1 / DAY), config.hosts)
    return planner.predict(config.budget, config.spend, config.delay_goal)


def _wasted_budget(config: Config, targets: list[Target]) -> Iterator[str]:
    """With neither `spend` nor `delay_goal`, the whole budget is spent whether it pays or not."""
    if config.spend or config.delay_goal:
        return
    # Targets with a fixed interval or a promise take their probes, and the others share the rest.
    spare, min_intervals = config.budget / config.tick, []
    for target in targets:
        is_fixed = TRAITS[target.reading.kind].cadence or target.min_interval >= target.max_interval
        if is_fixed or target.mean_delay < math.inf:
            interval = max(target.min_interval, min(2 * target.mean_delay, target.max_interval))
            spare -= _per_second(interval, config.tick)
        else:
            min_intervals.append(target.min_interval)
    if not min_intervals:
        return
    each = DAY * min(spare / len(min_intervals), _per_second(min(min_intervals), config.tick))
    if each >= _MANY_A_DAY:
        yield (
            f"a target that rarely changes can get {each:,.0f} requests a day, since the whole"
            " budget is spent in every tick: set `mean_delay: 15m` under `defaults` for 48 or"
            " fewer, or limit them with `delay_goal` or `spend`"
        )


def _long_timeouts(config: Config, targets: list[Target]) -> Iterator[str]:
    frequent = [target for target in targets if target.max_interval <= HOUR]
    held = round(sum(min(1.0, each.access.timeout / each.max_interval) for each in frequent), 6)
    if held >= config.budget and len(targets) > config.budget:
        yield (
            f"timeouts could fill the budget of {config.budget}: if the {len(frequent):,} targets"
            f" with short intervals hang, they need {math.ceil(held):,} slots, and will take"
            " turns. Raise `budget`, or shorten their `timeout`"
        )


def _per_second(interval: float, tick: float) -> float:
    """Probes a second at this interval, which is rounded up to whole ticks."""
    return 0.0 if interval == math.inf else 1 / (max(1, math.ceil(interval / tick - 1e-3)) * tick)
